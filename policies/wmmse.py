"""Weighted minimum mean square error (Shi, Razaviyayn, Luo and He, 2011), for single antennas."""

from typing import Literal

import numpy as np
from pydantic import validate_call

from netsim import Allocation, Policy, Problem
from netsim.toolkit import Count, Floats, Positive, kernel
from policies.solvers.active import (
    Active,
    active,
    enforce_limits,
    full_power,
    interference_cost,
    interference_plus_noise,
    objective,
    unpack,
)
from policies.solvers.approximation import high_sinr
from policies.solvers.vectors import dot


class Wmmse(Policy):
    """WMMSE: update receive filters, error weights and amplitudes in turn, afresh in every slot.

    Parameters
    ----------
    start : {"both", "full", "high-sinr"}, default "both"
        Full power is the usual start. But there a half-duplex relay hears nothing, and WMMSE never brings
        back a link whose SINR is 0. So the default also starts from the high-SINR solution, and keeps the
        better answer.
    tolerance : float, default 1e-5
        Stop when an iteration raises the objective by this share of the weighted rates, or less.
    max_iterations : int, default 100,000
        The most iterations from each start.
    """

    refuses = ("network.interference",)
    _tiny_powers_intended = True

    @validate_call
    def __init__(
        self,
        *,
        start: Literal["both", "full", "high-sinr"] = "both",
        tolerance: Positive = 1e-5,
        max_iterations: Count = 100_000,
    ) -> None:
        self._start, self._tolerance, self._max_iterations = start, tolerance, max_iterations

    def allocate(self, problem: Problem) -> Allocation:
        links = active(problem, cap_at_water_level=True)
        starts_w = [] if self._start == "high-sinr" else [full_power(links)]
        starts_w += [] if self._start == "full" else [high_sinr(links).power_w]
        ends = [_iterate(links, power_w, self._tolerance, self._max_iterations) for power_w in starts_w]
        best_w = max(starts_w, key=lambda power_w: objective(links, power_w, np.empty(len(power_w))))
        info = {"converged": all(done for _, done in ends), "iterations": sum(count for count, _ in ends)}
        return Allocation(unpack(problem, links.link, best_w), info=info)


@kernel
def _iterate(links: Active, power_w: Floats, tolerance: float, max_iterations: int) -> tuple[int, bool]:
    """Improve the powers in place. Returns the count of iterations, and whether they converged.

    With s the signal and n the interference plus noise, a link's receive filter is sqrt(s) / (s + n), and its
    error weight is 1 + s / n. Its next amplitude is numerator / (denominator + mu), where mu is the Lagrange
    multiplier of its node's limit.
    """
    count, value = len(power_w), -np.inf
    interference_plus_noise_w, interference_price = np.empty(count), np.empty(count)
    numerator, denominator = np.empty(count), np.empty(count)
    for iteration in range(max_iterations):
        interference_plus_noise(links, power_w, interference_plus_noise_w)
        earned = 0.0
        for k in range(count):
            signal_w, unwanted_w = links.signal_gain[k] * power_w[k], interference_plus_noise_w[k]
            earned += links.weight[k] * np.log1p(signal_w / unwanted_w)
            interference_price[k] = links.weight[k] * signal_w / (unwanted_w * (unwanted_w + signal_w))
            numerator[k] = links.weight[k] * links.signal_gain[k] * np.sqrt(power_w[k]) / unwanted_w
        last, value = value, earned - dot(links.price, power_w)
        if value - last <= tolerance * earned:
            return iteration, True
        interference_cost(links, interference_price, denominator)
        for k in range(count):
            denominator[k] += interference_price[k] * links.signal_gain[k] + links.price[k] + 1e-300
        for i in range(len(links.node_limit_w)):
            own = slice(links.first_link[i], links.first_link[i + 1])
            _share_budget(
                numerator[own], denominator[own], links.limit_w[own], links.node_limit_w[i], power_w[own]
            )
        enforce_limits(links, power_w)
    return max_iterations, False


@kernel(allocates=False)
def _share_budget(
    numerator: Floats, denominator: Floats, limit_w: Floats, budget_w: float, power_w: Floats
) -> None:
    """One node's powers, with the multiplier found by bisection if its budget binds."""
    low, mu, high = 0.0, 0.0, 0.0
    for k in range(len(numerator)):
        high += numerator[k] / np.sqrt(budget_w)
    for _ in range(200):
        total_w = 0.0
        for k in range(len(numerator)):
            power_w[k] = min((numerator[k] / (denominator[k] + mu)) ** 2, limit_w[k])
            power_w[k] = power_w[k] if power_w[k] > 1e-150 else 0.0
            total_w += power_w[k]
        if (mu == 0.0 and total_w <= budget_w) or abs(total_w - budget_w) <= 1e-10 * budget_w:
            return
        low, high = (mu, high) if total_w > budget_w else (low, mu)
        mu = (low + high) / 2
