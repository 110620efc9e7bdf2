import json

import pandas as pd
import pytest

from netsim.cli import main
from scenarios.paper import figures, table

# Table I, by scenario: high-SINR, S.A. and Best Response.
PUBLISHED = {"paper-1": (9.7, 10.4, 5.7), "paper-2": (2.4, 7.5, 2.1), "paper-3": (12.6, 15.7, 4.4)}


@pytest.mark.parametrize(
    "layouts", [pytest.param(0, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.release)]
)
def test_table_one_holds_on_the_built_in_layouts_and_on_random_ones(layouts, tmp_path, capsys):
    assert main(["paper", "--out", str(tmp_path), "--layouts", str(layouts), "--seed", "31", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    rates = pd.read_csv(tmp_path / "table-1-layouts.csv")
    rates = rates.pivot(index=["scenario", "layout"], columns="policy", values="rate")
    assert len(rates) == 3 * (1 + layouts)
    for (name, _), ours in rates.iterrows():
        high_sinr, sa, best_response = PUBLISHED[name]
        assert ours["batch-high-sinr"] == pytest.approx(high_sinr, rel=0.1, abs=0.35)
        assert ours["adaptive-high-sinr"] == pytest.approx(ours["batch-high-sinr"], abs=0.2)
        assert ours["batch-sa"] == pytest.approx(sa, rel=0.1)
        assert ours["adaptive-sa"] >= 0.97 * ours["batch-sa"]
        assert ours["best-response"] == pytest.approx(best_response, rel=0.15, abs=0.35)
    assert all(row["agrees"] for row in printed["table"])
    assert {path.stem for path in tmp_path.glob("*.pdf")} == {f"figure-{n:02d}" for n in range(2, 13)}
    slots = pd.read_csv(tmp_path / "figure-08.csv")
    assert (slots[["batch_sa", "isb"]].max(axis=1) <= slots["optimum"] * 1.01).all()


def test_a_rate_far_from_the_published_one_is_marked():
    rows = [
        {"scenario": name, "policy": policy, "layout": layout, "rate": rate}
        for name, (high_sinr, sa, reply) in PUBLISHED.items()
        for policy, rate in zip(table.POLICIES, (high_sinr, high_sinr, sa, sa, reply), strict=True)
        for layout in (1, 2)
    ]
    rows[-1]["rate"] = 5.1
    assert table.summarise(pd.DataFrame(rows), [1, 2])["agrees"].tolist() == [True] * 14 + [False]


def test_earlier_results_are_not_overwritten(tmp_path, capsys):
    (tmp_path / "table-1.csv").write_text("mine")
    assert main(["paper", "--out", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "table-1.csv").read_text() == "mine"


def test_a_reproduction_that_was_stopped_keeps_its_entries_of_table_one(tmp_path, monkeypatch):
    def stop(limits, folder):
        assert limits["paper-2", "best-response"] == 2000 and limits["paper-1", "batch-sa"] == 1000
        raise KeyboardInterrupt

    def saved():
        return {file: file.stat().st_mtime_ns for file in tmp_path.glob("runs/*")}

    monkeypatch.setattr(table, "settling_limit", lambda scenario: {"rate": scenario.slots})
    monkeypatch.setattr(figures, "cases", stop)
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    command = ["paper", "--out", str(tmp_path), "--layouts", "0"]
    assert main(command) == 130
    first = saved()
    assert main(command) == 130
    assert len(first) == 15 and saved() == first
