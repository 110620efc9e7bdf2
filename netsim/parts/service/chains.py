"""Doubly linked lists in arrays, for compiled code. Each list is called a chain.

An item is an index. `neighbours[item]` holds the items before and after it, so many chains can share one
array of neighbours, as long as an item is in only one of them. Adding or removing an item takes constant
time, wherever it is in its chain.
"""

from typing import Any

import numpy as np

from netsim.arrays import Ints, Records
from netsim.compiling import kernel

NONE = -1  # in place of an item, where there is none
NEIGHBOURS = np.dtype((np.record, [("before", np.int32), ("after", np.int32)]))
_CHAIN = np.dtype((np.record, [("first", np.int32), ("last", np.int32), ("length", np.int32)]))


def empty_chains(shape: int | tuple[int, ...]) -> Records:
    chains = np.zeros(shape, _CHAIN)
    chains["first"] = chains["last"] = NONE
    return chains


@kernel(allocates=False)
def insert_after(neighbours: Records, chain: Any, before: int, item: int) -> None:
    """Put an item into a chain after the item `before`, or first if that is NONE."""
    if before == NONE:
        after, chain.first = chain.first, item
    else:
        after, neighbours[before].after = neighbours[before].after, item
    if after == NONE:
        chain.last = item
    else:
        neighbours[after].before = item
    neighbours[item].before, neighbours[item].after = before, after
    chain.length += 1


@kernel(allocates=False)
def append(neighbours: Records, chain: Any, item: int) -> None:
    insert_after(neighbours, chain, chain.last, item)


@kernel(allocates=False)
def remove(neighbours: Records, chain: Any, item: int) -> None:
    before, after = neighbours[item].before, neighbours[item].after
    if before == NONE:
        chain.first = after
    else:
        neighbours[before].after = after
    if after == NONE:
        chain.last = before
    else:
        neighbours[after].before = before
    chain.length -= 1


@kernel
def items(neighbours: Records, chains: Records, index: int) -> Ints:
    """The items of `chains[index]`, in order."""
    found, item = np.empty(chains[index].length, dtype=np.int32), chains[index].first
    for k in range(len(found)):
        found[k], item = item, neighbours[item].after
    return found
