"""Puts a policy through the cases, and says what to mend."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import netsim
from analysis.checks.asking import Answer, Ask, Fault, answers_to
from analysis.checks.cases import CHANGED_GAINS, KEYS, Case, cases, problems
from analysis.checks.notes import key_notes, units_note
from analysis.checks.optima import best_objectives, check_upper_bounds
from netsim import plugins
from netsim.config.features import check_problem, declared
from netsim.engine.simulation import PolicyLike

_ROUNDING = 1e-9


def check_policy(policy: PolicyLike, *, options: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """Try a policy on small, hard problems, and raise a `PolicyError` that names each fault and its remedy.

    The problems have at most four nodes. They find faults, and say little of how much traffic a policy can
    carry: `max_stable_rate` measures that.

    Parameters
    ----------
    policy : str, Policy subclass or Policy
        A name, `file.py:Class`, a class or an object.
    options : dict, optional
        The keywords of its constructor.

    Returns
    -------
    DataFrame
        A row for each `case`: the `share_of_optimum` reached, the median seconds a call (`solve_s`), and
        whether the policy said that it `converged`. None of these three can fail the check.
        `attrs["notes"]` has a note for each scenario key, such as `network.bands`, that the policy neither
        honours nor refuses.

    Warns
    -----
    NetsimWarning
        If the powers depend on the unit of packets, `network.rate_scale`.

    Examples
    --------
    >>> import analysis
    >>> table = analysis.check_policy("batch-sa").set_index("case")
    >>> round(float(table.loc["one link", "share_of_optimum"]), 2)
    1.0
    """
    table = examine(policy, options or {})
    if text := failures(table):
        raise netsim.PolicyError(text)
    if note := table.attrs["notes"].get("network.rate_scale"):
        warnings.warn(note, netsim.NetsimWarning, stacklevel=2)
    return table.drop(columns="failure")


def examine(policy: PolicyLike, options: Mapping[str, Any]) -> pd.DataFrame:
    """The table of `check_policy`, with each case's `failure` or nothing.

    `attrs["honoured"]` lists the keys under which the policy was tried too, and found sound.
    """
    ask = partial(answers_to, policy, options)
    fresh = plugins.create("policy", policy, options)
    needs = tuple(key for key in KEYS if key in declared(fresh, "needs"))
    rows: dict[str, dict[str, Any]] = {}
    first_answers: dict[str, list[Answer]] = {}
    for name, case in cases(needs).items():
        try:
            first_answers[name] = ask(case)
        except Fault as fault:
            rows[name] = {"failure": str(fault)}
    # The second pass goes backwards, so that state which outlives a policy object comes from another case.
    for name in reversed(first_answers):
        try:
            rows[name] = _second_pass(name, needs, first_answers[name], ask)
        except Fault as fault:
            rows[name] = {"failure": str(fault)}
    columns = ["case", "share_of_optimum", "solve_s", "converged", "failure"]
    table = pd.DataFrame([{"case": name, **rows[name]} for name in cases(needs)], columns=columns)
    passed = {name: answers for name, answers in first_answers.items() if "failure" not in rows[name]}
    keys = _other_keys(fresh, needs) if len(passed) == len(rows) else []
    notes = units_note(ask, needs, passed) | key_notes(ask, needs, keys)
    table.attrs = {"notes": notes, "honoured": [key for key in keys if key not in notes]}
    return table


def _other_keys(policy: netsim.Policy, needs: tuple[str, ...]) -> list[str]:
    """The keys that the policy does not need, and under which the engine would let it run."""
    accepted = []
    for key in KEYS:
        if key not in needs and (case := cases((*needs, key)).get("relays")):
            with suppress(netsim.InputError):
                check_problem(next(problems(case)), "", policy)
                accepted.append(key)
    return accepted


def failures(table: pd.DataFrame) -> str:
    """Each distinct failure under the cases that had it; empty if there was none."""
    groups = table.groupby("failure", sort=False)["case"]
    return "\n\n".join(f"Failed on {', '.join(names)}:\n{failure}" for failure, names in groups)


def _second_pass(name: str, needs: tuple[str, ...], first: list[Answer], ask: Ask) -> dict[str, Any]:
    """Put a case to another fresh policy, make the checks that compare answers, and return the case's row."""
    case = cases(needs)[name]
    again = ask(case)
    if not all(a.matches(b, rtol=_ROUNDING) for a, b in zip(first, again, strict=True)):
        raise Fault(
            "Two fresh policies gave different answers to the same problems and seed. Draw random numbers "
            "from problem.rng only, and keep state on self, set in __init__, not in the class or the module."
        )
    if name == CHANGED_GAINS:
        _check_gains_are_read(case, again, ask)
    check_upper_bounds(again, name, needs)
    best = best_objectives(again, name, needs)
    shares = [answer.objective / most for answer, most in zip(again, best, strict=True) if most > 0]
    return {
        "share_of_optimum": np.mean(shares),
        "solve_s": np.median([answer.solve_s for answer in again]),
        "converged": all(answer.converged for answer in again),
    }


def _check_gains_are_read(case: Case, changed: list[Answer], ask: Ask) -> None:
    """A policy may ignore the gains, or be slow to follow them. It may not stay with those of slot 0."""
    unchanged, fresh = ask([case[0]] * len(case)), ask(case[1:])
    same_powers = all(np.array_equal(a.power_w, b.power_w) for a, b in zip(changed, unchanged, strict=True))
    if same_powers and sum(a.objective for a in changed[1:]) < 0.1 * sum(a.objective for a in fresh[:-1]) > 0:
        raise Fault(
            "After the gains changed, the powers stayed those for the old gains, far worse than a fresh "
            "policy's. Read problem.gain or problem.link_gain() in every slot, and renew what you keep of it."
        )
