"""A whole slot against earlier commits, in scenarios that use no bands, beams or duplex."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.common import Row, row
from benchmarks.side_by_side import RELEASE, compare_slots

# The release has a Numba compiler of its own, so a ratio to it mixes the cost of giving that up with the cost
# of later features. This is the first commit on stock Numba, and it has no bands, beams or duplex.
BEFORE_BANDS = "393c972"
# A scenario, the keys to change, and the slots of a turn.
_CASES: dict[str, tuple[str, dict[str, Any], int]] = {
    "a slot of paper-3": ("paper-3", {}, 50),
    "a planned slot of mesh": ("mesh", {"weights": "planned"}, 40),
}
_TURNS = 201


def rows() -> Iterator[Row]:
    for what, (scenario, changes, slots) in _CASES.items():
        released = compare_slots(scenario, changes, slots=slots, turns=_TURNS)
        yield released.row(f"{what}: times {RELEASE}", most=1.2)
        if not changes:  # a plan is a heuristic's answer, which may improve between releases
            change = np.abs(np.divide(released.our_results, released.their_results) - 1).max()
            yield row(f"{scenario}: most relative change in backlog since {RELEASE}", change, most=1e-6)
        before = compare_slots(scenario, changes, slots=slots, turns=_TURNS, commit=BEFORE_BANDS)
        yield before.row(f"{what}: times {BEFORE_BANDS}, before bands and beams", most=1.05)
