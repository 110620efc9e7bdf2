"""Benchmarks that `netsim study` reruns: a module each, which defines `study`."""

import importlib
from numbers import Integral
from typing import TYPE_CHECKING, Any

import netsim
from netsim.errors import InputError, suggest

if TYPE_CHECKING:
    from scenarios.studies.study import Study

NAMES = ("biased-backpressure", "device-to-device", "distributed", "multi-band")


def load(name: str) -> "Study":
    if name not in NAMES:
        raise InputError(f"No study named {name!r}. {suggest(name, NAMES)}")
    study: Study = importlib.import_module(f"scenarios.studies.{name.replace('-', '_')}").study
    return study


def study_scenario(name: str, seed: int, **point: Any) -> "netsim.Scenario":
    """One random layout of a study, exactly as `netsim study` runs it.

    A study measures on the seeds from 0 up, so train a model on others, such as those from 100,000 up.

    Parameters
    ----------
    name : str
        The study, as `netsim study` names it.
    seed : int
        Decides the layout, the traffic and the channel.
    **point
        The setting, by the first columns of the study's table, such as `nodes=50`. Where that leaves a
        choice, the study's first setting that fits is taken.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> import netsim, scenarios
    >>> scenario = scenarios.study_scenario("biased-backpressure", 100_000, nodes=30)
    >>> len(netsim.Simulation(scenario).network.ids)
    30
    """
    study = load(name)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    for candidate in study.full.points:
        if point.items() <= study.labels(candidate).items():
            return study.layout(candidate, int(seed))
    known = "; ".join(_as_keywords(study.labels(candidate)) for candidate in study.full.points)
    raise InputError(f"Study {name!r} has no setting with {_as_keywords(point)}. It has: {known}.")


def study_problem(name: str, seed: int, **point: Any) -> "netsim.Problem":
    """The problem that a study of single slots puts to each policy on one layout.

    Parameters
    ----------
    name : str
        "device-to-device" or "multi-band". The other studies measure whole runs: use `study_scenario`.
    seed, **point
        As for `study_scenario`.

    Returns
    -------
    Problem
        Every link has weight 1, so its objective is the sum rate in bit/s/Hz.

    Examples
    --------
    >>> import scenarios
    >>> scenarios.study_problem("device-to-device", 100_000).link_gain().shape
    (50, 50)
    """
    if (problem_of := load(name).problem) is None:
        raise InputError(
            f"Study {name!r} measures whole runs, so it has no single problem. Step a Simulation of "
            "scenarios.study_scenario(...), and take its `problem` in each slot."
        )
    return problem_of(study_scenario(name, seed, **point))


def _as_keywords(values: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in values.items())
