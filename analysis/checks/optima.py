"""The best objective known for each slot of a case, against which a policy's answers are measured."""

import math
import warnings
from contextlib import suppress
from functools import cache

import numpy as np

import netsim
from analysis.checks.asking import Answer, Fault
from analysis.checks.cases import cases, problems
from netsim.arrays import Floats
from policies.references import strongest_policies


def best_objectives(answers: list[Answer], name: str, keys: tuple[str, ...]) -> Floats:
    """For each slot of a case: the objective of our strongest policy, or of the answer if that is higher."""
    return np.maximum(_reference_objectives(name, keys), [answer.objective for answer in answers])


def check_upper_bounds(answers: list[Answer], name: str, keys: tuple[str, ...]) -> None:
    """Raise a `Fault` if the policy gives an `upper_bound` that some powers exceed."""
    if all(answer.upper_bound == math.inf for answer in answers):
        return
    for answer, reached in zip(answers, best_objectives(answers, name, keys), strict=True):
        if answer.upper_bound < reached * (1 - 1e-6):
            raise Fault(
                f"info gives the upper_bound {answer.upper_bound:.6g}, yet some powers reach {reached:.6g}. "
                "That key is for proven bounds: give an estimate another name."
            )


@cache
def _reference_objectives(name: str, keys: tuple[str, ...]) -> list[float]:
    with warnings.catch_warnings(action="ignore", category=netsim.NetsimWarning):  # they are not the user's
        for policy in strongest_policies():
            with suppress(netsim.InputError):  # it refuses one of the keys, or needs another
                return [netsim.solve(problem, policy).objective for problem in problems(cases(keys)[name])]
    raise AssertionError(f"No reference policy accepts {keys}.")
