"""Experiments, a module each. Every one defines `scenario`, and runs with `python -m scenarios.NAME`."""

import importlib
import os
from pathlib import Path

import netsim
from netsim.config.scenario import named as _named
from netsim.errors import suggest as _suggest
from scenarios.studies import study_problem, study_scenario

__all__ = ["load", "names", "study_problem", "study_scenario"]


def names() -> list[str]:
    """List the built-in scenarios.

    Returns
    -------
    list of str
        Their names, in alphabetical order.

    Examples
    --------
    >>> import scenarios
    >>> "paper-1" in scenarios.names()
    True
    """
    modules = Path(__file__).parent.glob("[!_]*.py")
    return sorted(module.stem.replace("_", "-") for module in modules)


def load(name: str | os.PathLike[str]) -> netsim.Scenario:
    """Get a built-in scenario, or the one in a file.

    Parameters
    ----------
    name : str or path
        One of `names()`; or a `.toml` file, a `.py` file that defines `scenario`, or a saved `run.json`.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> import scenarios
    >>> scenarios.load("paper-1").total_rate
    9.0
    """
    text = os.fspath(name)
    if text in names():
        scenario: netsim.Scenario = importlib.import_module(f"scenarios.{text.replace('-', '_')}").scenario
        return _named(scenario, text)
    if not Path(text).suffix and not Path(text).exists():
        raise netsim.InputError(f"No scenario or file named {text!r}. {_suggest(text, names())}")
    return netsim.load_scenario(text)
