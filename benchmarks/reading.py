"""What a traffic file of ISO timestamps costs to read, beside pandas."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Row, row
from benchmarks.side_by_side import TREE, python

_TURNS = 5
# The three readings take turns, so that a busy spell of the machine meets them all. The peak of memory is
# taken before pandas first reads.
_CODE = f"""
import pathlib, sys, time
import pandas
from benchmarks.common import peak_mb
from netsim.readers import TrafficOptions, read_traffic

def seconds(read, file, *arguments, **keys):
    start = time.process_time()
    read(pathlib.Path(file), *arguments, **keys)
    return time.process_time() - start

short, long = sys.argv[1:]
turns, peaks = [], []
for _ in range({_TURNS}):
    ours = [seconds(read_traffic, file, TrafficOptions(packet_bytes=1000), 1.0) for file in (short, long)]
    peaks.append(peak_mb())
    turns.append([*ours, seconds(pandas.read_csv, long, parse_dates=["timestamp"])])
print(*map(min, zip(*turns)), peaks[0])
"""


def _written(folder: str, count: int) -> str:
    """The path of a new file with so many rows."""
    times = np.datetime64("2024-01-01T00:00:00") + np.arange(count)
    sizes = np.random.default_rng(0).integers(40, 1500, count)
    with (path := Path(folder, f"{count}.csv")).open("w") as file:
        file.write("timestamp,bytes\n")
        file.writelines(f"{time}Z,{size}\n" for time, size in zip(times, sizes, strict=True))
    return str(path)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        printed = python(TREE, _CODE, _written(folder, 200_000), _written(folder, 2_000_000)).stdout
    short_s, ours_s, pandas_s, peak_mb = map(float, printed.split())
    yield row("2,000,000 rows: times pandas.read_csv", ours_s / pandas_s, f"{ours_s:.1f} s", most=5)
    yield row("2,000,000 rows: peak MB", peak_mb, most=500)
    yield row("ten times the rows: times the cost", ours_s / short_s, most=12)
