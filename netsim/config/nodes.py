"""The nodes of `[network]`, gathered from inline values, a random layout and files."""

import warnings
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from netsim import readers
from netsim.arrays import Floats, Ints
from netsim.config.tables import NetworkTable
from netsim.errors import InputError, NetsimWarning, suggest
from netsim.limits import MAX_GAIN
from netsim.model.movement import Waypoints
from netsim.model.streams import Stream
from netsim.readers.coordinates import looks_like_degrees
from netsim.readers.gains import AdjacencyError
from netsim.readers.results import Details, Rows
from netsim.readers.tables.table import numbered
from netsim.readers.tables.units import parse_unit


@dataclass
class Nodes:
    ids: tuple[str, ...] = ()
    positions: Floats | None = None
    gain: Floats | None = None  # measured: (nodes, nodes) or (bands, nodes, nodes), with a diagonal of 0
    diagonal_given: bool = False  # whether `gains` had a non-zero diagonal
    noise_w: Floats | None = None  # measured; NaN where unknown
    edges: Ints | None = None
    waypoints: Waypoints | None = None
    tracks: tuple[Floats, ...] = ()  # each node's waypoints, as rows of (seconds, x, y, z)
    details: dict[str, object] = field(default_factory=dict)  # how each file was read, by its key

    @cached_property
    def _index(self) -> dict[str, int]:
        return {node: index for index, node in enumerate(self.ids)}

    def find(self, node: str) -> int:
        """The index of a node, from its id or from "leftmost" or "rightmost"."""
        if node in self._index:
            return self._index[node]
        if node not in ("leftmost", "rightmost"):
            raise InputError(f"no node has the id {node!r}. {suggest(node, self.ids)}")
        if self.positions is None:
            raise InputError(f"{node!r} needs positions, and this network has none. Give a node's id.")
        places = zip(self.positions.tolist(), self.ids, strict=True)
        return self._index[(min(places) if node == "leftmost" else max(places))[1]]

    def matched(self, key: str, rows: Rows, details: Details) -> Rows:
        """A reader's rows under these nodes' ids. A matrix with no ids of its own follows their order."""
        numbers = numbered(int(str(details["nodes"])))
        by_number = set(self.ids) <= set(numbers) or (
            len(numbers) < len(self.ids) and set(numbers) <= set(self.ids)
        )
        if details["named"] or by_number:
            return rows
        if len(numbers) != len(self.ids):
            fault = f"has {len(numbers)} nodes and no ids, and the network has {len(self.ids)}"
            raise InputError(f"the matrix of {key} {fault}. Make them agree.")
        own = dict(zip(numbers, self.ids, strict=True))
        return [(own[tx], own[rx], value) for tx, rx, value in rows]


def gather(table: NetworkTable, seed: int) -> Nodes:
    nodes = _place(table, seed)
    try:
        if table.gains is not None:
            _add_gains(nodes, table)
    except AdjacencyError:
        if table.links != "listed" or nodes.positions is None:
            raise
        _add_edges(nodes, table, len(nodes.positions))
    _check_sheet(nodes, table)
    count = nodes.gain.shape[-1] if nodes.gain is not None else len(nodes.positions)  # type: ignore[arg-type]
    if table.ids is not None:
        if nodes.ids:
            raise InputError("ids names inline or random nodes, but the file has its own ids. Remove it.")
        if len(table.ids) != count:
            raise InputError(f"ids has {len(table.ids)} entries for {count} nodes. Give one a node.")
        if twice := [node for node, times in Counter(table.ids).items() if times > 1]:
            raise InputError(f"ids holds the duplicate {twice[0]!r}. Give each node its own.")
    nodes.ids = table.ids or nodes.ids or tuple(str(index + 1) for index in range(count))
    if count < 2:
        raise InputError(f"there are too few nodes ({count}). Give at least two.")
    return nodes


def _check_sheet(nodes: Nodes, table: NetworkTable) -> None:
    """With several files, or none, no one reader can tell that `sheet` names nothing."""
    files = [file for file in nodes.details.values() if isinstance(file, dict)]
    read_later = len(table.data_keys()) > len(files)
    if not table.sheet or read_later or len(files) == 1 or any(f.get("sheet") == table.sheet for f in files):
        return
    message = f"sheet is {table.sheet!r}, but no file has a table of that name that fits. Correct it."
    if any(file.get("one_of_several_tables") for file in files):
        raise InputError(message)
    warnings.warn(f"network.{message}", NetsimWarning, stacklevel=2)


def _place(table: NetworkTable, seed: int) -> Nodes:
    if table.random is not None:
        rng = Stream.LAYOUT.of(seed if table.random.seed is None else table.random.seed)
        points = rng.uniform(0, table.random.side_m, (table.random.nodes, 2))
        return Nodes(positions=np.c_[points[points[:, 0].argsort()], np.zeros(len(points))])
    if table.movement is not None:
        moving = readers.read_movement(Path(table.movement), table)
        waypoints = Waypoints(moving.waypoints)
        details: dict[str, object] = {"movement": moving.details}
        return Nodes(
            moving.ids, waypoints.at(0.0), waypoints=waypoints, tracks=moving.waypoints, details=details
        )
    if source := table.source_of("positions"):
        layout = readers.read_positions(source, table)
        takes_ids = table.ids and not layout.named and not layout.details["skipped"]
        return Nodes(
            () if takes_ids else layout.ids,
            layout.positions,
            edges=layout.edges,
            details={"positions": layout.details},
        )
    if isinstance(table.positions, tuple):
        points = np.array([(*point, 0.0)[:3] for point in table.positions]).reshape(-1, 3)
        if not table.units and table.gains is None and len(points) > 1 and looks_like_degrees(points[:, :2]):
            message = (
                "network.positions are read as metres, and the network is about a metre wide or less. For "
                'degrees, use a file with the header lat,lon. Otherwise set units = "m" or "km".'
            )
            warnings.warn(message, NetsimWarning, stacklevel=2)
        unit = parse_unit(table.units or "m", ("length",))
        return Nodes(positions=points * (unit.size if unit else 1))
    return Nodes()


def _add_gains(nodes: Nodes, table: NetworkTable) -> None:
    named: tuple[str, ...] = ()
    if source := table.source_of("gains"):
        measured = readers.read_gains(source, table)
        gain, nodes.noise_w, nodes.details["gains"] = measured.gain.copy(), measured.noise_w, measured.details
        named = measured.ids if measured.named else ()
        nodes.diagonal_given = "diagonal_given" in measured.details
    else:
        gain, nodes.diagonal_given = _inline_gains(table.gains if isinstance(table.gains, tuple) else ())
    if named and nodes.ids:
        row = {node: index for index, node in enumerate(named)}
        unplaced = set() if table.skip_unplaced else set(named) - set(nodes.ids)
        if strays := sorted(unplaced | (set(nodes.ids) - set(named))):
            raise InputError(
                f"node {strays[0]!r} is in only one of positions and gains ({len(strays)} such). Make "
                "their ids agree, or leave out nodes that have no position with skip_unplaced = true."
            )
        order = [row[node] for node in nodes.ids]
        nodes.details["skipped_unplaced"] = len(named) - len(order)
        gain = gain[np.ix_(order, order)]
        nodes.noise_w = None if nodes.noise_w is None else nodes.noise_w[order]
    elif nodes.positions is not None and len(nodes.positions) != gain.shape[-1]:
        raise InputError(
            f"gains has {gain.shape[-1]} nodes and positions {len(nodes.positions)}. Make them agree."
        )
    nodes.ids, nodes.gain = nodes.ids or named, gain


def _add_edges(nodes: Nodes, table: NetworkTable, count: int) -> None:
    """A matrix of 0 and 1 lists links. Without ids of its own, it follows the order of the positions."""
    source = table.source_of("gains")
    assert source is not None
    file = readers.read_link_rates(source, table)
    ids = (nodes.ids or table.ids) if file.details["named"] else None
    index = {node: at for at, node in enumerate(ids or map(str, range(1, count + 1)))}
    if file.details["nodes"] != count or any({tx, rx} - index.keys() for tx, rx, _ in file.rows):
        raise InputError("the matrix of links in gains has other nodes than positions. Make them agree.")
    nodes.edges = np.array([(index[tx], index[rx]) for tx, rx, on in file.rows if on], dtype=np.int64)
    nodes.details["gains"] = file.details


def _inline_gains(given: tuple[Any, ...]) -> tuple[Floats, bool]:
    """One matrix or one for each band, with a diagonal of 0, and whether another diagonal was given."""
    banded = bool(given and given[0] and isinstance(given[0][0], tuple))
    matrices = given if banded else (given,)
    count = len(matrices[0])
    if any(len(matrix) != count or any(len(row) != count for row in matrix) for matrix in matrices):
        mend = f"Give each of its {count} rows {count} values."
        if banded:
            mend = "For several bands, give it the shape (bands, nodes, nodes)."
        raise InputError(f"gains is not square. {mend}")
    gain = np.array(matrices, dtype=np.float64).reshape(len(matrices), count, count)
    gain, own = gain if banded else gain[0], np.arange(count)
    diagonal_given = bool(np.nan_to_num(gain[..., own, own]).any())
    gain[..., own, own] = 0.0
    if len(bad := np.argwhere(~((gain >= 0) & (gain <= MAX_GAIN)))):
        place = "".join(f"[{index}]" for index in bad[0])
        raise InputError(
            f"gains{place} is {gain[*bad[0]]}. Give linear gains, 10 ** (dB / 10), from 0 to {MAX_GAIN:g}."
        )
    return gain, diagonal_given
