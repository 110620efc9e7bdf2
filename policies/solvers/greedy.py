"""Switch links on one at a time, each time the one that adds most to the weighted sum rate."""

import numpy as np

from netsim.toolkit import Floats, kernel
from policies.solvers.active import Active, disturbance

_LEVELS = (1.0, 1 / 16, 1 / 256)  # of a link's limit
_WORTH_IT = 1e-9  # of the largest weight, which is 1
_MOST = 12  # links added in one call; S.A. is the quicker way to switch on hundreds


@kernel
def fill(links: Active, power_w: Floats, barred: int) -> None:
    """Add links to those that are on, in place, while one helps. `barred` stays off.

    Only link limits hold here; `fit` the result into the node limits. What a link can earn only falls as
    others come on, so its last value is a bound that spares most logarithms. What it costs the others
    depends on its sender alone, and is summed only as far as the link might still win.
    """
    count = len(power_w)
    noisy_w, earned = np.empty(count), np.empty((len(_LEVELS), count))
    on, heard = np.zeros(count, np.int64), 0
    for k in range(count):
        for level in range(len(_LEVELS)):
            earned[level, k] = np.inf
        if power_w[k] > 0.0:
            on[heard], heard = k, heard + 1
    for _ in range(_MOST):
        disturbance(links, power_w, noisy_w)
        best, best_link, best_w = _WORTH_IT, -1, 0.0
        for level, share in enumerate(_LEVELS):
            sender, sent_w, lost, counted = -1, 0.0, 0.0, 0
            for k in range(count):
                if earned[level, k] <= best or power_w[k] > 0.0 or k == barred:
                    continue
                if links.tx[k] != sender or share * links.limit_w[k] != sent_w:
                    sender, sent_w, lost, counted = links.tx[k], share * links.limit_w[k], 0.0, 0
                if earned[level, k] <= best + lost:
                    continue
                rate = np.log1p(links.direct[k] * sent_w / noisy_w[k])
                earned[level, k] = links.weight[k] * rate - links.price[k] * sent_w
                while counted < heard and earned[level, k] - lost > best:
                    other, counted = on[counted], counted + 1
                    signal_w, noise_w = links.direct[other] * power_w[other], noisy_w[other]
                    added_w = links.gain[sender, links.rx[other]] * sent_w
                    drop = signal_w / noise_w * added_w / (noise_w + added_w + signal_w)
                    lost += links.weight[other] * (drop if drop < 0.02 else np.log1p(drop))
                if earned[level, k] - lost > best:
                    best, best_link, best_w = earned[level, k] - lost, k, sent_w
        if best_link < 0:
            return
        power_w[best_link], on[heard], heard = best_w, best_link, heard + 1


@kernel(allocates=False)
def force(links: Active, power_w: Floats, link: int) -> None:
    """Switch a link on at its limit, and off each link that it drowns or that drowns it."""
    power_w[link] = links.limit_w[link]
    for k in range(len(power_w)):
        if power_w[k] > 0.0 and k != link:
            signal_w, heard_w = links.direct[link] * power_w[link], links.gain[links.tx[k], links.rx[link]]
            own_w, hurt_w = links.direct[k] * power_w[k], links.gain[links.tx[link], links.rx[k]]
            if heard_w * power_w[k] > signal_w or hurt_w * power_w[link] > own_w:
                power_w[k] = 0.0
