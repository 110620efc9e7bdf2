"""The policy: asking it for powers, and checking what it answers."""

import numbers
import warnings
from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from netsim.compiling import overhead_s
from netsim.errors import NetsimWarning, PolicyError
from netsim.model.policy import Allocation, Policy
from netsim.model.problem import Problem
from netsim.model.slot import Transmissions
from netsim.parts.link_model import Refusal, transmit
from netsim.parts.wasted_power import deafened_link

# A policy's number may take the name of a column that came later than these, and then replaces it.
_RESERVED_COLUMNS = frozenset({"slot", "arrived", "delivered", "dropped", "backlog", "objective", "solve_s"})


class Controller:
    """Calls one policy, checks its answers, and holds its powers between solves."""

    def __init__(self, policy: Policy, name: str, solve_every: int = 1) -> None:
        self.policy, self.name, self._solve_every = policy, name, solve_every
        self.in_policy, self._may_be_deafened = False, not policy._tiny_powers_intended
        self.warnings: dict[str, str] = {}

    def decide(self, problem: Problem) -> tuple[Transmissions, float, dict[str, float] | None]:
        """What is sent, the policy's seconds without compiling and loading, and its own numbers."""
        if problem.slot % self._solve_every:
            return transmit(problem, self._held, stale=True), 0.0, None
        self.in_policy, started = True, perf_counter() - overhead_s()
        try:
            allocation = self.policy.allocate(problem)
        except Exception as error:
            error.add_note(f"Raised by policy {self.name!r} in slot {problem.slot}.")
            raise
        except SystemExit as error:
            cause = f"it called sys.exit({error.code!r}). Return an Allocation, or raise an error."
            raise PolicyError(f"Policy {self.name!r}, slot {problem.slot}: {cause}") from error
        finally:
            self.in_policy = False
        solve_s = max(perf_counter() - overhead_s() - started, 0.0)
        try:
            sent = transmit(problem, allocation)
            info = None if allocation.info is None else _checked_info(allocation.info)
        except Refusal as refusal:
            raise PolicyError(f"Policy {self.name!r}, slot {problem.slot}: {refusal}") from None
        if self._solve_every > 1:
            power_w = np.where(problem.weight > 0, allocation.power_w, 0.0)
            self._held: Allocation = Allocation(
                power_w, None if allocation.rate is None else np.array(allocation.rate)
            )
        if info and info.get("converged", True) in (False, 0):
            self.warn_once(
                "converged",
                problem.slot,
                "the solver did not converge, so its powers may be poor. "
                "The `converged` column of `slots` marks every such slot.",
            )
        if self._may_be_deafened and (link := deafened_link(problem.network, sent)) is not None:
            network, self._may_be_deafened = problem.network, False
            if not _intends_tiny_powers(self.policy):
                self.warn_once(
                    "deafened",
                    problem.slot,
                    f"node {network.ids[network.rx[link]]} sends a negligible power, which deafens it to "
                    f"link {network.link_name(link)}. Set the powers of links that are off to exactly 0.",
                )
        return sent, solve_s, info

    def warn_once(self, topic: str, slot: int, text: str) -> None:
        if topic not in self.warnings:
            self.warnings[topic] = f"Policy {self.name!r}, slot {slot}: {text}"
            warnings.warn(self.warnings[topic], NetsimWarning, stacklevel=2)


def _intends_tiny_powers(policy: Policy, depth: int = 3) -> bool:
    """Whether it does, or wraps a policy that does."""
    if policy._tiny_powers_intended or not depth:
        return policy._tiny_powers_intended
    held = [value if isinstance(value, list | tuple) else [value] for value in vars(policy).values()]
    inner = [value for values in held for value in values[:10] if isinstance(value, Policy)]
    return any(_intends_tiny_powers(wrapped, depth - 1) for wrapped in inner)


def _checked_info(info: Any) -> dict[str, float]:
    """A copy of a policy's own numbers, fit to be columns."""
    if not isinstance(info, dict | Mapping):
        raise Refusal(f"info is a {type(info).__name__}. Give a dict of numbers.")
    copied = {}
    for key, value in info.items():
        if type(key) is not str or key in _RESERVED_COLUMNS:
            raise Refusal(f"info has the key {key!r}. Use text that is not already a column of `slots`.")
        if type(value) not in (float, int, bool) and value is not None:
            value = value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
            if not isinstance(value, numbers.Real):
                raise Refusal(f"info[{key!r}] is a {type(value).__name__}. Give one number, true or false.")
        copied[key] = value
    return copied
