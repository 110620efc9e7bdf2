import re
import tomllib

import numpy as np
import pytest

from netsim import readers


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file whose name says nothing of its format."""

    def save(content, name="data"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def _read(kind, path, keys):
    if kind == "traffic":
        slot_s, keys = keys.get("slot_s", 1), {key: value for key, value in keys.items() if key != "slot_s"}
        found = readers.read_traffic(path, readers.TrafficOptions(**keys), slot_s)
        slots = np.arange(np.ceil(found.edges[-1]) + 1)
        return dict(enumerate(np.diff(np.interp(slots, found.edges, found.cumulative)).tolist()))
    found = getattr(readers, f"read_{kind.replace('distance', 'positions')}")(
        path, readers.ReadOptions(**keys)
    )
    if kind == "distance":
        return {"m": float(np.linalg.norm(found.positions[0] - found.positions[1]))}
    if kind == "gains":
        return {
            found.ids[a] + found.ids[b]: 10 * np.log10(found.gain[a, b]) for a, b in np.argwhere(found.gain)
        }
    if kind == "delivery_ratios":
        return {tx + rx: ratio for tx, rx, ratio in found.rows}
    if kind == "link_rates":
        return {tx + rx + "/s" * found.bps: rate for tx, rx, rate in found.rows}
    if kind == "movement":
        return {node: points[:, :3].ravel() for node, points in zip(found.ids, found.waypoints, strict=True)}
    edges = {} if found.edges is None else {found.ids[a] + found.ids[b]: 1 for a, b in found.edges}
    return dict(zip(found.ids, found.positions[:, :2], strict=True)) | edges


@pytest.fixture
def reads_as(saved):
    """Whether a file gives these values: places by id, dB or rates by pair, or packets by slot."""

    def check(kind, content, expected, **keys):
        found = _read(kind, saved(content), keys)
        expected = dict(enumerate(expected)) if isinstance(expected, list) else expected
        return found.keys() == expected.keys() and all(
            np.shape(found[key]) == np.shape(value) and np.allclose(found[key], value, rtol=1e-3, atol=1e-6)
            for key, value in expected.items()
        )

    return check


@pytest.fixture
def advice():
    """The keys that a message advises, as a scenario file would give them."""
    return lambda error: [tomllib.loads(text) for text in re.findall(r"`(\w+ = [^`]+)`", str(error))]
