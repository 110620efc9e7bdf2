"""Puts one case to a fresh policy, and checks each answer as the engine does."""

import math
import traceback
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import netsim
from analysis.checks.cases import Case, problems
from netsim import plugins
from netsim.arrays import Floats
from netsim.engine.simulation import PolicyLike
from netsim.parts.policy import Controller

_COPY_FIRST = "The problem is read-only: work on a copy, such as problem.weight.copy()."


class Fault(Exception):
    """A policy has failed a check. The message gives the cause, and what to change."""


class Answer(NamedTuple):
    """A policy's answer to one problem, as the engine would carry it out."""

    power_w: Floats  # (links,)
    rate: Floats  # (links,) packets a slot
    objective: float
    upper_bound: float  # infinite if the policy gives none
    converged: bool
    solve_s: float

    def matches(self, other: "Answer", rtol: float, rate_factor: float = 1.0) -> bool:
        """Whether another answer has the same powers, and these rates times `rate_factor`."""
        ours, theirs = (self.power_w, self.rate * rate_factor), (other.power_w, other.rate)
        return np.allclose(ours, theirs, rtol=rtol, atol=1e-30)


Ask = Callable[[Case], list[Answer]]


def answers_to(policy: PolicyLike, options: Mapping[str, Any], case: Case) -> list[Answer]:
    """A fresh policy's answers, each checked as the engine does."""
    controller = Controller(plugins.create("policy", policy, options), plugins.label("policy", policy))
    answers = []
    for problem, untouched in zip(problems(case), problems(case), strict=True):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", netsim.NetsimWarning)  # the controller keeps them
                sent, solve_s, info = controller.decide(problem)
        except (netsim.PolicyError, netsim.InputError) as error:
            raise Fault(error) from None
        except Exception as error:
            raise Fault(_crash(error)) from None
        for key, array in _inputs(untouched).items():
            if not np.array_equal(array, _inputs(problem)[key]):
                raise Fault(f"The policy changed the problem's {key}. {_COPY_FIRST}")
        if "deafened" in controller.warnings:
            raise Fault(controller.warnings["deafened"])
        power_w, rate = np.zeros((2, len(problem.tx)))
        power_w[sent.link], rate[sent.link] = sent.power_w, sent.rate
        bound = (info or {}).get("upper_bound")
        converged = "converged" not in controller.warnings
        answers.append(
            Answer(power_w, rate, sent.objective, math.inf if bound is None else bound, converged, solve_s)
        )
    return answers


def _crash(error: Exception) -> str:
    """The traceback from the policy's own frame on."""
    frames = error.__traceback__
    while (
        frames
        and frames.tb_next
        and frames.tb_frame.f_globals["__name__"] in (__name__, Controller.__module__)
    ):
        frames = frames.tb_next
    wrote = any(words in str(error) for words in ("read-only", "readonly", "WRITEABLE", "has no setter"))
    mend = _COPY_FIRST if wrote else "Make allocate handle this case; where every weight is 0, return zeros."
    return "".join(traceback.format_exception(type(error), error, frames)) + mend


def _inputs(problem: netsim.Problem) -> dict[str, Any]:
    """The arrays that a policy must leave as they are."""
    network = {key: value for key, value in vars(problem.network).items() if isinstance(value, np.ndarray)}
    network["gain"] = network.pop("band_gain")  # the name by which most policies read it
    return network | {"weight": problem.weight, "flow": problem.flow, "queues": problem.queues}
