"""Text formats that are a table once their frame is taken off: k7, TSPLIB, TOSSIM and MATLAB's display."""

import re
from dataclasses import replace

import numpy as np

from netsim.readers.tables.delimited import read_delimited
from netsim.readers.tables.numbers import is_number
from netsim.readers.tables.table import Table, check_size, first

K7 = re.compile(r'\s*+"?\{(?=[^\n]*\})[^\n]*+(?=\s*+[^\n{\[]*src)')  # a line of JSON above a CSV header
_PLAIN = re.compile(r"-?\d+\.?\d*(e[-+]\d+)?")
NS2_MOVE = re.compile(r"\bsetdest\b|\bset\s++[XYZ]_")


def read_dialect(text: str, blank: Table) -> Table:
    """What is taken off leaves empty lines, so that messages give the file's own line numbers."""
    head = text[:100_000]
    if "$" in text and NS2_MOVE.search(text):  # commands, which movement.py follows
        check_size(blank.path, text.count("\n"))
        return blank.sheet("ns-2", "", "line", [[line.strip()] for line in text.split("\n")])
    if k7 := K7.match(head):
        blank.notes += [(0, part) for part in re.findall(r'"tx.?power":[^,]*', k7[0])]
        text, blank.details["format"] = "\n" * k7[0].count("\n") + text[k7.end() :], "k7"
    elif kind := re.search(r"(?m)^ *EDGE_WEIGHT_TYPE *: *(\w+)", head):
        nodes = re.search(r"NODE_COORD_SECTION\W*?\n([-+.\deE\s]*\n|[-+.\deE\s]+$)", text)
        if not nodes or kind[1].startswith("GEO"):
            raise blank.error(f"this is TSPLIB of the type {kind[1]}, with no plain coordinates. Convert it.")
        if not re.fullmatch(r"(EUC|CEIL)_[23]D", kind[1]):
            blank.warn(f"this is TSPLIB of the type {kind[1]}, but distances are taken along straight lines.")
        text, blank.details["format"] = "\n" * text.count("\n", 0, nodes.start(1)) + nodes[1], "TSPLIB"
    elif re.search(r"(?m)^ *(\d\.\d+e[-+]\d+ +\*|Columns? \d+( (through|and) \d+)?:?) *$", head):
        return _matlab_display(text, blank)
    table = read_delimited(text, blank)
    heads = [row[0].lower() for row in table.rows[:100] if len(row) in (3, 4) and is_number(row[-1])]
    return _tossim(table.whole()) if {"gain", "noise"} & set(heads) else table


def _matlab_display(text: str, blank: Table) -> Table:
    """A common factor may stand above the numbers, and a wide matrix comes in runs of columns."""
    table, factor, at = replace(blank.sheet("MATLAB display", "", "line"), delimiter=" "), 1.0, 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if common := re.fullmatch(r"(\d\.\d+e[-+]\d+) +\*", line):
            factor = float(common[1])
        elif line.startswith("Column"):
            at = 0
        elif line.endswith("=") and table.rows:
            raise table.error(f"a second variable starts on line {number}. Keep one in a file.")
        elif line.endswith("=") or line.startswith(">>"):
            table.notes.append((0, line))
        elif line:
            if at == len(table.rows):
                table.rows.append([])
                table.lines.append(number)
            table.rows[at] += [
                f"{float(c) * factor:.15g}" if _PLAIN.fullmatch(c) else c for c in line.split()
            ]
            at += 1
    return table


def _tossim(table: Table) -> Table:
    """`gain TX RX dB` is a pair, and `noise NODE dBm VARIANCE` pairs the node with itself."""
    start = first([row[0].lower().startswith(("gain", "noise")) and is_number(row[-1]) for row in table.rows])
    table.keep(np.arange(len(table.rows)) >= start)  # below any titles
    forms = [(row[0].lower(), len(row)) in (("gain", 4), ("noise", 3), ("noise", 4)) for row in table.rows]
    table.require(forms, "expected `gain TX RX dB` or `noise NODE dBm VARIANCE`. Correct the line.")
    rows = [row[1:] if row[0].lower() == "gain" else [row[1], row[1], "", row[2]] for row in table.rows]
    table.details["format"] = "TOSSIM"
    return replace(table, rows=rows, header=["tx", "rx", "gain (dB)", "noise"], consulted={3})
