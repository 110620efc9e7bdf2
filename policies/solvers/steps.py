"""`portfolio`'s search under a rate table: choose a step for each link, and send at the least power for it.

Those powers solve the linear system signal_gain[l] * p[l] / sinr[l] - sum over k != l of G[k, l] * p[k] =
noise[l]. If its solution is not positive and within the limits, the steps are infeasible together.
"""

from typing import NamedTuple

import numpy as np

from netsim import Network
from netsim.toolkit import Floats, Ints, kernel
from policies.solvers.active import Active, cross_gain, enforce_limits, interference_plus_noise, objective
from policies.solvers.greedy import force_on
from policies.solvers.vectors import dot

_ABOVE = 1 + 1e-12  # aim so far above a step's SINR that rounding cannot miss it
_SLACK = 1 + 1e-10  # a step that only just meets a power limit must not be lost to rounding
_EFFORT = 4000  # trials times links in one local search, so that a large network's slot stays short
_IMPROVED = 1 + 1e-9  # a smaller gain is rounding


class Steps(NamedTuple):
    """The steps that the links may take: the rate table in the units of `Active`, after a step 0 for off."""

    sinr: Floats  # (steps + 1,)
    rate: Floats  # (steps + 1,)
    group: Ints  # (links,) at most one link of a group may be on; see `Constraints`


class _Choice(NamedTuple):
    """A step for each link, and the least powers for them."""

    step: Ints  # (links,)
    on: Ints  # the links above step 0
    inverse: Floats  # (on, on), of the linear system's matrix
    power_w: Floats  # (links,)
    value: float  # the objective; -inf if the steps are infeasible


def steps_of(network: Network, group: Ints) -> Steps:
    """The network's steps, without those that lie above its cap on the SINR."""
    sinr, rate = network.link_model.steps.T
    if network.max_sinr < np.inf:
        sinr, rate = (column[network.capacity(sinr) >= rate] for column in (sinr, rate))
    sinr, rate = sinr * _ABOVE / network.sinr_gap, rate / network.packets_per_nat
    return Steps(np.append(0.0, sinr), np.append(0.0, rate), group)


@kernel
def search(links: Active, steps: Steps, starts_w: Floats, drawn: Ints) -> Floats:
    """The best powers that a local search reaches from each start, and then from each drawn link.

    Drawn links take turns: one is a start on its own, and the next is forced on in the best answer so far.
    """
    best, best_w = 0.0, np.zeros(len(links.link))
    for turn in range(len(starts_w) + len(drawn)):
        draw = turn - len(starts_w)
        if draw < 0:
            power_w = starts_w[turn].copy()
        else:
            power_w = best_w.copy() if draw % 2 else np.zeros(len(best_w))
            for k in range(len(power_w)):
                if steps.group[k] == steps.group[drawn[draw]]:
                    power_w[k] = 0.0
            force_on(links, power_w, drawn[draw])
        enforce_limits(links, power_w)
        choice = _least_powers(links, steps, _steps_reached(links, steps, power_w))
        if choice.value > -np.inf:
            choice = _local_search(links, steps, choice, drawn[-1] + turn if len(drawn) else 0)
        if choice.value > best:
            best, best_w = choice.value, choice.power_w
    enforce_limits(links, best_w)
    return best_w


@kernel
def values(links: Active, steps: Steps, rows_w: Floats) -> Floats:
    """The objective of each row of powers."""
    result = np.empty(len(rows_w))
    for row in range(len(rows_w)):
        result[row] = _value(links, steps, _steps_reached(links, steps, rows_w[row]), rows_w[row])
    return result


@kernel(allocates=False)
def _value(links: Active, steps: Steps, step: Ints, power_w: Floats) -> float:
    value = -dot(links.price, power_w)
    for k in range(len(step)):
        value += links.weight[k] * steps.rate[step[k]]
    return value


@kernel
def _steps_reached(links: Active, steps: Steps, power_w: Floats) -> Ints:
    """The highest step that each link reaches at these powers."""
    step, sinr = np.zeros(len(power_w), np.int64), np.empty(len(power_w))
    objective(links, power_w, sinr)
    for k in range(len(step)):
        while step[k] + 1 < len(steps.sinr) and sinr[k] * _ABOVE * _ABOVE >= steps.sinr[step[k] + 1]:
            step[k] += 1
    return step


@kernel
def _local_search(links: Active, steps: Steps, choice: _Choice, first: int) -> _Choice:
    """Raise steps while that gains. Then lower each link in turn, to see if others gain more than it loses.

    Links are first switched off, then lowered by one step, by two, and so on, until the effort is spent.
    `first` says with which of the links that are on to begin.
    """
    no_link = len(links.link)
    choice, failed, trials = _raise_greedily(links, steps, choice, no_link), 0, _EFFORT // len(links.link) + 2
    while trials and failed < len(choice.on) * (len(steps.sinr) - 1):
        k, drop = choice.on[(first + failed) % len(choice.on)], failed // len(choice.on)
        failed += 1
        if drop < choice.step[k]:
            step = choice.step.copy()
            step[k] = step[k] - drop if drop else 0
            trial, trials = _raise_greedily(links, steps, _least_powers(links, steps, step), k), trials - 1
            if trial.value > max(choice.value * _IMPROVED, choice.value):
                choice, first, failed = _raise_greedily(links, steps, trial, no_link), first + failed, 0
    return choice


@kernel
def _raise_greedily(links: Active, steps: Steps, choice: _Choice, excluded: int) -> _Choice:
    """Raise the one link that gains most, until none gains. The link `excluded` keeps its step."""
    while choice.value > -np.inf:
        link, level = _best_raise(links, steps, choice, excluded)
        if link < 0:
            break
        step = choice.step.copy()
        step[link] = level
        trial = _least_powers(links, steps, step)
        if not trial.value > choice.value:
            break
        choice = trial
    return choice


@kernel
def _least_powers(links: Active, steps: Steps, step: Ints) -> _Choice:
    """Solve the system by Gauss-Jordan elimination. Its solution is positive just if every pivot is."""
    on, power_w = np.nonzero(step)[0], np.zeros(len(step))
    count = len(on)
    inverse = np.empty((count, count))
    for m in range(count):
        for n in range(count):
            inverse[m, n] = -cross_gain(links.ports, on[n], on[m])
        inverse[m, m] = links.signal_gain[on[m]] / steps.sinr[step[on[m]]]
    for j in range(count):
        pivot, inverse[j, j] = inverse[j, j], 1.0
        if not pivot > 0.0:
            return _Choice(step, on, inverse, power_w, -np.inf)
        for n in range(count):
            inverse[j, n] /= pivot
        for m in range(count):
            if m != j and inverse[m, j] != 0.0:  # links in different bands give zeros
                factor, inverse[m, j] = inverse[m, j], 0.0
                for n in range(count):
                    inverse[m, n] -= factor * inverse[j, n]
    sent_w, within = np.zeros(len(links.node_limit_w)), True
    for m in range(count):
        k, i = on[m], links.ports.sender[on[m]]
        for n in range(count):
            power_w[k] += inverse[m, n] * links.noise_w[on[n]]
        sent_w[i] += power_w[k]
        within &= power_w[k] <= links.limit_w[k] * _SLACK and sent_w[i] <= links.node_limit_w[i] * _SLACK
    return _Choice(step, on, inverse, power_w, _value(links, steps, step, power_w) if within else -np.inf)


@kernel
def _best_raise(links: Active, steps: Steps, choice: _Choice, excluded: int) -> tuple[int, int]:
    """The link and the higher step that gain most while all others keep their steps. The link is -1 if none.

    For each watt more on the link, the others' powers must `rise` by so much, and that comes back to the link
    as `feedback` watts of interference. So a SINR of s takes this many watts more:
    (s * (interference + noise) - signal_gain * p) / (signal_gain - s * feedback).
    """
    step, on, power_w, top = choice.step, choice.on, choice.power_w, len(steps.sinr) - 1
    interference_plus_noise_w, rise = np.empty(len(step)), np.empty(len(on))
    interference_plus_noise(links, power_w, interference_plus_noise_w)
    group_on = np.zeros(len(step), np.bool_)
    for k in on:
        group_on[steps.group[k]] = True
    best, best_link, best_level, last_port, others_headroom_w = 0.0, -1, 0, -1, 0.0
    for k in range(len(step)):
        if k == excluded or (group_on[steps.group[k]] and not step[k]):
            continue
        level, signal_gain, weight = step[k], links.signal_gain[k], links.weight[k]
        limit_w, heard_w = links.limit_w[k] * _SLACK, interference_plus_noise_w[k]
        while level < top and signal_gain * limit_w >= steps.sinr[level + 1] * heard_w:
            level += 1  # as high as it could go without feedback
        if weight * (steps.rate[level] - steps.rate[step[k]]) <= best:
            continue
        if step[k] or links.ports.tx[k] != last_port:  # links that are off and share a port share `rise`
            last_port = -1 if step[k] else links.ports.tx[k]
            others_headroom_w = _headroom(links, choice, k, rise)
        headroom_w, feedback, price = min(others_headroom_w, limit_w - power_w[k]), 0.0, links.price[k]
        for n in range(len(on)):
            feedback += cross_gain(links.ports, on[n], k) * rise[n]
            price += links.price[on[n]] * rise[n]
        for higher in range(step[k] + 1, level + 1):
            sinr = steps.sinr[higher]
            more_w = (sinr * heard_w - signal_gain * power_w[k]) / (signal_gain - sinr * feedback)
            gain = weight * (steps.rate[higher] - steps.rate[step[k]]) - price * more_w
            if 0.0 < more_w <= headroom_w and gain > best:
                best, best_link, best_level = gain, k, higher
    return best_link, best_level


@kernel(allocates=False)
def _headroom(links: Active, choice: _Choice, link: int, rise: Floats) -> float:
    """The watts that a link can add before a node or another link meets its limit. Also fills `rise`."""
    on, inverse, power_w, sender = choice.on, choice.inverse, choice.power_w, links.ports.sender
    if choice.step[link]:
        place = 0
        while on[place] != link:
            place += 1
        for m in range(len(on)):
            rise[m] = inverse[m, place] / inverse[place, place] if m != place else 0.0
    else:
        for m in range(len(on)):
            rise[m] = 0.0
        for n in range(len(on)):
            gain = cross_gain(links.ports, link, on[n])
            if gain > 0.0:
                for m in range(len(on)):
                    rise[m] += inverse[m, n] * gain
    headroom_w = np.inf
    sent_w = node_rise = 0.0  # of one sender's links, which lie in a row
    for m in range(len(on)):
        k, i = on[m], sender[on[m]]
        if m == 0 or i != sender[on[m - 1]]:
            sent_w, node_rise = 0.0, 1.0 if i == sender[link] else 0.0
        sent_w, node_rise = sent_w + power_w[k], node_rise + rise[m]
        if rise[m] > 0.0:
            headroom_w = min(headroom_w, (links.limit_w[k] * _SLACK - power_w[k]) / rise[m])
        if node_rise > 0.0:
            headroom_w = min(headroom_w, (links.node_limit_w[i] * _SLACK - sent_w) / node_rise)
    return headroom_w
