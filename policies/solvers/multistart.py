"""`portfolio`'s searches on Shannon's curve: from each of several starts, greedy filling and then S.A."""

import numpy as np

from netsim.toolkit import Floats, Ints, kernel
from policies.solvers.active import Active, fit, loudest, objective, subset
from policies.solvers.approximation import Start, successive
from policies.solvers.greedy import fill, force
from policies.solvers.vectors import copied, dot, taken

# Shares of the best objective so far:
_ACCURACY = 5e-4  # a round of S.A. that gains less is the last
_HOPELESS = 0.7  # a search that ends below this is not polished
_FAINT = 1e-6  # a link that earns less is switched off


@kernel
def search(links: Active, starts_w: Floats, drawn: Ints, cold: bool) -> Floats:
    """The best powers that any of these leads to. All are over the packed links.

    cold: S.A. over all links, from the high-SINR solution. The first start speeds up its second round.
    starts_w: (starts, links).
    drawn: links to flip in the best so far. If `cold`, every other one is instead a start on its own.
    """
    best, best_w, sinr, no_hint_w = (
        0.0,
        np.zeros(len(links.link)),
        np.empty(len(links.link)),
        np.empty((0, 0)),
    )
    if cold:
        power_w, known = loudest(links), max(objective(links, starts_w[0], sinr), 0.0)
        value = _polish(links, power_w, known, starts_w[:1])
        if value > best:
            best, best_w = value, power_w
    for turn in range(len(starts_w) + len(drawn)):
        draw, barred = turn - len(starts_w), -1
        if draw < 0:
            power_w = copied(starts_w[turn])
            fit(links, power_w)
            value = 0.0 if cold else objective(links, power_w, sinr)
            if value > best:  # as it stands
                best, best_w = value, copied(power_w)
        else:
            power_w, link = copied(best_w) if draw % 2 or not cold else np.zeros(len(best_w)), drawn[draw]
            if power_w[link] > 0.0:
                power_w[link], barred = 0.0, link
            else:
                force(links, power_w, link)
        fill(links, power_w, barred)
        if draw < 0 or not _same_links(power_w, best_w):
            value = _polish(links, power_w, best, no_hint_w)
            if value > best:
                best, best_w = value, power_w
    return best_w


@kernel
def values(links: Active, rows_w: Floats) -> Floats:
    """The objective (9) of each row of powers."""
    result, sinr = np.empty(len(rows_w)), np.empty(len(links.link))
    for row in range(len(rows_w)):
        result[row] = objective(links, rows_w[row], sinr)
    return result


@kernel(allocates=False)
def _same_links(a_w: Floats, b_w: Floats) -> bool:
    differing = 0
    for k in range(len(a_w)):
        differing += (a_w[k] > 0.0) != (b_w[k] > 0.0)
    return differing == 0


@kernel
def _polish(links: Active, power_w: Floats, best: float, hint_w: Floats) -> float:
    """S.A. in place, on the links that are on. Returns the objective.

    Its first bound is tight at `power_w`; or, given a hint for its second round, it is the high-SINR one.
    """
    cold, sinr, on = len(hint_w) > 0, np.empty(len(power_w)), _on(power_w)
    fit(links, power_w)
    value = objective(links, power_w, sinr)
    if not len(on) or (value < _HOPELESS * best and not cold):
        return value
    accuracy = _ACCURACY * max(best, value + dot(links.price, power_w))
    few, start = subset(links, on), Start(taken(links.weight, on), taken(power_w, on), hint_w)
    for n in range(len(on)):
        k = few.link[n] = on[n]  # so that the answer, like the hint, is over the packed links
        start.c[n] *= 1.0 if cold else max(sinr[k] / (1 + sinr[k]), 1e-12)
        power_w[k] = 0.0
    found = successive(few, start, accuracy, None)
    for n in range(len(found.link)):
        power_w[found.link[n]] = found.power_w[n]
    value = objective(links, power_w, sinr)
    for k in on:
        if links.weight[k] * sinr[k] < _FAINT * value + links.price[k] * power_w[k]:
            power_w[k] = 0.0
    return objective(links, power_w, sinr)


@kernel
def _on(power_w: Floats) -> Ints:
    on, count = np.zeros(len(power_w), np.int64), 0
    for k in range(len(power_w)):
        if power_w[k] > 0.0:
            on[count], count = k, count + 1
    return on[:count]
