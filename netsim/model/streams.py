"""The independent random streams of one seed, so that every policy meets the same traffic and channel."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The numbers are part of every stored result: never change one."""

    ARRIVALS = 0
    POLICY = 1
    FADING = 2
    LAYOUT = 3
    SHADOWING = 4
    MOVEMENT = 5
    WEIGHTS = 6
    LOSSES = 7

    def of(self, seed: int, index: int = 0) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(self.value, index)))
