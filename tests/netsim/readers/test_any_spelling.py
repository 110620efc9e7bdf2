"""One data set, written in random units, orders, separators and header styles, has only two outcomes."""

import random

import pytest

from netsim.errors import InputError, NetsimWarning

# The size of each unit, from its definition. Spellings after the bar need not be understood.
LENGTHS = {"m metres | mtr": 1, "km Kilometers | kms": 1e3, "cm": 0.01, "mm": 1e-3, "ft feet | '": 0.3048}
LENGTHS |= {"yd yards": 0.9144, "mi miles": 1609.344, "inches": 0.0254, "| NM": 1852, "| Fuß": 0.3048}
TIMES = {"s sec seconds | Sek": 1, "ms msec milliseconds": 1e-3, "us µs": 1e-6, "min mins minutes | m": 60}
TIMES |= {"h hr hours | Std": 3600, "days | Tage": 86400, "| jiffies": 0.01}
SIZES = {"bytes B octets": 1, "kB KB kBytes kilobytes | ko": 1e3, "MB MBytes Megabytes | Mo megs": 1e6}
SIZES |= {"GB": 1e9, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "bits bit | b": 1 / 8, "kbit Kbits | kb": 125}
SIZES |= {"Mb Mbit megabits | mb": 125e3, "Gb Gbit": 125e6}
STYLES = ["{} ({})", "{} [{}]", "{}({})", "{} in {}", "{}_{}", "{} {}", "{} (in {})", "{} / {}"]

PLACES = {"n1": [12.5, 40.25], "n2": [310.0, 7.75], "n3": [95.5, 120.0], "n4": [0.0, 260.5]}
GAINS = {"ab": -61.5, "ba": -62.25, "ac": -88.0, "cb": -70.5, "bc": -71.0}
PACKETS = [4, 0, 17, 9, 120]


class Writer(random.Random):
    ordinary = True

    def title(self, names, units):
        spellings, size = self.choice(list(units.items()))
        unit = self.choice(spellings.replace("|", "").split())
        self.ordinary &= unit in spellings.partition("|")[0].split()
        name = self.choice([str, str.title, str.upper])(self.choice(names.split(",")))
        return self.choice(STYLES).format(name, unit), size

    def table(self, header, rows, *, reorder=True):
        mark, order = self.choice(",;\t|"), list(range(len(header)))
        point, quote = self.choice(".," if mark == ";" else "."), self.choice(["", "", '"'])
        if reorder:
            self.shuffle(order)
        self.shuffle(rows)
        cells = [[c if isinstance(c, str) else f"{c:.12e}".replace(".", point) for c in row] for row in rows]
        lines = [mark.join(quote + row[at] + quote for at in order) for row in [header, *cells]]
        text = self.choice(["\n", "\r\n"]).join(self.choice([[], ["Survey", ""], ["# exported"]]) + lines)
        return text.encode(self.choice(["utf-8", "utf-8-sig", "utf-16"]))

    def positions(self):
        (x, x_size), (y, y_size) = self.title("x,pos x,easting", LENGTHS), self.title("y,northing", LENGTHS)
        rows = [[node, east / x_size, north / y_size] for node, (east, north) in PLACES.items()]
        return self.table([self.choice(["id", "Node", "NAME"]), x, y], rows), PLACES, {}

    def traffic(self):
        time, time_size = self.title("time,t,elapsed", TIMES)
        amount, size = self.title("traffic,volume,sent,data", SIZES)
        rows = [[600 * at / time_size, 1500 * count / size] for at, count in enumerate(PACKETS)]
        return self.table([time, amount], rows), PACKETS, {"slot_s": 600, "packet_bytes": 1500}

    def gains(self):
        title, of_db, keys = self.choice(
            [
                ("gain (dB)", float, {}),
                ("Path loss [dB]", lambda db: -db, {}),
                ("gain", lambda db: 10 ** (db / 10), {}),
                ("RSSI in dBm", lambda db: db + 7, {"measured_tx_power_dbm": 7}),
                ("rssi_mW", lambda db: 10 ** (db / 10 + 1), {"measured_tx_power_dbm": 10}),
            ]
        )
        tx, rx = self.choice([("tx", "rx"), ("From", "To"), ("source", "target"), ("Sender", "Hörer")])
        self.ordinary &= rx.isascii()
        if self.random() < 0.5:
            return (
                self.table([tx, rx, title], [[*pair, of_db(db)] for pair, db in GAINS.items()]),
                GAINS,
                keys,
            )
        way, top = self.choice([1, -1]), self.sample("abc", 3)
        rows = [[a, *(of_db(GAINS[p]) if (p := (a + b)[::way]) in GAINS else "" for b in top)] for a in "abc"]
        corner = "\\".join((tx, rx)[::way]) + f" {title}"
        return self.table([corner, *top], rows, reorder=False), GAINS, keys


@pytest.mark.parametrize("kind", ["positions", "gains", "traffic"])
def test_a_file_is_read_right_or_refused_and_ordinary_ones_are_read(reads_as, kind):
    outcomes = {True: 0, False: 0}
    for seed in range(300):
        writer = Writer(seed)
        content, expected, keys = getattr(writer, kind)()
        outcomes[writer.ordinary] += 1
        try:
            assert reads_as(kind, content, expected, **keys), (seed, content)
        except (InputError, NetsimWarning) as refusal:
            assert not writer.ordinary, (seed, refusal)
    assert outcomes[True] > 150 and outcomes[False] > 20
