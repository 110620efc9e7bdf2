"""Doubly linked lists in arrays, for compiled code. Each list is called a chain.

An item is an index into an array of records, `neighbours`, that have the `ITEM_FIELDS`. A chain is a record
that has the `CHAIN_FIELDS`. Many chains can share one array of items, as long as an item is in only one of
them. Adding or removing an item takes constant time, wherever it is in its chain.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Records
from netsim.compiling import kernel

Items = NDArray[np.int32]
NONE = -1  # in place of an item, where there is none
ITEM_FIELDS = (("before", "int32"), ("after", "int32"))
CHAIN_FIELDS = (("first", "int32"), ("last", "int32"), ("length", "int32"))


def record_type(*fields: tuple[str, str]) -> np.dtype[Any]:
    """Records whose fields can be read as attributes, in a kernel and in plain Python alike."""
    return np.dtype((np.record, list(fields)))


def empty_chains(shape: int | tuple[int, ...], dtype: np.dtype[Any]) -> Records:
    chains = np.zeros(shape, dtype)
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
def items(neighbours: Records, chains: Records, index: int) -> Items:
    """The items of `chains[index]`, in order."""
    found, item = np.empty(chains[index].length, dtype=np.int32), chains[index].first
    for k in range(len(found)):
        found[k], item = item, neighbours[item].after
    return found
