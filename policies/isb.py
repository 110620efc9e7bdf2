"""Iterative Spectrum Balancing (Yu and Lui, 2006), as the paper's Algorithm 5 states it."""

from typing import Annotated

import numpy as np
from pydantic import Field, validate_call

from netsim import Allocation, Policy, Problem
from netsim.toolkit import Floats, Positive
from policies.solvers.active import (
    Active,
    active,
    enforce_limits,
    objective,
    objective_unit,
    unpack,
    value_alone,
)
from policies.solvers.approximation import high_sinr
from policies.solvers.coordinates import NO_GROUP, sweep, unconstrained

_MAX_UPDATES = 1000
_MAX_SWEEPS = 5000


class Isb(Policy):
    """Algorithm 5: search one link's power at a time, under a price on power that a subgradient updates.

    The first search starts from each of `_starts`, and every later one from the last.
    It returns the best feasible powers seen. `dual_estimate` is the dual value at the last prices, with the
    maximum inside it found only locally, so it is no bound. The numbered comments are the paper's lines.

    Parameters
    ----------
    accuracy : float, default 0.01
        A search ends when no power moves by more than this share, and the updates end when no price moves
        by more than this.
    step : float, default 0.1
        The length of the first subgradient step. Update n takes one nth of it.
    """

    refuses = ("network.interference",)

    @validate_call
    def __init__(self, *, accuracy: Positive = 0.01, step: Annotated[Positive, Field(le=1)] = 0.1) -> None:
        self._accuracy, self._step = accuracy, step

    def allocate(self, problem: Problem) -> Allocation:
        links = active(problem)
        count, sender = len(links.link), links.ports.sender
        # 1) A multiplier for each link limit that is tighter than its node's, and for each node limit.
        link_limited = links.limit_w < links.node_limit_w[sender]
        node_limited = np.isfinite(links.node_limit_w)
        limit_w = np.append(links.limit_w * link_limited, np.where(node_limited, links.node_limit_w, 0.0))
        multiplier = np.append(link_limited, node_limited).astype(float)

        power_w, best_w, sinr = np.zeros((3, count))
        best, settled, searched = 0.0, False, True
        for update in range(1, _MAX_UPDATES + 1):  # 2)
            priced = links._replace(price=links.price + multiplier[:count] + multiplier[count:][sender])
            starts_w = [power_w] if update > 1 else _starts(links)  # 3)
            for start_w in starts_w:
                searched &= coordinate_ascent(priced, start_w, self._accuracy)  # 4) to 6)
            power_w = max(starts_w, key=lambda found_w: objective(priced, found_w, sinr))
            sent_w = np.bincount(sender, power_w, len(node_limited))
            used_w = np.append(power_w * link_limited, sent_w * node_limited)
            dual = objective(links, power_w, sinr) + float(multiplier @ (limit_w - used_w))
            feasible_w = power_w.copy()
            enforce_limits(links, feasible_w)
            if (value := objective(links, feasible_w, sinr)) > best:
                best, best_w = value, feasible_w
            last = multiplier
            multiplier = np.maximum(multiplier - self._step / update * (limit_w - used_w), 0.0)  # 7)
            if settled := np.abs(multiplier - last).max(initial=0.0) <= self._accuracy:  # 8)
                break
        dual *= objective_unit(problem)
        info = {"converged": bool(settled and searched), "iterations": update, "dual_estimate": dual}
        return Allocation(unpack(problem, links.link, best_w), info=info)


def coordinate_ascent(links: Active, power_w: Floats, accuracy: float) -> bool:
    """Lines 4 to 6: sweep in place until no power moves by more than this share. False if that never comes.

    The node limits are left out here, since their multipliers are in the price.
    """
    relaxed = links._replace(node_limit_w=np.full(len(links.node_limit_w), np.inf))
    constraints = unconstrained(links)
    return any(sweep(relaxed, constraints, power_w, NO_GROUP) <= accuracy for _ in range(_MAX_SWEEPS))


def _starts(links: Active) -> list[Floats]:
    """The paper leaves the start open. From silence, the first link in the list would take the channel.

    So search from the best link alone, and from the high-SINR solution, as the paper starts Best Response.
    """
    alone_w = np.zeros(len(links.link))
    if len(alone_w):
        best = value_alone(links).argmax()
        alone_w[best] = links.limit_w[best]
    return [alone_w, high_sinr(links).power_w]
