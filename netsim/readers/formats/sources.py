"""From a file of any format to the one table in it that a reader wants."""

import re
from collections.abc import Callable

from netsim.errors import InputError
from netsim.readers.formats.arrays import is_array, read_arrays
from netsim.readers.formats.dialects import K7, read_dialect
from netsim.readers.formats.graphml import read_graphml
from netsim.readers.formats.memory import read_in_memory
from netsim.readers.formats.records import read_records
from netsim.readers.formats.workbook import read_workbook
from netsim.readers.in_memory import InMemory, Source
from netsim.readers.options import TableOptions
from netsim.readers.tables.numbers import is_number
from netsim.readers.tables.table import Table, hint
from netsim.readers.text import decode, read_bytes

_JSON = re.compile(r'\s*+(?://[^\n]*+\s*+)?(?:\{|\[\s*+[\[{\]"\d-])')


def read_tables(source: Source, options: TableOptions) -> list[Table]:
    """Every table in a file, by the format that its content shows. Each is made from a blank one."""
    if isinstance(source, InMemory):
        return [read_in_memory(source, options)]
    data, blank = read_bytes(source), Table(source, options, {"format": "table"})
    if is_array(data):
        tables = read_arrays(data, blank)
    elif data.startswith(b"PK\x03\x04"):
        tables = read_workbook(data, blank)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise blank.error("this is an old .xls or a locked workbook. Save it as plain xlsx or CSV.")
    else:
        text, blank.details["encoding"], guessed = decode(data, source, options.encoding)
        blank.details |= {"encoding_guessed": True} if guessed else {}
        text = re.sub(r"(?m)^```.*", "", text) if "`" in text else text
        if _JSON.match(text) and not K7.match(text[:100_000]):
            tables = read_records(text, blank)
        elif re.match(r"\s*+<[?!a-zA-Z]", text):
            tables = read_graphml(text, blank)
        else:
            tables = [read_dialect(text, blank)]
    if tables := [table for table in tables if table.rows or table.array is not None]:
        return tables
    raise blank.error("there is no table of numbers in it. Check that it was saved or exported in full.")


def passes(test: Callable[[Table], object], table: Table) -> bool:
    try:
        return bool(test(table))
    except InputError:
        return False


def _has_numbers(table: Table) -> bool:
    return table.array is not None or any(is_number(cell) for row in table.rows[:100] for cell in row[:100])


def open_table(source: Source, options: TableOptions, *tests: Callable[[Table], object]) -> Table:
    """The table that `sheet` names, or else the one that is left when each test in turn has narrowed them."""
    tables, sheet = read_tables(source, options), options.sheet
    named = [table for table in tables if table.name == sheet]
    several = sum(table.name not in ("edges", "links", "lines") for table in tables) > 1
    if options.serves_several():  # the sheet may be meant for another file, or another part of this one
        tables = [table for table in named if any(passes(test, table) for test in tests)] or tables
    elif sheet is not None and not named:
        names = ", ".join(filter(None, (table.name for table in tables))) or "none"
        fault = f"`sheet` is {sheet!r}, but no table has that name. It has {names}."
        tables[0].doubt(fault, "Its only table was read.", "Correct or remove the key.", refuse=several)
    else:
        tables = named or tables
    for test in (*tests, _has_numbers):
        if len(tables) > 1:
            tables = [table for table in tables if passes(test, table)] or tables
    if len(tables) > 1:
        listed = [table.name for table in tables[:8]]
        raise tables[0].error(f"`sheet` must be one of {', '.join(listed)}. Set {hint('sheet', *listed)}.")
    tables[0].details |= {"sheet": tables[0].name} if tables[0].name else {}
    tables[0].details |= {"one_of_several_tables": True} if several else {}
    return tables[0]
