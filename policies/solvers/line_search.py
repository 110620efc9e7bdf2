"""The best power of one link while all others keep theirs: line 5 of Algorithm 5.

The objective is not concave in that power, so its peaks are bracketed on a logarithmic grid.
"""

from typing import NamedTuple

import numpy as np

from netsim.toolkit import Floats, kernel

_GRID_RATIO = 2.0  # no term of the objective bends sharply over so short a span
_REFINED_TO = 1e-2  # the last bracket's width, as a share; the secant through it is far closer


class Victims(NamedTuple):
    """The links that are on, and that hear the link whose power is sought."""

    weight: Floats
    signal_w: Floats
    interference_plus_noise_w: Floats  # while that link is off, plus `slack_w`
    slack_w: Floats  # the interference that a victim above the SINR cap can take without losing rate
    gain: Floats  # from that link's sender


class Line(NamedTuple):
    """What one link's power earns and costs."""

    weight: float
    sinr_a_watt: float
    price: float
    victims: Victims
    victim_count: int  # only so many entries of `victims` are in use


class _Sample(NamedTuple):
    power_w: float
    slope: float


@kernel(allocates=False)
def best_power(line: Line, limit_w: float, current_w: float) -> tuple[float, float]:
    """The best of 0, `current_w`, the limit and each peak below it; and what it adds to the objective.

    The grid runs down from the limit. The link's own gain lies under its tangent at 0, and the victims' loss
    is concave in the power. So once that loss reaches the tangent, no lower power is worth anything.
    """
    best = _value(line, current_w) if current_w > 0.0 else 0.0
    best, best_w = (best, current_w) if best > 0.0 else (0.0, 0.0)
    tangent = line.weight * line.sinr_a_watt
    negligible = 1e-9 * line.weight * min(line.sinr_a_watt * limit_w, 1.0)
    power_w, above = limit_w, _Sample(limit_w, -1.0)
    while True:
        slope, least_loss = _slope(line, power_w)
        if slope > 0.0 >= above.slope:
            peak_w = _peak(line, _Sample(power_w, slope), above)
            value = _value(line, peak_w)
            if value > best:
                best, best_w = value, peak_w
        if not tangent * power_w > max(least_loss + best, negligible):
            return best_w, best
        power_w, above = power_w / _GRID_RATIO, _Sample(power_w, slope)


@kernel(allocates=False)
def _value(line: Line, power_w: float) -> float:
    """What this power adds to the objective, against being off."""
    victims = line.victims
    value = line.weight * np.log1p(line.sinr_a_watt * power_w) - line.price * power_w
    for n in range(line.victim_count):
        signal_w, before_w = victims.signal_w[n], victims.interference_plus_noise_w[n]
        added_w = max(victims.gain[n] * power_w - victims.slack_w[n], 0.0)
        value -= victims.weight[n] * np.log1p(signal_w / before_w * added_w / (before_w + added_w + signal_w))
    return float(value)


@kernel(allocates=False)
def _slope(line: Line, power_w: float) -> tuple[float, float]:
    """The slope of `_value` in log power, and a concave lower bound on the loss. Neither needs a log."""
    victims, sinr, least_loss = line.victims, line.sinr_a_watt * power_w, line.price * power_w
    slope = line.weight * sinr / (1 + sinr) - least_loss
    for n in range(line.victim_count):
        signal_w, before_w = victims.signal_w[n], victims.interference_plus_noise_w[n]
        heard_w, slack_w = victims.gain[n] * power_w, victims.slack_w[n]
        after_w = before_w + max(heard_w - slack_w, 0.0)
        share = victims.weight[n] * signal_w * heard_w / after_w if heard_w > slack_w else 0.0
        slope -= share / (after_w + signal_w)
        least_loss += share / (before_w + signal_w) if slack_w == 0.0 else 0.0
    return slope, least_loss


@kernel(allocates=False)
def _peak(line: Line, rising: _Sample, falling: _Sample) -> float:
    """Where the slope crosses 0 between two samples: two bisections, then mostly secant steps."""
    (low_w, low), (high_w, high) = rising, falling
    for step in range(100):
        if high_w - low_w <= _REFINED_TO * high_w:
            break
        share = 0.5 if step < 2 or step % 4 == 1 else min(max(low / (low - high), 0.02), 0.98)
        middle_w = low_w + share * (high_w - low_w)
        slope = _slope(line, middle_w)[0]
        if slope > 0.0:
            low_w, low = middle_w, slope
        else:
            high_w, high = middle_w, slope
    return low_w + low / (low - high) * (high_w - low_w)
