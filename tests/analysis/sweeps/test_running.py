"""What a sweep computes, and what it does with runs that fail."""

import json
import re
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import analysis
import netsim
from analysis.runner.cases import Case, run_cases
from analysis.runner.shipping import Packer
from netsim.cli import main
from support import FullPower, chain

PAIR = netsim.Scenario(
    network={"positions": [[0, 0], [30, 0]]},
    flows=[{"source": 1, "destination": 2, "rate": 1.0, "arrivals": "poisson"}],
    slots=200,
)
MOODY = """
import os, signal, sys, warnings
from pathlib import Path
import numpy as np
import netsim

calls = []

class Moody(netsim.Policy):
    def __init__(self, mood="fine"):
        self.mood = "fine" if Path("mended").exists() else mood

    def allocate(self, problem):
        calls.append(problem.slot)
        assert len(calls) == problem.slot + 1, "a run met another's state"
        assert os.environ["OMP_NUM_THREADS"] == os.environ["NUMBA_NUM_THREADS"] == "1"
        if problem.slot == 3:
            print("chatter")
            warnings.warn(f"The queues hold {problem.queues.sum()} packets.", netsim.NetsimWarning)
            acts = {
                "raise": lambda: 1 / 0,
                "quit": lambda: sys.exit(4),
                "exit": lambda: os._exit(7),
                "crash": lambda: os.kill(os.getpid(), signal.SIGKILL),
            }
            acts.get(self.mood, int)()
        return netsim.Allocation(np.zeros_like(problem.weight))
"""


def test_each_row_is_the_run_that_it_names():
    class Capped(netsim.Policy):
        def __init__(self, most=1.0):
            self.most = most

        def allocate(self, problem):
            on = problem.weight > 0
            return netsim.Allocation(on * problem.max_power_w, on * self.most)

    class Silent(netsim.Policy):
        def allocate(self, problem):
            return netsim.Allocation(np.zeros_like(problem.weight))

    table = analysis.sweep(
        PAIR, [Capped, Silent], rates=[3, 0.3, 3.0], seeds=2, options={"most": [1.0, 9.0]},
        settings={"flows.0.arrivals": ["constant", "poisson"], "network.spreading_gain": 8}, jobs=1,
    )  # fmt: skip

    assert list(table.columns[:5]) == ["policy", "flows.0.arrivals", "most", "rate", "seed"]
    assert table["policy"].value_counts().to_dict() == {"Capped": 16, "Silent": 8}
    assert set(table["rate"]) == {0.3, 3.0}
    assert table["error"].isna().all()
    for row in table.to_dict("records"):
        scenario = PAIR.replace({"flows.0.arrivals": row["flows.0.arrivals"], "network.spreading_gain": 8})
        policy = Capped(row["most"]) if row["policy"] == "Capped" else Silent()
        trace = netsim.run(scenario, policy, rate=row["rate"], seed=row["seed"])
        verdict = analysis.stability(trace)
        expected = trace.summary() | {"verdict": verdict.verdict, "reason": verdict.reason}
        del expected["solve_s"]
        assert {key: row[key] for key in expected} == pytest.approx(expected)
    assert (table.groupby(["flows.0.arrivals", "rate", "seed"])["arrived"].nunique() == 1).all()

    # A queue that gains 3 and serves 1 holds 2 t + 1 as slot t begins. One that keeps up takes a slot.
    steady = table[table["flows.0.arrivals"] == "constant"].groupby(["most", "rate"])["little_delay_slots"]
    assert steady.mean().tolist() == pytest.approx([1, np.mean(2 * np.arange(100, 200) + 1), 1, 1])
    assert table.loc[table["policy"] == "Silent", "little_delay_slots"].isna().all()


@pytest.mark.slow
@pytest.mark.filterwarnings("default::netsim.errors.NetsimWarning")
def test_a_failed_run_costs_no_other_and_is_tried_again(project, capfd):
    (project.folder / "moody.py").write_text(MOODY)
    moods = ["fine", "raise", "exit", "quit", "crash", "calm"]
    command = ["sweep", "net.toml", "--policy", "moody.py:Moody", "--out", "out", "--jobs", "2", "--json"]
    command += [f"--option=mood={mood}" for mood in moods]

    assert main(command) == 1
    printed = capfd.readouterr()
    errors = pd.read_parquet("out/results.parquet").set_index("mood")["error"]
    assert json.loads(printed.out)["failed"] == 4
    assert errors[["fine", "calm"]].isna().all()
    assert re.match("ZeroDivisionError.*slot 3", errors["raise"])
    assert "sys.exit(4)" in errors["quit"]
    assert "exit code 7" in errors["exit"]
    assert "SIGKILL" in errors["crash"]
    assert printed.err.count("The queues hold") == 1
    assert re.search(r'moody.py", line \d+, in <lambda>', printed.err)

    (project.folder / "mended").touch()
    assert main([*command, "--plot"]) == 0
    assert "In 6 of 6 runs: The queues hold" in capfd.readouterr().err
    assert (analysis.load_sweep("out")["status"] == "complete").all()
    assert (project.folder / "out" / "delay.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--policy isb --policy adaptive-as", "Did you mean 'adaptive-sa'"),
        ("--policy adaptive-sa --option window=2 --option window=-1", "window"),
        ("--policy isb --option nonsense=1", "no option 'nonsense'"),
        ("--set network.spreading_gain=8 --set network.spreading_gain=-8", "spreading_gain is -8"),
        ("--set flows.0.source=a --set flows.0.source=z", "no node has the id 'z'"),
        ("--set network.positions=nodes.csv --set network.positions=gone.csv", "gone.csv"),
        ("--set seed=1 --set seed=2", "--seeds"),
        ("--set slots=70 --set slots=90 --slots 80", "slots is given both"),
        ("--rate 1 --rate nan", "rate is nan"),
        ("--rate 1 --rate 1e13", "rate"),
        ("--seeds 0", "seeds is 0"),
        ("--seeds 99999999999999999999999", "limit is 100,000"),
        ("--seeds 60000 --rate 1 --rate 2", "120,000 runs"),
        ("--warmup 80", "warmup is 80"),
        ("--jobs 0", "jobs is 0"),
        ("--time-limit-s 0", "time_limit_s is 0"),
        ("--pool buffer", "not swept"),
        ("--policy policies.py:Mine --policy greedy", "network.interference"),
        ("--out nodes.csv", "Cannot write"),
    ],
)
def test_bad_input_anywhere_in_the_grid_is_refused_before_anything_runs(project, capsys, arguments, message):
    assert main(["sweep", "net.toml", "--out", "out", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (project.folder / "out").exists()


@pytest.mark.slow
def test_a_hanging_run_ends_at_its_time_limit_and_the_others_finish(project):
    (project.desk / "hold").touch()
    keys = {"options": {"desk": [str(project.desk), None]}, "out": "out", "jobs": 1}
    scenario = netsim.load_scenario("net.toml")
    netsim.run(scenario)  # so that no compiling counts towards the limit
    with pytest.warns(netsim.NetsimWarning, match="1 of 2 runs failed"):
        table = analysis.sweep(scenario, **keys, time_limit_s=8)
    assert table["status"].tolist() == ["failed", "complete"]
    assert "time limit of 8 s" in table["error"][0]
    (held,) = project.desk.glob("held-*")
    assert not psutil.pid_exists(int(held.name[5:]))


def test_a_sweep_records_what_is_traded_as_the_metrics_give_it():
    scenario = chain(
        3.0, nodes=3, arrivals="poisson", queues="packets", admission={"v": 20}, slot_s=0.01, slots=60
    ).replace({"flows.0.deadline_slots": 5, "network.bandwidth_hz": 1e6, "network.packet_bytes": 500})
    row = analysis.sweep(scenario, warmup=20, jobs=1).iloc[0]
    with warnings.catch_warnings(action="ignore"):
        expected = analysis.run_metrics(netsim.run(scenario), warmup=20).iloc[0]
    names = [
        "mean_power_w",
        "admitted",
        "utility",
        "on_time",
        "mean_backlog",
        "p95_delay_slots",
        "throughput_mbps",
    ]
    assert row[names].tolist() == pytest.approx(expected[names].tolist())
    assert 0 < row["on_time"] < 1 and row["refused"] > 0
    assert row["arrived"] == row[["delivered", "dropped", "refused", "backlog"]].sum()


def test_labelled_cases_run_once_each_unless_their_inputs_change(project):
    def measure(scenario):
        Path(f"ran-{scenario.seed}-{scenario.slots}").touch(exist_ok=False)
        return {"inverse": np.float64(1 / scenario.seed)}

    def cases(*pairs):
        return [
            Case({"layout": seed}, PAIR.replace(seed=seed, slots=slots), measure) for seed, slots in pairs
        ]

    run_cases(cases((2, 5), (4, 5)), out="out", jobs=1)
    with pytest.warns(netsim.NetsimWarning, match="1 of 3 runs failed.* layout 0"):
        table = run_cases(cases((4, 6), (0, 5), (2, 5)), out="out", jobs=1)
    assert table.dropna(subset="inverse")[["layout", "inverse"]].to_numpy().tolist() == [[4, 0.25], [2, 0.5]]
    assert table["error"].notna().tolist() == [False, True, False]
    assert len(list(Path().glob("ran-*"))) == 4


def test_a_seed_whose_layout_has_no_path_is_refused():
    scenario = PAIR.replace({"network.random": {"nodes": 2}, "network.range_m": 70})
    with pytest.raises(netsim.InputError, match=r"seed \d+: .*out of reach"):
        analysis.sweep(scenario, seeds=40)


def test_a_policy_that_cannot_travel_is_refused():
    class Locked(netsim.Policy):
        lock = threading.Lock()

        def allocate(self, problem):
            raise AssertionError

    with pytest.raises(netsim.InputError, match="Cannot send policy 'Locked'"):
        analysis.sweep(PAIR, Locked)


def test_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(netsim.InputError, match=r"\[dask\]"):
        analysis.sweep(PAIR, dask=object())


def test_warming_up_runs_each_built_in_mix_once_and_none_of_a_users_code(project, monkeypatch):
    ran, run = [], netsim.run
    monkeypatch.setattr(netsim, "run", lambda scenario: ran.append(run(scenario)))
    users = netsim.load_scenario("net.toml").replace(options={"desk": str(project.desk)})
    packer = Packer()
    for scenario in (users, PAIR, PAIR.replace(seed=1, slots=10**6), PAIR.replace(queues="packets")):
        packer.pack(scenario)
    packer.warm_up.run()
    assert [trace.meta["policy"] for trace in ran] == ["_HeaviestLink", "AdaptiveSA", "AdaptiveSA"]
    assert all(trace.summary()["delivered"] > 0 for trace in ran) and project.runs_started() == 0


def test_a_users_arrivals_travel_by_file_or_class_and_their_code_is_an_input(project):
    class Thrice(netsim.Arrivals):
        def draw(self, mean, slot, rng):
            return 3 * mean

    source = "import netsim\nclass Times(netsim.Arrivals):\n    def __init__(self, by): self.by = by\n"
    Path("times.py").write_text(source + "    def draw(self, mean, slot, rng): return self.by * mean\n")
    flow = {"source": 1, "destination": 2, "rate": 1.0}
    flows = [flow | {"arrivals": "times.py:Times", "arrival_options": {"by": 2}}, flow | {"arrivals": Thrice}]
    scenario = PAIR.replace(flows=flows, slots=10, policy=FullPower)
    assert analysis.sweep(scenario, out="out", jobs=1)["arrived"].item() == 50
    with pytest.raises(netsim.InputError, match=r"What differs: flows\.0\.arrival_options\."):
        analysis.sweep(scenario.replace({"flows.0.arrival_options.by": 4}), out="out")
    project.edit("times.py", "* mean", "+ mean")
    with pytest.raises(netsim.InputError, match=r"What differs: the file times\.py\."):
        analysis.sweep(scenario, out="out")


def test_bands_duplex_and_beams_can_be_swept():
    settings = {
        "network.bands": [1, 3],
        "network.antenna.gain_dbi": [0, 5],
        "network.duplex": ["half", "per-band"],
    }
    scenario = PAIR.replace({"network.antenna": {"beamwidth_deg": 20}}, slots=20)
    table = analysis.sweep(scenario, FullPower, rates=1000, settings=settings, jobs=1)
    snr = 5 * 30.0**-4 / 1e-12 * 10 ** (2 * table["network.antenna.gain_dbi"] / 10)
    assert len(table) == 8
    assert table["delivered"].tolist() == pytest.approx(
        (19 * table["network.bands"] * np.log1p(snr)).tolist()
    )
