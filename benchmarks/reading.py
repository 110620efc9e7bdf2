"""What a traffic file of ISO timestamps costs to read, beside pandas."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Row, row
from benchmarks.side_by_side import TREE, python

_TURNS = 3
# Each reader is timed in turn, after the imports. The peak is that of our first reading.
_CODE = f"""
import pathlib, sys, time
import pandas
from benchmarks.common import peak_mb
from netsim.readers import TrafficOptions, read_traffic

def seconds(read, *arguments, **keys):
    start = time.process_time()
    read(pathlib.Path(sys.argv[1]), *arguments, **keys)
    return time.process_time() - start

ours, theirs, peaks = [], [], []
for _ in range({_TURNS}):
    ours.append(seconds(read_traffic, TrafficOptions(packet_bytes=1000), 1.0))
    peaks.append(peak_mb())
    theirs.append(seconds(pandas.read_csv, parse_dates=["timestamp"]))
print(min(ours), min(theirs), peaks[0])
"""


def _measure(count: int) -> list[float]:
    times = np.datetime64("2024-01-01T00:00:00") + np.arange(count)
    sizes = np.random.default_rng(0).integers(40, 1500, count)
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "load.csv")).open("w") as file:
            file.write("timestamp,bytes\n")
            file.writelines(f"{time}Z,{size}\n" for time, size in zip(times, sizes, strict=True))
        return [float(word) for word in python(TREE, _CODE, str(path)).stdout.split()]


def rows() -> Iterator[Row]:
    short_s, *_ = _measure(200_000)
    ours_s, pandas_s, peak_mb = _measure(2_000_000)
    yield row("2,000,000 rows: times pandas.read_csv", ours_s / pandas_s, f"{ours_s:.1f} s", most=5)
    yield row("2,000,000 rows: peak MB", peak_mb, most=500)
    yield row("ten times the rows: times the cost", ours_s / short_s, most=12)
