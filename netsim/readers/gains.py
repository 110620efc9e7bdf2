"""Measured gains, from a matrix, a table of pairs, a TOSSIM file or a k7 trace."""

import re

import numpy as np

from netsim.arrays import Floats
from netsim.errors import InputError
from netsim.readers.in_memory import Source
from netsim.readers.options import ReadOptions
from netsim.readers.pairs import Pairs, choose_channel, read_pairs
from netsim.readers.results import Gains
from netsim.readers.tables.columns import columns_hint, scale_of
from netsim.readers.tables.matrix import measured
from netsim.readers.tables.names import LEVEL, meant, split_title
from netsim.readers.tables.table import first, hint

LEVELS = ("gain", "rssi", "loss", "value")  # beside an RSSI, a loss is often of packets
_GAINS = {"loss_db": "losses in dB", "db": "gains in dB", "linear": "linear gains"}


class AdjacencyError(InputError):
    """The file is a matrix of 0 and 1, and the scenario asks for the links that it lists."""


def read_gains(source: Source, options: ReadOptions, *, survey: bool = False) -> Gains:
    """gain[tx, rx], linear. A missing pair has none; a repeated one has its mean, in the file's units.

    A `survey` goes on without the transmit power, and lists it in the details as needed.
    """
    order = LEVELS if options.measured_tx_power_dbm is None else ("rssi", "gain", "loss", "value")
    found = read_pairs(source, options, order, "gain_units", "channel", "tx_power")
    table, nodes, value = found.table, len(found.ids), found.value
    bare = (found.quantity == "value" or not found.columns) and not (options.gain_units or found.unit)
    diagonal = found.on_diagonal()
    self_gains = np.nan_to_num(value[diagonal], neginf=0)
    value[diagonal] = np.nan
    if bare and not found.bands and (value == 1).any() and np.isin(np.nan_to_num(value), (0, 1)).all():
        if table.key("links") == "listed" and table.key("positions") is not None:
            raise AdjacencyError(f"{table.path} holds only 0 and 1, so it lists links, not gains.")
        table.warn(
            "it holds only 0 and 1, which were read as linear gains. If it lists links, not gains, give "
            '`positions` with it and set `links = "listed"`, or give it as `link_rates`. If they are gains, '
            'set `gain_units = "linear"`.'
        )
    table.details |= {"diagonal_given": True} if self_gains.any() else {}
    choose_channel(found, options.measured_channel)
    all_zero = not np.nan_to_num(value).any()
    stated_db = options.gain_units in ("db", "loss_db") or (found.unit and found.unit.kind == "dB")
    zero_is_a_gain = table.details["format"] == "TOSSIM" or (all_zero and found.columns and stated_db)
    if np.isnan(value).all() or (all_zero and not zero_is_a_gain):
        raise table.error("there is no gain between two different nodes. Check the file and `columns`.")
    unit = _unit(found, value[~np.isnan(value)], options)
    if (in_db := "db" in unit) and not zero_is_a_gain:
        table.details["zeros_read_as_missing"] = int((value == 0).sum())
        value[value == 0] = np.nan
    added_db = 30 * (unit in ("w", "dbw")) - (0 if unit in _GAINS else _sent_dbm(found, options, survey))
    with np.errstate(over="ignore", invalid="ignore"):
        if np.ndim(added_db):  # each row has its own, so it goes before the mean
            found.value, added_db = value + added_db if in_db else value * 10 ** (added_db / 10), 0.0
        mean, counts = found.means()
        linear = 10 ** ((-mean if unit == "loss_db" else mean) / 10) if in_db else mean
        gain = np.nan_to_num(found.square(linear * 10 ** (added_db / 10)))
    if (wrong := (gain < 0) | (gain > (1e30 if options.gain_units else 1))).any():
        tx, rx = found.ends(at := first(wrong.ravel()))
        fault = f"read as {unit}, the gain from {tx!r} to {rx!r} is {gain.flat[at]:g}"
        mend = f"set {hint('gain_units', *_GAINS)}" if unit in _GAINS else "`measured_tx_power_dbm`"
        raise table.error(f"{fault}, outside 0 to 1. Correct it, or {mend}.")
    heard, pairs, details = gain > 0, int(np.count_nonzero(gain)), table.details
    details |= {"units": unit, "pairs": pairs, "missing_pairs": gain.size - gain.size // nodes - pairs}
    details |= {"bands": len(gain)} if found.bands else {}
    one_way = heard & ~heard.swapaxes(-1, -2)
    details |= {"one_way_pairs": int(one_way.sum()), "repeated_pairs": int((counts > 1).sum())}
    if pairs and "needs" not in details:
        details["gain_db"] = (10 * np.log10([gain[heard].min(), gain.max()])).round(2).tolist()
    noise_w = _noise_w(found) if details["format"] == "TOSSIM" else None
    what, how = f"{pairs:,} pairs among {nodes:,} nodes", _GAINS.get(unit, "received power") + found.way
    what += f" in {len(gain):,} bands" if found.bands else ""
    return Gains(
        tuple(found.ids), gain, noise_w, bool(details["named"]), table.report(what, how, found.columns)
    )


def _unit(found: Pairs, value: Floats, options: ReadOptions) -> str:
    """One of `_GAINS`, or for received power one of dbm, dbw, mw and w."""
    key, kind, error = options.gain_units, found.unit.kind.lower() if found.unit else "", found.table.error
    fractions, sent = ((value >= 0) & (value <= 1)).all(), options.measured_tx_power_dbm is not None
    if kind in ("dbm", "dbw", "power") and found.quantity != "loss":
        return kind.replace("power", "mw")
    if found.quantity == "rssi" or (found.quantity == "value" and sent):
        if fractions and not key:
            raise error('the received powers do not look like dBm. For watts, set `gain_units = "linear"`.')
        return "w" if key == "linear" else "dbm"
    if sent:
        raise error(
            f"it holds {found.quantity}. Remove `measured_tx_power_dbm`, or name `rssi` in `columns`."
        )
    negative_loss = found.quantity == "loss" and value.max() <= 0 and value.min() < 0
    if negative_loss and key != "db":
        fault = f"the losses are negative, from {value.min():g} to {value.max():g}, as gains in dB would be."
        reading, mend = "As losses, they amplify.", 'To read them as gains, set `gain_units = "db"`.'
        found.table.doubt(fault, reading, mend, refuse=not key)
    if key:
        return "loss_db" if (found.quantity, key) == ("loss", "db") and not negative_loss else key
    if found.quantity == "loss":
        if (value >= 0).all() and not fractions and kind in ("", "db"):
            return "loss_db"
    elif kind:
        return kind.replace("number", "linear")
    elif fractions or (value <= 0).all():
        return "linear" if fractions else "db"
    fault = f"values from {value.min():g} to {value.max():g} may be {', or '.join(_GAINS.values())}."
    raise error(f"{fault} Set {hint('gain_units', *_GAINS)}.")


def _sent_dbm(found: Pairs, options: ReadOptions, survey: bool) -> Floats | float:
    """The transmit power: each row's, where it has a column, or else the key's."""
    table, columns, key = found.table, found.columns, options.measured_tx_power_dbm
    if columns and not isinstance(options.columns, tuple) and "tx_power" not in (options.columns or ()):
        for at in set(meant(table.header, "rssi")) - set(columns.values()):
            if split_title(table.title(at)).stem == "power":  # beside the received power, it is that sent
                columns.setdefault("tx_power", at)
    if "tx_power" not in columns:
        if key is None and not survey:
            said = re.findall(
                r"(?i)(?:tx|transmit).?power[^\w-]+(-?\d+\.?\d*) ?(?:dBm|[,}]|$)", " ".join(table.said())
            )
            mend = "Set `measured_tx_power_dbm` to the power at which the measuring nodes sent"
            mend += f": {hint('measured_tx_power_dbm', float(said[0]))}, it says" if said else ""
            raise table.error(f"it holds received power, which is not gain. {mend}.")
        table.details |= {"needs": ["measured_tx_power_dbm"]} if key is None else {}
        return 200.0 if key is None else key
    scale, unit = scale_of(table, columns["tx_power"], LEVEL)
    sent = table.parse(table.column(columns["tx_power"])) * scale
    kind, unmeasured = unit.kind if unit else "", np.isnan(found.value)
    with np.errstate(divide="ignore", invalid="ignore"):
        sent = 10 * np.log10(sent) if kind == "power" else sent + 30 * (kind == "dBW")
    title, unused = table.title(columns["tx_power"]), columns_hint(table, {"tx_power": -1})
    if key is None:
        mend = f"Give it, or set `measured_tx_power_dbm` and {unused}."
        table.require(np.isfinite(sent) | unmeasured, f"{title!r} has no number in this row. {mend}")
        return sent
    if (differs := (np.abs(sent - key) > 0.01) & ~unmeasured).any():
        # One value throughout may be a radio's power level, which the key puts into dBm.
        fault = f"{title!r} differs from `measured_tx_power_dbm`."
        mend = f"To use the column, remove that key. To use the key, set {unused}."
        varies = np.nanmin(sent[~unmeasured]) < np.nanmax(sent[~unmeasured])
        table.doubt(fault, "The key was used.", mend, refuse=bool(varies), row=first(differs))
    return key


def _noise_w(found: Pairs) -> Floats | None:
    """TOSSIM's noise floors, NaN where a node has none."""
    noise_dbm, nodes = measured(found.table, found.table.column(3)), len(found.ids)
    found.table.require(~(np.abs(noise_dbm) > 300), "the noise floor is outside -300 to 300 dBm. Correct it.")
    counts = np.bincount(node := found.pair[known := ~np.isnan(noise_dbm)] // nodes, minlength=nodes)
    found.table.details["noise_floors"] = int(np.count_nonzero(counts))
    mean_dbm = np.bincount(node, noise_dbm[known], nodes) / np.where(counts, counts, np.nan)
    return 10 ** (mean_dbm / 10 - 3) if known.any() else None
