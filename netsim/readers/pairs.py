"""A value for each ordered pair of nodes, from a matrix or a list: gains, link rates or delivery ratios."""

import math
import re
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.readers.edges import both_ways
from netsim.readers.formats.arrays import is_adjacency
from netsim.readers.formats.records import KEYED
from netsim.readers.formats.sources import open_table
from netsim.readers.in_memory import Source
from netsim.readers.options import ReadOptions
from netsim.readers.tables.columns import find, lacks, named, scale_of, unit_of
from netsim.readers.tables.header import with_header
from netsim.readers.tables.matrix import Matrix, as_matrix, measured
from netsim.readers.tables.names import KINDS, SPELLINGS, meaning
from netsim.readers.tables.numbers import are_ids
from netsim.readers.tables.table import Columns, Row, Table, check_nodes, hint, numbered, quoted
from netsim.readers.tables.units import Unit

_ROLE = re.compile(
    r"(?i)(?<![a-z])(?:(tx|src|source|from|send|transmit)|rx|dst|dest|target|to(?![a-z])|receiv(?:er|ing))"
    r"[a-z]*+(?![ _]?power)"
)
_RECEIVED = re.compile(r"(?i)rss|rsrp|(rx|received).?(power|signal)|(in |\()dbm")
# Words by which a note speaks of where the numbers came from, or of another power.
_ASIDE = re.compile(
    r"(?i)(from|minus|based on) (\w+ )?(rss|rsrp|rx|received)|noise|loss|(tx|transmit).?power\W*(in )?dbm"
)
_IDLE = rf"(?i)(?<![a-z])({SPELLINGS['id'].replace(' ', '|')}|unnamed|matrix|row|col|column|var)s?(?![a-z])"


@dataclass
class Pairs:
    """`value` is in the base unit of its kind, NaN where blank. `pair` is its flat index into `shape`."""

    table: Table
    ids: Row
    pair: Ints
    value: Floats
    quantity: str
    unit: Unit | None
    columns: Columns  # none for a matrix; otherwise the table has a row for each value
    way: str = ""  # whether a matrix runs from row to column, in words
    bands: tuple[int, ...] = ()  # their number, if the file has one matrix for each

    @property
    def shape(self) -> tuple[int, ...]:
        """(nodes, nodes), or (bands, nodes, nodes). The sender comes before the receiver."""
        return (*self.bands, len(self.ids), len(self.ids))

    def ends(self, pair: int) -> tuple[str, str]:
        """The ids of the sender and the receiver at a flat index."""
        *_, tx, rx = np.unravel_index(pair, self.shape)
        return self.ids[tx], self.ids[rx]

    def on_diagonal(self) -> Bools:
        """Which values are from a node to itself."""
        return np.asarray(self.pair % len(self.ids) ** 2 % (len(self.ids) + 1) == 0)

    def means(self) -> tuple[Floats, Ints]:
        """At each flat index, the mean of its values, or NaN if it has none, and their number."""
        given, size = ~np.isnan(self.value), math.prod(self.shape)
        counts = np.bincount(self.pair[given], minlength=size)
        with np.errstate(invalid="ignore"):
            return np.bincount(self.pair[given], self.value[given], size) / counts, counts

    def square(self, values: Floats) -> Floats:
        """The values at each flat index, in `shape`. A link that runs both ways fills its blank reverse."""
        matrix, both = values.reshape(self.shape), np.full(len(values), self.table.key("symmetric"))
        both[self.pair[both_ways(self.table)] if self.columns else []] = True
        reverse = np.isnan(matrix) & both.reshape(self.shape).swapaxes(-1, -2)
        return np.where(reverse, matrix.swapaxes(-1, -2), matrix)


def choose_channel(found: Pairs, channel: int | None) -> None:
    """Blank the values that were measured on any other channel."""
    cells = found.table.column(found.columns["channel"]) if "channel" in found.columns else []
    channels = sorted(set(cells) - {""}, key=lambda name: (len(name), name))
    if channel is not None and not cells:
        found.table.warn("it has no column of channels, so `measured_channel` chose nothing. Remove the key.")
    elif channel is not None:
        if not (chosen := found.table.parse(cells) == channel).any():
            raise found.table.error(f"`measured_channel` is not among its channels: {', '.join(channels)}.")
        found.value[~chosen], channels = np.nan, [str(channel)]
    found.table.details |= {"channels": channels} if channels else {}


def has_pairs(table: Table, quantities: tuple[str, ...]) -> bool:
    return {"tx", "rx"} < find(with_header(table), ("tx", "rx", *quantities), strict=False).keys()


def read_pairs(
    source: Source, options: ReadOptions, quantities: tuple[str, ...], key: str, *more: str
) -> Pairs:
    """The first of `quantities` that the file has, and `more` columns beside it. `key` settles its unit."""
    table = open_table(
        source,
        options,
        lambda table: table.array is not None or has_pairs(table, quantities) or as_matrix(table),
        lambda table: has_pairs(table, ("directed",)),
        lambda table: table.array is None or not is_adjacency(table.array),
        lambda table: table.has_bands() == ("gain" in quantities),
    ).whole()
    if not _is_called_a_list(table) and (matrix := as_matrix(table)):
        if options.columns and not options.serves_several():
            table.warn("it was read as a matrix, which has no use for `columns`. Remove the key.")
        return _from_matrix(table, matrix, quantities, key)
    table, wanted = with_header(table), ("tx", "rx", *quantities, *more)
    columns, given = find(table, wanted), named(table, wanted)
    if not (table.header or columns) and table.width() == 3:
        senders, receivers = table.column(0), table.column(1)
        # In a file, an id such as 1.10 is text. In an array it is a measured value.
        if are_ids(senders + receivers) or (set(senders) == set(receivers) and not table.is_in_memory()):
            columns = {"tx": 0, "rx": 1, "value": 2}
    quantity = min([*filter(columns.__contains__, quantities), quantities[0]], key=lambda n: n not in given)
    if not {"tx", "rx", quantity} <= columns.keys():
        raise lacks(table, "the pairs (nor is this a square matrix)", columns, ["tx", "rx", quantity])
    columns = {name: at for name, at in columns.items() if name == quantity or name not in quantities}
    scale, unit = scale_of(table, columns[quantity], KINDS[quantities[0]], key)
    value = measured(table, table.column(columns[quantity])) * scale
    ends = list(zip(table.column(columns["tx"]), table.column(columns["rx"]), strict=True))
    ended = np.array(list(map(all, ends)))
    if table.details["format"] != "k7":  # there, a blank end stands for all of a node's neighbours
        table.require(ended | np.isnan(value), "a node's id is blank. Give both ends of each pair.")
    table.details |= {"rows": len(value), "blank_values": int(np.isnan(value).sum())}
    table.details |= {"skipped_rows": int((~ended).sum()), "named": True}
    table.keep(ended)
    names = table.ids([end for both in ends if all(both) for end in both])
    index = {name: at for at, name in enumerate(dict.fromkeys(names))}
    check_nodes(table.path, len(index))
    tx, rx = np.array([index[name] for name in names], dtype=np.int64).reshape(-1, 2).T
    return Pairs(table, list(index), tx * len(index) + rx, value[ended], quantity, unit, columns)


def _is_called_a_list(table: Table) -> bool:
    """Whether `columns` names a column of senders that this table may have."""
    given = table.options.columns or ()
    if isinstance(given, dict):
        titles = {cell.casefold() for row in [table.header or [], *table.rows[:20]] for cell in row[:100]}
        return "tx" in given and given["tx"].casefold() in titles
    return bool(table.rows) and "tx" in (meaning(name)[0] for name in given)


def _rows_role(corner: str, notes: list[str]) -> str | None:
    """Whether rows are "tx" or "rx". A corner names theirs first, as in `from/to`; a title, the columns'."""
    for text in (corner, *notes):
        axis = re.search(r"(?i)\b(?:(row)|col)\w*\W+(?:(?:are|is|the|a)\s+)*", text)
        if axis and (role := _ROLE.match(text, axis.end())):
            return "tx" if bool(role[1]) == bool(axis[1]) else "rx"
        if role := _ROLE.search(text) if text is corner else _ROLE.fullmatch(text):
            across = text is not corner or re.match(r"(?i)\W*(col|→.*↓)", text[role.end() :])
            return "tx" if bool(role[1]) != bool(across) else "rx"
    return None


def _is_titled_as_power(table: Table) -> bool:
    """Whether a title says that a matrix holds received power. One that only mentions it brings a warning."""
    notes = [note for note in table.said() if _RECEIVED.search(note)]
    if not notes or "gain" in " ".join(table.said()).lower() or table.key("gain_units"):
        return False
    if table.key("measured_tx_power_dbm") is not None or not all(map(_ASIDE.search, notes)):
        return True
    mend = 'If it holds received power, set `measured_tx_power_dbm`. If not, set `gain_units = "db"`.'
    table.warn(f"{quoted(notes[0])} speaks of power, but the matrix was read as gains. {mend}")
    return False


def _from_matrix(table: Table, matrix: Matrix, quantities: tuple[str, ...], key: str) -> Pairs:
    values, ids, corner, titles = matrix
    if values.ndim == 3 and "gain" not in quantities:
        raise table.error("it holds one matrix for each band, and only `gains` takes that. Give one matrix.")
    table.notes += [(0, title) for title in titles]
    rows = table.key("matrix_rows") or _rows_role(corner, table.said())
    title = re.sub(_IDLE, "", _ROLE.sub("", "" if corner == KEYED else corner))
    title = re.sub(r"^(?=[(\[])", "value ", re.sub(r"^(_|[^\w(\[])+", "", title))
    quantity = meaning(title)[0]
    mend = f"Say whether its rows transmit or receive, with {hint('matrix_rows', 'tx', 'rx')}."
    if corner == KEYED and not rows and not np.array_equal(values, values.T, equal_nan=True):
        raise table.error(f"pandas writes a matrix either way round; take the inner keys as rows. {mend}")
    if quantity not in quantities:
        if re.search(r"[^\W\d_]{2}", title) and not table.key("matrix_rows"):
            fault = f"cannot place {quoted(corner)} in the matrix's corner."
            reading = (
                f"It was taken as a label, and the rows as {'receivers' if rows == 'rx' else 'senders'}."
            )
            table.doubt(fault, reading, mend, refuse=key != "gain_units" or bool(_RECEIVED.search(corner)))
            title = ""
        quantity = "rssi" if key == "gain_units" and _is_titled_as_power(table) else "value"
    unit = unit_of(table, title, KINDS[quantities[0]], key)
    values = (values.swapaxes(-1, -2) if rows == "rx" else values) * (unit.size if unit else 1)
    form = f"matrix ({table.details['format']})".replace("table", "text")
    table.details |= {"format": form, "named": bool(ids)}
    ids = ids or numbered(values.shape[-1])
    way = ", from column to row" if rows == "rx" else ", from row to column"
    way += "" if table.details["named"] else ", with no ids"
    return Pairs(
        table, ids, np.arange(values.size), values.ravel(), quantity, unit, {}, way, values.shape[:-2]
    )
