"""The two examples that train: at a small size in CI, and at full size against what the manual claims."""

import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest

EXAMPLES = Path(__file__).resolve().parent.parent / "docs" / "examples"
pytestmark = pytest.mark.training


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Run an example in an empty folder, and return its variables."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        variables = runpy.run_path(str(EXAMPLES / name))
        assert len(list(tmp_path.glob("*.png"))) == 1
        return variables

    return run


def test_a_short_training_of_the_graph_network_learns_something(example):
    assert np.mean(example("train_graph_network.py", "--small")["shares"]) > 0.7


def test_a_short_training_of_the_shared_agent_gives_a_policy(example):
    results = example("train_shared_agent.py", "--small")["results"]
    assert results["shared agent"] > 0 and results["portfolio"] > results["random actions"]


@pytest.mark.release
@pytest.mark.parametrize("seed", "012")
def test_the_graph_network_nears_portfolio_and_keeps_up_on_most_unseen_layouts(example, seed):
    found = example("train_graph_network.py", "--seed", seed)
    learned = found["results"].query("policy == 'learned'")
    assert np.mean(found["shares"]) >= 0.9
    assert ((learned["delivered"] >= 0.97).groupby(learned["nodes"]).mean() > 0.5).all()


@pytest.mark.release
@pytest.mark.parametrize("seed", "012")
def test_the_shared_agent_delivers_clearly_more_than_random_actions(example, seed):
    results = example("train_shared_agent.py", "--seed", seed)["results"]
    assert results["shared agent"] > 1.5 * results["random actions"]
