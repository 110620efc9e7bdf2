"""What the readers return. `details` says what was understood, in values that JSON can hold."""

from dataclasses import dataclass

from netsim.arrays import Floats, Ints

Details = dict[str, object]
Rows = list[tuple[str, str, float]]  # a sender, a receiver and their link's value


@dataclass(frozen=True, eq=False)
class Layout:
    """Nodes in the file's order. positions: (nodes, 3) metres. edges: (edges, 2) directed index pairs.

    `named` is false if the file has no ids, so that its rows were numbered from 1.
    """

    ids: tuple[str, ...]
    positions: Floats
    edges: Ints | None
    named: bool
    details: Details


@dataclass(frozen=True, eq=False)
class Gains:
    """gain[tx, rx]: (nodes, nodes) or (bands, nodes, nodes), linear, 0 where unlisted.

    noise_w: (nodes,), NaN where unknown. `named` is false for a bare matrix, whose ids are 1 to N.
    """

    ids: tuple[str, ...]
    gain: Floats
    noise_w: Floats | None
    named: bool
    details: Details


@dataclass(frozen=True, eq=False)
class Movement:
    """For each node, rows of (t_s, x, y, z) in time order.

    A node moves in straight lines between its waypoints, and rests before the first and after the last.
    """

    ids: tuple[str, ...]
    waypoints: tuple[Floats, ...]
    details: Details


@dataclass(frozen=True, eq=False)
class Traffic:
    """cumulative[k] packets are offered before the time edges[k], in slots. Both start at 0."""

    edges: Floats
    cumulative: Floats
    details: Details


@dataclass(frozen=True, eq=False)
class LinkRates:
    """Rows of (tx, rx, rate), one way each. Rates are in bit/s if `bps`, and otherwise packets a slot."""

    rows: Rows
    bps: bool
    details: Details


@dataclass(frozen=True, eq=False)
class DeliveryRatios:
    """Rows of (tx, rx, ratio), one way each, with ratios from 0 to 1. Other pairs have none in the file."""

    rows: Rows
    details: Details
