"""Distances, the paper's law of path loss, and the gain from a node to itself."""

import numpy as np

from netsim.arrays import Floats

SELF_GAIN = 1 / float(np.finfo(np.float64).eps)  # a node cannot listen while it talks
MIN_DISTANCE_M = 0.1


def self_gain(spreading_gain: float) -> float:
    """The diagonal of the gains. Spreading divides it, so it grows with a gain beyond the paper's 128."""
    return SELF_GAIN * max(1.0, spreading_gain / 128)


def distances(positions: Floats) -> Floats:
    """The distance between every two nodes.

    Parameters
    ----------
    positions : ndarray of shape (nodes, 3)
        In metres.

    Returns
    -------
    ndarray of shape (nodes, nodes)
        In metres.
    """
    squared = np.zeros((len(positions), len(positions)))
    for axis in positions.T:
        squared += np.subtract.outer(axis, axis) ** 2
    return np.sqrt(squared)


def path_gain(distance_m: Floats, exponent: float) -> Floats:
    """gain[i, j] = max(distance, MIN_DISTANCE_M) ** -exponent, with SELF_GAIN on the diagonal."""
    gain = np.maximum(distance_m, MIN_DISTANCE_M) ** -exponent
    np.fill_diagonal(gain, SELF_GAIN)
    return gain
