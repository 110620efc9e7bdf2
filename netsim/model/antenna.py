"""Steered antennas: both ends of a link point at each other."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from netsim.arrays import Floats, Ints

_ROUNDING = 1e-9  # a direction this near the edge of a flat-top beam is inside it


@dataclass(frozen=True)
class Antenna:
    """The pattern that every node's antenna has, as in a scenario's `[network.antenna]`."""

    beamwidth_deg: float
    gain_dbi: float
    side_lobe_db: float
    pattern: Literal["parabolic", "flat-top"]

    @property
    def peak_gain(self) -> float:
        """The linear gain in the direction in which the antenna points."""
        return float(10 ** (self.gain_dbi / 10))

    def gain(self, angle_deg: Floats) -> Floats:
        """The linear gain at each angle from the direction in which the antenna points."""
        widths = angle_deg / self.beamwidth_deg
        if self.pattern == "parabolic":
            loss_db = np.minimum(12 * widths**2, self.side_lobe_db)  # as in 3GPP TR 38.901
        else:
            loss_db = np.where(widths <= 0.5 + _ROUNDING, 0.0, self.side_lobe_db)
        return 10 ** ((self.gain_dbi - loss_db) / 10)

    def towards_nodes(self, positions: Floats, at: Ints, aimed_at: Ints) -> Floats:
        """(antennas, nodes) The gain towards every node of antennas that are at one node and aim at another.

        A node at the antenna's own place has no direction, and counts as lying in the beam.
        """
        towards = positions - positions[at, None]
        aim = positions[aimed_at, None] - positions[at, None]
        along, across = (aim * towards).sum(axis=2), np.linalg.norm(np.cross(aim, towards), axis=2)
        return self.gain(np.degrees(np.arctan2(across, along + 0.0)))  # adding 0.0 turns -0.0 into 0.0

    def coupling(self, positions: Floats, tx: Ints, rx: Ints) -> Floats:
        """(links, links) What the two antennas multiply the gain from link k's sender to l's receiver by.

        It is 1 where these are one node, since a node hears itself with no antenna.
        """
        sending, receiving = self.towards_nodes(positions, tx, rx), self.towards_nodes(positions, rx, tx)
        both = sending[:, rx] * receiving[:, tx].T
        both[tx[:, None] == rx] = 1.0
        return both
