"""The compiled loop of the branch and bound: the best box first, and depth first once memory is full."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.toolkit import Floats, Ints, kernel
from policies.solvers.active import Active, cross_gain, enforce_limits, interference_cost, objective
from policies.solvers.branch.bounds import linear_bound, shared_port_bound
from policies.solvers.branch.box import (
    Box,
    Ranges,
    bound_ranges,
    contract,
    empty_ranges,
    one_port_a_sender,
    still_on,
)
from policies.solvers.vectors import assign

DEPTH_FIRST = 1e12  # a key above every bound, which puts a new box at the top of the heap
TOTALS_FIRST = 3.0  # a narrow total narrows all of its links, so its share of the error counts more
SKEW = 0.4  # of the point at which a side is split: 0 is the arithmetic mean, 0.5 the geometric

PROGRESS = np.dtype(
    [
        ("open", np.int64),  # boxes
        ("used", np.int64),  # slots, ever
        ("boxes", np.int64),  # made in all
        ("best", np.float64),  # the highest objective found
        ("closed", np.float64),  # the highest bound of a box that was closed for its bound
    ]
)


class Relays(NamedTuple):
    """The half-duplex nodes at which the search branches on whether they send or receive.

    Where a node hears on the bands that it does not send on, each of its bands is a relay of its own.
    """

    number: int  # of relays
    sending: Ints  # (links,) the relay from which each link leaves, or `number` if none
    receiving: Ints  # (links,) the relay at which it ends, or `number`


class Tree(NamedTuple):
    """The boxes still open, in a heap, and the best point so far."""

    lo: Floats  # (slots, sides)
    hi: Floats
    bound: Floats  # (slots,), 0 where the slot is free
    key: Floats  # (slots,), the heap's order
    split: Ints  # (slots,), the side to split next, or -1 - relay to choose whether it sends or receives
    at: Floats  # (slots,), where to split it
    heap: Ints  # (slots,), the open slots, then the free ones
    progress: NDArray[Any]  # (1,), of PROGRESS
    power: Floats  # (links,)
    relays: Relays
    limit: Floats  # (sides,), as in every box
    near_limit: Floats


@kernel
def _undecided_relay(net: Active, relays: Relays) -> int:
    """The relay with most weight at stake among those that may still both send and receive, or -1."""
    sends, receives = np.zeros(relays.number + 1), np.zeros(relays.number + 1)
    for k in range(len(net.link)):
        sends[relays.sending[net.link[k]]] += net.weight[k]
        receives[relays.receiving[net.link[k]]] += net.weight[k]
    chosen, most = -1, 0.0
    for relay in range(relays.number):
        if min(sends[relay], receives[relay]) > most:
            chosen, most = relay, min(sends[relay], receives[relay])
    return chosen


@kernel(allocates=False)
def _scale_is_fixed(box: Box) -> bool:
    """Whether some sender is known to be near a limit, which fixes the scale of all powers."""
    fixed = False
    for side in range(len(box.lo)):
        fixed |= box.lo[side] >= box.near_limit[side]
    return fixed


@kernel
def _choose_split(net: Active, box: Box, ranges: Ranges) -> tuple[int, float]:
    """The side that causes most of the error in a box's bound, and where to split it. The side is -1 if none.

    The bound errs on a link by the rate that interference could take from it. That error is shared between
    the link's own power and its interferers. Each error also has a span: the error times the nats over which
    it arises, which sets the point of the split. Until the scale is fixed, the split asks whether one sender
    is near its limit.
    """
    links, fixed = len(net.link), _scale_is_fixed(box)
    own_error, own_span = np.zeros(links), np.zeros(links)  # from the link's own power
    heard_error, heard_span = np.zeros(links), np.zeros(links)  # for each watt of interference that it hears
    caused_error, caused_span = np.empty(links), np.empty(links)  # at the others, for each watt that it sends
    for k in range(links):
        low, high = ranges.interference_lo[k], ranges.interference_hi[k]
        if box.hi[k] > 0.0 and high > low:
            weak, strong = net.signal_gain[k] * box.lo[k], net.signal_gain[k] * box.hi[k]
            u, v = np.log1p((strong - weak) / (low + weak)), np.log1p((high - low) / low)
            error = net.weight[k] * np.log1p(strong / (high + strong) * (high - low) / low) / (u + v)
            own_error[k], heard_error[k] = error * u, error * v / (high - low)
            own_span[k], heard_span[k] = own_error[k] * u, heard_error[k] * v
    interference_cost(net, heard_error, caused_error)
    interference_cost(net, heard_span, caused_span)
    side, most, nats = -1, -1.0, 0.0
    for s in range(len(box.lo)):
        width, error, span, i = box.hi[s] - box.lo[s], 0.0, 0.0, s - links
        if width <= 0.0 or not (fixed or box.hi[s] >= box.near_limit[s]):
            continue
        if i < 0:
            error, span = own_error[s] + caused_error[s] * width, own_span[s] + caused_span[s] * width
        elif fixed and (net.first_link[i + 1] - net.first_link[i] == 1 or not one_port_a_sender(net)):
            continue  # this total tells nothing about the interference that its links do not tell
        else:
            for k in range(links):
                if net.ports.sender[k] != i:
                    heard_w = TOTALS_FIRST * cross_gain(net.ports, net.first_link[i], k) * width
                    error += heard_w * heard_error[k]
                    span += heard_w * heard_span[k]
        if error > most:
            side, most, nats = s, error, span / error if error > 0.0 else 0.0
    lo, hi = box.lo[side], box.hi[side]
    if lo > 0.0:
        nats = min(nats, np.log(hi / lo))
    return side, lo + (hi - lo) / (1.0 + np.exp(SKEW * nats)) if fixed else box.near_limit[side]


@kernel
def _examine(whole: Active, tree: Tree, slot: int, bound: float, enough: float) -> float:
    """Shrink and bound a new box, try a point of it, and plan its split. Returns 0 if it holds no maximiser.

    Every relay is decided before any shrinking, because that removes links and so changes the KKT conditions.
    """
    stored, progress = Box(tree.lo[slot], tree.hi[slot], tree.limit, tree.near_limit), tree.progress[0]
    net, box = still_on(whole, stored)
    links, relay = len(net.link), _undecided_relay(net, tree.relays)
    ranges, point = empty_ranges(links), np.empty(links)
    for _ in range(6):
        if not bound_ranges(net, box, ranges):
            return 0.0
        cut = contract(net, box, ranges) if relay < 0 else 0.0
        if cut == np.inf:
            return 0.0
        if cut < 0.2:
            break
    bound, fixed, shared = min(bound, linear_bound(net, box, ranges, point)), _scale_is_fixed(box), False
    for k in range(1, links):
        shared |= net.ports.sender[k] == net.ports.sender[k - 1]
    for direction in range(int(shared) if fixed else 2):
        if bound > enough:
            bound = min(bound, shared_port_bound(net, box, ranges, direction == 0, 4 if fixed else 20))
    if bound <= enough:
        return bound

    enforce_limits(net, point)
    value = objective(net, point, np.empty(links))
    if value > progress["best"]:
        progress["best"] = value
        tree.power[:] = 0.0
        for k in range(links):
            tree.power[net.link[k]] = point[k]

    if relay >= 0:
        tree.split[slot] = -1 - relay
        return bound
    side, tree.at[slot] = _choose_split(net, box, ranges)
    for s in range(len(box.lo)):
        place = net.link[s] if s < links else len(whole.link) + s - links
        stored.lo[place], stored.hi[place] = box.lo[s], box.hi[s]
        if s == side:
            tree.split[slot] = place
    return bound if side >= 0 else 0.0  # with no side left, it was the one point just tried


@kernel(allocates=False)
def _pop(tree: Tree) -> int:
    """Take the top of the heap, which leaves its slot the first free one."""
    heap, size = tree.heap, tree.progress[0]["open"] - 1
    top, moved, hole = heap[0], heap[size], 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        if child + 1 < size and tree.key[heap[child + 1]] > tree.key[heap[child]]:
            child += 1
        if tree.key[heap[child]] <= tree.key[moved]:
            break
        heap[hole], hole = heap[child], child
    heap[hole], heap[size], tree.progress[0]["open"] = moved, top, size
    return int(top)


@kernel
def advance(net: Active, tree: Tree, tolerance: float, steps: int) -> None:
    """Split up to `steps` boxes. Close those worth at most the best point plus `tolerance`."""
    heap, progress, slots = tree.heap, tree.progress[0], len(tree.heap)
    for _ in range(steps):
        if progress["open"] == 0 or progress["open"] == slots:
            return
        top = _pop(tree)
        bound, side, at = tree.bound[top], tree.split[top], tree.at[top]
        tree.bound[top] = 0.0
        if bound <= progress["best"] + tolerance:
            progress["closed"] = max(progress["closed"], bound)
            continue
        parent_lo, parent_hi = tree.lo[top].copy(), tree.hi[top].copy()
        for upper in range(2 if progress["boxes"] else 1):
            if progress["open"] == progress["used"]:
                heap[progress["used"]] = progress["used"]
                tree.bound[progress["used"]] = 0.0
                progress["used"] += 1
            slot = heap[progress["open"]]
            lo, hi = tree.lo[slot], tree.hi[slot]
            assign(lo, parent_lo)
            assign(hi, parent_hi)
            if progress["boxes"] == 0:
                pass  # the root is examined whole
            elif side < 0:
                silenced = tree.relays.receiving if upper else tree.relays.sending
                for k in range(len(net.link)):
                    if silenced[k] == -1 - side:
                        hi[k] = 0.0
            elif upper:
                lo[side] = at
            else:
                hi[side] = np.nextafter(at, 0.0) if at == tree.near_limit[side] else at
            progress["boxes"] += 1
            enough = progress["best"] + tolerance
            new_bound = _examine(net, tree, slot, bound, enough)
            if new_bound <= enough:
                progress["closed"] = max(progress["closed"], new_bound)
                continue
            tree.bound[slot] = new_bound
            tree.key[slot] = new_bound if progress["open"] < 0.9 * slots else DEPTH_FIRST + progress["boxes"]
            hole = progress["open"]
            while hole > 0 and tree.key[heap[(hole - 1) // 2]] < tree.key[slot]:
                heap[hole], hole = heap[(hole - 1) // 2], (hole - 1) // 2
            heap[hole] = slot
            progress["open"] += 1
