"""What a policy's author should know, though it is no fault while a scenario keeps to its defaults."""

from collections.abc import Iterable, Mapping

import numpy as np

from analysis.checks.asking import Answer, Ask, Fault
from analysis.checks.cases import PRICE, cases, rescaled
from analysis.checks.optima import check_upper_bounds

_SCALES = 2.0**-7, 2.0**7  # powers of 2 leave even the rounding as it was
_TRIED_UNDER_EACH_KEY = ("relays", "strong interference", "node limits")


def units_note(ask: Ask, needs: tuple[str, ...], answered: Mapping[str, list[Answer]]) -> dict[str, str]:
    """A note, unless each case gets the same powers, and rescaled rates, when packets are rescaled."""
    for name, usual in answered.items():
        for scale in _SCALES:
            try:
                pairs = zip(usual, ask(rescaled(cases(needs)[name], scale)), strict=True)
                same = all(first.matches(second, rtol=1e-6, rate_factor=scale) for first, second in pairs)
            except Fault:
                same = False
            if not same:
                return {
                    "network.rate_scale": f"On {name}, the answer changed when network.rate_scale and the "
                    f"queues were both multiplied by {scale:g}, so results depend on the unit of packets. "
                    "Divide weights, queues and rates by problem.network.rate_scale before you compare them "
                    "with a constant."
                }
    return {}


def key_notes(ask: Ask, needs: tuple[str, ...], keys: Iterable[str]) -> dict[str, str]:
    """A note for each of `keys` that the policy does not honour, which says what to mend."""
    notes = {}
    for key in keys:
        try:
            for name in _TRIED_UNDER_EACH_KEY:
                if name in cases((*needs, key)):
                    _try_key(ask, needs, key, name)
        except Fault as fault:
            notes[key] = f'Under {key}: {fault}\nHonour that key, or give the class refuses = ("{key}",).'
    return notes


def _try_key(ask: Ask, needs: tuple[str, ...], key: str, name: str) -> None:
    answers = ask(cases((*needs, key))[name])
    check_upper_bounds(answers, name, (*needs, key))
    if key == PRICE and any(answer.objective < 0 for answer in answers):
        pairs = zip(answers, ask(cases(needs)[name]), strict=True)
        if all(np.array_equal(priced.power_w, free.power_w) for priced, free in pairs):
            raise Fault(
                "the powers did not change, though they cost more than they earn. Read problem.power_price."
            )
