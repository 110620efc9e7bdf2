"""The radio of `[network]`: its gains, its noise, and the rate at each SINR."""

import math
import warnings
from typing import Any

import numpy as np

from netsim.arrays import Floats
from netsim.config.nodes import Nodes
from netsim.config.scenario import Scenario
from netsim.config.tables import NetworkTable
from netsim.errors import InputError, NetsimWarning
from netsim.limits import check_memory
from netsim.model import path_loss
from netsim.model.antenna import Antenna
from netsim.model.fading import mirrored
from netsim.model.link_models import LinkModel, Shannon, Steps
from netsim.model.radio import distances, path_gain, self_gain
from netsim.model.streams import Stream

DEFAULT_NOISE_W = 1e-12
THERMAL_DBM_A_HZ = -174.0


def gain_at(table: NetworkTable, distance_m: Floats) -> Floats:
    """(nodes, nodes) The gains by the table's law of path loss, before shadowing. Ignore the diagonal."""
    frequency_hz = table.frequency_hz or math.nan
    if table.path_loss is None:
        gain = path_gain(distance_m, table.path_loss_exponent)
    elif table.path_loss == "free-space":
        gain = path_loss.free_space(distance_m, frequency_hz)
    elif table.path_loss == "two-ray":
        gain = path_loss.two_ray(distance_m, frequency_hz, table.antenna_height_m or math.nan)
    else:
        loss_db = table.reference_loss_db
        first = (
            path_loss.free_space(np.ones(1), frequency_hz)[0] if loss_db is None else 10 ** (-loss_db / 10)
        )
        gain = path_loss.log_distance(distance_m, first, table.path_loss_exponent)
    return gain


def in_every_band(table: NetworkTable, gain: Floats) -> Floats:
    """(bands, nodes, nodes) A network's `band_gain`, from one matrix for all bands or one for each."""
    nodes = gain.shape[-1]
    what = f"the gains of {nodes:,} nodes in {table.bands:,} bands"
    check_memory(16.0 * table.bands * nodes**2, what, "Use fewer nodes or bands.")
    band_gain = np.broadcast_to(gain, (table.bands, nodes, nodes)).copy()
    loss_db, each = table.self_interference_db, np.arange(nodes)
    band_gain[:, each, each] = self_gain(table.spreading_gain) if loss_db is None else 10 ** (-loss_db / 10)
    return band_gain


def gains(table: NetworkTable, nodes: Nodes, seed: int) -> tuple[Floats, Floats | None]:
    """The gains at the start, with a diagonal of 0, and the shadowing that is in them.

    The gains are (1, nodes, nodes) if all bands have the same, and otherwise (bands, nodes, nodes).
    Under given link rates they are all 0.
    """
    count = len(nodes.ids)
    gain: Floats
    if table.link_rates is not None:
        gain = np.zeros((count, count))
    elif nodes.gain is not None:
        gain = _measured(table, nodes.gain, nodes.diagonal_given)
    else:
        assert nodes.positions is not None
        gain = gain_at(table, distances(nodes.positions))
    gain, shadow = gain.reshape(-1, count, count), None
    if table.shadowing_db:
        shadow_db = mirrored(Stream.SHADOWING.of(seed).normal(0, table.shadowing_db, (count, count)))
        shadow = 10 ** (shadow_db / 10)
        np.fill_diagonal(shadow, 1.0)
        gain = gain * shadow
    gain[:, np.arange(count), np.arange(count)] = 0.0
    if (largest := gain.max()) > 1:
        _, tx, rx = np.unravel_index(gain.argmax(), gain.shape)
        mend = (
            "Check the gains' units."
            if nodes.gain is not None
            else "Check that positions are metres, keep nodes over 1 m apart, or name a law in path_loss."
        )
        warnings.warn(
            f"The gain from node {nodes.ids[tx]!r} to node {nodes.ids[rx]!r} is {largest:.3g}, above 1: more "
            f"power would be received than was sent. {mend}",
            NetsimWarning,
            stacklevel=2,
        )
    return gain, shadow


def _measured(table: NetworkTable, gain: Floats, diagonal_given: bool) -> Floats:
    if gain.ndim == 3 and len(gain) != table.bands:
        raise InputError(
            f"gains has the shape {gain.shape}, and bands is {table.bands}. Give one matrix for all bands, "
            f"or one for each, or set bands = {len(gain)}."
        )
    if diagonal_given:
        warnings.warn(
            "The diagonal of gains is not 0, and is ignored: it does not say how well a node hears itself. "
            'For that, set duplex = "full" and self_interference_db.',
            NetsimWarning,
            stacklevel=3,
        )
    return gain


def noise_w(table: NetworkTable, nodes: Nodes) -> Floats:
    """(nodes,) The noise where `noise_w` gives none: by the noise figure, as measured, or the default."""
    default_w = DEFAULT_NOISE_W
    if table.bandwidth_hz:
        default_w = table.bandwidth_hz * 10 ** ((THERMAL_DBM_A_HZ + (table.noise_figure_db or 0) - 30) / 10)
    if nodes.noise_w is None or table.noise_figure_db is not None:
        return np.full(len(nodes.ids), default_w)
    return np.nan_to_num(nodes.noise_w, nan=default_w)


def network_fields(scenario: Scenario) -> dict[str, Any]:
    """The fields of a `Network` that describe its radio, with a link model that follows the SINR."""
    table = scenario.network
    scale, base = table.rate_scale, table.log_base
    if table.bandwidth_hz:
        scale, base = table.packets(table.bandwidth_hz, scenario.slot_s), 2.0
    packets_per_nat = scale / (math.log(base) if base else 1.0)
    link_model: LinkModel = Shannon()
    if steps := table.rate_table or table.rate_table_bps:
        sinr_db, rate = np.array(steps).T
        unit = table.rate_scale if table.rate_table else table.packets(1.0, scenario.slot_s)
        sinr, packets = 10 ** (sinr_db / 10), rate * unit
        link_model, packets_per_nat = Steps(np.c_[sinr, packets]), float((packets / np.log1p(sinr)).max())
    return {
        "link_model": link_model,
        "sinr_gap": table.sinr_gap,
        "packets_per_nat": packets_per_nat,
        "rate_scale": scale,
        "max_sinr": math.inf if table.max_sinr_db is None else 10 ** (table.max_sinr_db / 10),
        "spreading_gain": table.spreading_gain,
        "duplex": table.duplex,
        "antenna": Antenna(**dict(table.antenna)) if table.antenna else None,
        "one_band_per_link": table.one_band_per_link,
    }
