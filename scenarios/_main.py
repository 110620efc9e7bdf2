"""What `python -m scenarios.NAME` does."""

import sys
from pathlib import Path

import netsim
from netsim.config.scenario import named
from netsim.display import piled_up, show_run


def main(scenario: netsim.Scenario, title: str | None) -> None:
    print((title or "").strip())
    trace = netsim.run(named(scenario, Path(sys.argv[0]).stem.replace("_", "-")), progress=True)
    show_run(trace)
    if piled_up(trace):
        from analysis.verdicts import advice

        print(advice(trace) or "")
