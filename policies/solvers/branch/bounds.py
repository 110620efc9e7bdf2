"""Upper bounds on the objective within a box of powers, in the notation of `box`."""

import numpy as np

from netsim.toolkit import Floats, kernel
from policies.solvers.active import Active, interference_cost
from policies.solvers.branch.box import Box, Ranges, one_port_a_sender


@kernel
def linear_bound(net: Active, box: Box, ranges: Ranges, point: Floats) -> float:
    """A bound on f in a box, which errs by the square of its size. Its maximiser goes in `point`.

    A rate is convex in I and falls faster the stronger its signal. So it lies below its value at the
    least I, less the chord over I at the least signal. What remains is water-filling, sender by sender,
    where any multiplier mu of the sender's total gives a bound.
    """
    links, bound = len(net.link), 0.0
    price, cost = np.empty(links), np.empty(links)
    for k in range(links):
        weak, low, high = net.signal_gain[k] * box.lo[k], ranges.interference_lo[k], ranges.interference_hi[k]
        price[k] = 0.0
        if weak > 0.0 and high > low:
            price[k] = net.weight[k] * np.log1p(weak / (high + weak) * (high - low) / low) / (high - low)
            bound += price[k] * (low - net.noise_w[k])
    interference_cost(net, price, cost)
    for i in range(len(net.first_link) - 1):
        begin, end = net.first_link[i], net.first_link[i + 1]
        floor, ceiling = box.lo[links + i], box.hi[links + i]
        mu = below = above = 0.0
        for k in range(begin, end):
            noise_level = ranges.interference_lo[k] / net.signal_gain[k]
            spare = max(ceiling - ranges.rest_lo[k] - box.lo[k], 0.0) / (end - begin)
            above = max(above, net.weight[k] / (noise_level + max(box.lo[k], spare)) - cost[k])
            below = min(below, net.weight[k] / (noise_level + box.hi[k]) - cost[k])
        for step in range(10):
            sent = 0.0
            for k in range(begin, end):
                noise_level = ranges.interference_lo[k] / net.signal_gain[k]
                wanted = net.weight[k] / max(cost[k] + mu, 0.0) - noise_level
                point[k] = min(max(wanted, box.lo[k]), box.hi[k])
                sent += point[k]
            if step == 9 or (mu == 0.0 and floor <= sent <= ceiling):
                break
            if sent > (ceiling if mu >= 0.0 else floor):
                below = mu
            else:
                above = mu
            mu = 0.5 * (below + above)
        bound += mu * (ceiling if mu > 0.0 else floor)
        for k in range(begin, end):
            power = point[k]
            if power > 0.0:
                bound += net.weight[k] * np.log1p(net.signal_gain[k] * power / ranges.interference_lo[k])
                bound -= (cost[k] + mu) * power
    return bound


@kernel
def shared_port_bound(net: Active, box: Box, ranges: Ranges, sending: bool, steps: int) -> float:
    """A bound on f in a box, however wide, from the links that share a sending port, or else a receiving one.

    Such links interfere as strongly as they are heard. With s = signal_gain * p / I and K = signal_gain /
    own_gain, a link's signal is the share s / (s + K) of all that its receiver hears. Each share is scaled up
    by a factor for the interference that the box makes certain, and the shares of one port still add up to at
    most 1. Any multiplier mu of that constraint gives a bound, and `steps` of bisection look for the best.
    """
    links, ports = len(net.link), net.ports
    group = ports.tx if sending else ports.rx
    groups = ports.gain.shape[0] * (ports.gain.shape[1] if sending else ports.gain.shape[2])
    least, most, factor, top = np.empty(links), np.empty(links), np.empty(links), np.empty(links)
    best, below = np.zeros(groups), np.zeros(groups)
    mu, value, shares = np.empty(groups), np.empty(groups), np.empty(groups)
    for k in range(links):
        least[k] = net.signal_gain[k] * box.lo[k] / ranges.interference_hi[k]
        most[k] = net.signal_gain[k] * box.hi[k] / ranges.interference_lo[k]
        top[k], factor[k] = net.weight[k] * np.log1p(most[k]), 1.0
        if most[k] > 0.0 and sending:
            factor[k] += ranges.outside[k] / (net.own_gain[k] * box.hi[links + ports.sender[k]])
        elif most[k] > 0.0 and one_port_a_sender(net):
            factor[k] += ranges.rest_lo[k] / box.hi[k]
        best[group[k]] += top[k]
    above = best.copy()
    for _ in range(steps):
        for g in range(groups):
            mu[g] = value[g] = 0.5 * (below[g] + above[g])
            shares[g] = 0.0
        for k in range(links):
            spreading, penalty = net.signal_gain[k] / net.own_gain[k], mu[group[k]] * factor[k]
            share = most[k] / (most[k] + spreading)
            term = top[k] - penalty * share
            # The term's one inner peak is the smaller root of weight * (s + K)^2 = penalty * K * (1 + s).
            half = spreading * (0.5 * penalty / net.weight[k] - 1.0)
            product = spreading * (spreading - penalty / net.weight[k])
            s = most[k]
            if product < 0.0:
                s = least[k]
            elif half > 0.0 and half * half >= product:
                s = max(product / (half + np.sqrt(half * half - product)), least[k])
            if s < most[k]:
                inner = net.weight[k] * np.log1p(s) - penalty * s / (s + spreading)
                if inner > term:
                    term, share = inner, s / (s + spreading)
            value[group[k]] += term
            shares[group[k]] += factor[k] * share
        for g in range(groups):
            best[g] = min(best[g], value[g])
            if shares[g] > 1.0:
                below[g] = mu[g]
            else:
                above[g] = min(mu[g], best[g])
    return float(best.sum())
