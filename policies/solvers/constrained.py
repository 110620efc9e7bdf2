"""`portfolio`'s search under Shannon's formula with `one_band_per_link` or `max_sinr_db`.

S.A. can express neither. So the local search here is coordinate ascent, in which one pair of nodes at a time
takes its best band and power. S.A. then proposes a joint change, which stands only if it gains.
"""

import numpy as np

from netsim.toolkit import Floats, Ints, kernel
from policies.solvers.active import Active, enforce_limits, full_power, interference_plus_noise
from policies.solvers.coordinates import NO_GROUP, Constraints, sweep
from policies.solvers.greedy import force_on
from policies.solvers.multistart import refine

_ACCURACY = 1e-3  # a sweep that gains less than this share of the objective is the last
_NO_HINT = np.empty((0, 0))


def search(links: Active, constraints: Constraints, starts_w: Floats, drawn: Ints, cold: bool) -> Floats:
    """The best powers that a local search finds from any of these starts. All are over the packed links.

    starts_w: (starts, links), each with at most one link of a group on.
    drawn: links to switch, each in turn, from on to off or from off to on in the best answer so far.
    cold: whether nothing good is known yet. Then S.A.'s answer without the constraints is a start too, and
        every other drawn link is a start on its own.
    """
    best, best_w = 0.0, np.zeros(len(links.link))
    starts = list(starts_w.copy())
    if cold:
        relaxed_w = full_power(links)
        refine(links, relaxed_w, 0.0, starts_w[:1])
        starts.append(best_of_each_group(links, constraints, relaxed_w))
    for power_w in starts:
        enforce_limits(links, power_w)
        value, power_w = _local_search(links, constraints, power_w)
        if value > best:
            best, best_w = value, power_w
    for draw, link in enumerate(drawn):
        power_w = best_w.copy() if draw % 2 or not cold else np.zeros(len(best_w))
        group, was_on = constraints.group[link], power_w[link] > 0
        power_w[constraints.group == group] = 0.0
        if not was_on:
            force_on(links, power_w, link)
            enforce_limits(links, power_w)
        sweep(links, constraints, power_w, group)  # the others adapt before the switch can be undone
        value, power_w = _local_search(links, constraints, power_w)
        if value > best:
            best, best_w = value, power_w
    return best_w


def best_of_each_group(links: Active, constraints: Constraints, power_w: Floats) -> Floats:
    """These powers, with only the link of the highest SINR left on in each group."""
    if np.bincount(constraints.group[power_w > 0]).max(initial=0) <= 1:
        return power_w
    by_group_and_sinr = np.lexsort((-_sinr(links, power_w), constraints.group))
    kept, kept_w = by_group_and_sinr[constraints.first_member[:-1]], np.zeros(len(power_w))
    kept_w[kept] = power_w[kept]
    return kept_w


def values(links: Active, constraints: Constraints, rows_w: Floats) -> Floats:
    """The objective of each row of powers."""
    return np.array([_objective(links, constraints.max_sinr, power_w) for power_w in rows_w])


def _local_search(links: Active, constraints: Constraints, power_w: Floats) -> tuple[float, Floats]:
    """Coordinate ascent; then S.A., which can also move power between the links of one sender.

    S.A. knows no cap, so each link's limit is lowered to the power that reaches the cap as things stand.
    """
    value = _ascend(links, constraints, power_w)
    on, limit_w = power_w > 0, links.limit_w.copy()
    limit_w[on] = np.minimum(limit_w[on], power_w[on] * constraints.max_sinr / _sinr(links, power_w)[on])
    proposed_w = power_w.copy()
    refine(links._replace(limit_w=limit_w), proposed_w, 0.0, _NO_HINT)
    proposed = _ascend(links, constraints, proposed_w)
    return (proposed, proposed_w) if proposed > value else (value, power_w)


def _ascend(links: Active, constraints: Constraints, power_w: Floats) -> float:
    """Sweep in place until little is gained, and return the objective."""
    value = _objective(links, constraints.max_sinr, power_w)
    while True:
        sweep(links, constraints, power_w, NO_GROUP)
        last, value = value, _objective(links, constraints.max_sinr, power_w)
        if not value - last > _ACCURACY * abs(value):
            return value


@kernel
def _sinr(links: Active, power_w: Floats) -> Floats:
    interference_plus_noise_w = np.empty(len(power_w))
    interference_plus_noise(links, power_w, interference_plus_noise_w)
    return links.signal_gain * power_w / interference_plus_noise_w


@kernel
def _objective(links: Active, max_sinr: float, power_w: Floats) -> float:
    """(9) with each SINR capped, less the price of the power."""
    rate = np.log1p(np.minimum(_sinr(links, power_w), max_sinr))
    return float((links.weight * rate - links.price * power_w).sum())
