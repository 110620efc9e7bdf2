"""Switch links on one at a time, each time the one that adds most to the weighted sum rate."""

import numpy as np

from netsim.toolkit import Floats, kernel
from policies.solvers.active import Active, cross_gain, interference_plus_noise

_LEVELS = (1.0, 1 / 16, 1 / 256)  # the powers that are tried, as shares of a link's limit
_LEAST_GAIN = 1e-9  # of the largest weight, which is 1
_MOST_ADDED = 12  # links in one call; S.A. is the quicker way to switch on hundreds


@kernel
def add_links(links: Active, power_w: Floats, excluded: int) -> None:
    """Add links to those that are on, in place, while one raises the objective. `excluded` stays off.

    Only link limits hold here, so call `enforce_limits` afterwards. Two facts save work. What a link can earn
    only falls as others come on, so its last value is a bound that spares most logarithms. And what it costs
    the others depends only on its sending port, and is summed only as far as the link might still win.
    """
    count, ports = len(power_w), links.ports
    interference_plus_noise_w, earned = np.empty(count), np.full((len(_LEVELS), count), np.inf)
    for _ in range(_MOST_ADDED):
        interference_plus_noise(links, power_w, interference_plus_noise_w)
        on = np.nonzero(power_w)[0]
        best, best_link, best_w = _LEAST_GAIN, -1, 0.0
        for level, share in enumerate(_LEVELS):
            port, sent_w, lost, counted = -1, 0.0, 0.0, 0
            for k in range(count):
                if earned[level, k] <= best or power_w[k] > 0.0 or k == excluded:
                    continue
                if ports.tx[k] != port or share * links.limit_w[k] != sent_w:
                    port, sent_w, lost, counted = ports.tx[k], share * links.limit_w[k], 0.0, 0
                if earned[level, k] <= best + lost:
                    continue
                rate = np.log1p(links.signal_gain[k] * sent_w / interference_plus_noise_w[k])
                earned[level, k] = links.weight[k] * rate - links.price[k] * sent_w
                while counted < len(on) and earned[level, k] - lost > best:
                    victim, counted = on[counted], counted + 1
                    signal_w = links.signal_gain[victim] * power_w[victim]
                    before_w = interference_plus_noise_w[victim]
                    added_w = cross_gain(ports, k, victim) * sent_w
                    drop = signal_w / before_w * added_w / (before_w + added_w + signal_w)
                    lost += links.weight[victim] * (drop if drop < 0.02 else np.log1p(drop))
                if earned[level, k] - lost > best:
                    best, best_link, best_w = earned[level, k] - lost, k, sent_w
        if best_link < 0:
            return
        power_w[best_link] = best_w


@kernel(allocates=False)
def force_on(links: Active, power_w: Floats, link: int) -> None:
    """Switch a link on at its limit, and switch off each link that cannot send together with it.

    Two links cannot if either one's interference at the other exceeds that other's signal.
    """
    power_w[link] = links.limit_w[link]
    for k in range(len(power_w)):
        if power_w[k] > 0.0 and k != link:
            jams = cross_gain(links.ports, k, link) * power_w[k] > links.signal_gain[link] * power_w[link]
            jammed = cross_gain(links.ports, link, k) * power_w[link] > links.signal_gain[k] * power_w[k]
            if jams or jammed:
                power_w[k] = 0.0
