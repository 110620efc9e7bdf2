"""`portfolio`'s search under Shannon's formula: from each of several starts, add links greedily, then S.A."""

import numpy as np

from netsim.toolkit import Floats, Ints, kernel
from policies.solvers.active import Active, enforce_limits, full_power, objective, subset
from policies.solvers.approximation import Start, successive_approximation
from policies.solvers.greedy import add_links, force_on
from policies.solvers.vectors import dot

# Shares of the best objective so far:
_ACCURACY = 5e-4  # a round of S.A. that gains less is the last
_NOT_REFINED_BELOW = 0.7  # S.A. is not run from a greedy answer that is worth less
_NEGLIGIBLE = 1e-6  # a link that earns less is switched off


@kernel
def search(links: Active, starts_w: Floats, drawn: Ints, cold: bool) -> Floats:
    """The best powers that a local search finds from any of these starts. All are over the packed links.

    starts_w: (starts, links).
    drawn: links to switch, each in turn, from on to off or from off to on in the best answer so far.
    cold: whether nothing good is known yet. Then S.A. also runs over all links from the high-SINR solution,
        where the first start speeds up its second round, and every other drawn link is a start on its own.
    """
    count = len(links.link)
    best, best_w, sinr, no_hint_w = 0.0, np.zeros(count), np.empty(count), np.empty((0, 0))
    if cold:
        power_w, known = full_power(links), max(objective(links, starts_w[0], sinr), 0.0)
        value = refine(links, power_w, known, starts_w[:1])
        if value > best:
            best, best_w = value, power_w
    for turn in range(len(starts_w) + len(drawn)):
        draw, excluded = turn - len(starts_w), -1
        if draw < 0:
            power_w = starts_w[turn].copy()
            enforce_limits(links, power_w)
            value = 0.0 if cold else objective(links, power_w, sinr)
            if value > best:  # the start as it stands
                best, best_w = value, power_w.copy()
        else:
            power_w, link = best_w.copy() if draw % 2 or not cold else np.zeros(count), drawn[draw]
            if power_w[link] > 0.0:
                power_w[link], excluded = 0.0, link
            else:
                force_on(links, power_w, link)
        add_links(links, power_w, excluded)
        if draw < 0 or np.any((power_w > 0.0) != (best_w > 0.0)):
            value = refine(links, power_w, best, no_hint_w)
            if value > best:
                best, best_w = value, power_w
    return best_w


@kernel(allocates=False)
def normalise(weight: Floats, price: Floats) -> None:
    """Make the largest weight 1, in single precision, so that not even rounding depends on their scale."""
    largest = 0.0
    for value in weight:
        largest = max(largest, value)
    for k in range(len(weight)):
        weight[k], price[k] = np.float32(weight[k] / largest), price[k] / largest


def values(links: Active, rows_w: Floats) -> Floats:
    """The objective (9) of each row of powers."""
    result = np.empty(len(rows_w))
    _fill_values(links, rows_w, np.empty(len(links.link)), result)
    return result


@kernel(allocates=False)
def _fill_values(links: Active, rows_w: Floats, sinr: Floats, result: Floats) -> None:
    for row in range(len(rows_w)):
        result[row] = objective(links, rows_w[row], sinr)


@kernel
def refine(links: Active, power_w: Floats, best: float, hint_w: Floats) -> float:
    """Run S.A. in place, on the links that are on. Returns the objective; `best` is the highest so far.

    The first bound is tight at `power_w`. Given a hint for the second round, it is the high-SINR bound.
    """
    cold, sinr, on = len(hint_w) > 0, np.empty(len(power_w)), np.nonzero(power_w)[0]
    enforce_limits(links, power_w)
    value = objective(links, power_w, sinr)
    if not len(on) or (value < _NOT_REFINED_BELOW * best and not cold):
        return value
    accuracy = _ACCURACY * max(best, value + dot(links.price, power_w))
    sending, start = subset(links, on), Start(links.weight[on], power_w[on], hint_w)
    for n, k in enumerate(on):
        sending.link[n] = k  # so that the answer, like the hint, is over the packed links
        start.coefficient[n] *= 1.0 if cold else max(sinr[k] / (1 + sinr[k]), 1e-12)
        power_w[k] = 0.0
    result = successive_approximation(sending, start, accuracy, None, None)
    for n, k in enumerate(result.link):
        power_w[k] = result.power_w[n]
    value = objective(links, power_w, sinr)
    for k in on:
        if links.weight[k] * sinr[k] < _NEGLIGIBLE * value + links.price[k] * power_w[k]:
            power_w[k] = 0.0
    return objective(links, power_w, sinr)
