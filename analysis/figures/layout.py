"""Where to draw the nodes."""

from typing import NamedTuple

import numpy as np

from analysis.metrics import reading
from analysis.metrics.series import node_ids
from analysis.metrics.sources import Sources
from netsim import Trace
from netsim.arrays import Bools, Floats
from netsim.traces.trace import parts

_NEIGHBOURS = 4  # that each node is drawn close to, where there are no positions
_FAR = 5.0  # an outlier lies this many times farther out than the radius that holds four nodes in five


class Layout(NamedTuple):
    xy: Floats  # (frames, nodes, 2), with one frame if nothing moves
    drawn_nearer: Bools  # (nodes,) outliers, which would otherwise squeeze the rest into a corner
    to_scale: bool  # whether `xy` is in metres; false where the run has no positions


def layout(trace: Trace, slots: list[int]) -> Layout:
    """The nodes seen from above in each of `slots`, or placed by their gains where they have no positions."""
    xy = trace.nodes[["x", "y"]].to_numpy(np.float64)[None]
    if not np.isfinite(xy).all() or not np.ptp(xy, axis=1).any():
        return Layout(_by_gain(trace)[None], np.zeros(xy.shape[1], dtype=np.bool_), False)
    if "positions" in trace.tables and slots:
        span = range(slots[0], slots[-1] + 1)
        axes = [
            reading.at(reading.pieces(trace, "positions", axis, span), slots, xy.shape[1]) for axis in "xy"
        ]
        xy = np.stack(axes, axis=2)
    centre = np.median(xy, axis=(0, 1))
    radius = np.linalg.norm(xy - centre, axis=2)
    usual = np.quantile(radius, 0.8, method="lower")
    far = (radius > _FAR * usual) & (usual > 0)
    if far.any():  # keep their bearings and their order, just outside the rest
        edge = radius[~far].max()
        drawn = edge * (1.1 + 0.1 * np.log(radius[far] / edge) / np.log(radius.max() / edge))
        xy = xy.copy()
        xy[far] = centre + (xy[far] - centre) * (drawn / radius[far])[:, None]
    return Layout(xy, np.asarray(far.any(axis=0)), True)


def _by_gain(trace: Trace) -> Floats:
    """(nodes, 2) A drawing of the graph that joins each node to those it hears best, or has a link to."""
    import networkx as nx
    from scipy.sparse.csgraph import minimum_spanning_tree

    ids = node_ids(trace)
    gain = np.zeros((len(ids), len(ids)))
    for rows in parts(trace, "gains") if "gains" in trace.tables else ():
        pairs = reading.places(rows["tx"], ids), reading.places(rows["rx"], ids)
        np.maximum.at(gain, pairs, rows["gain"].to_numpy())  # a pair has a row for each band
    gain = np.maximum(gain, gain.T)
    joined = (gain > 0) & (np.argsort(np.argsort(-gain, kind="stable")) < _NEIGHBOURS)
    loss = np.log(gain.max() or 1.0) + 1 - np.log(gain, where=gain > 0, out=np.zeros_like(gain))
    joined |= minimum_spanning_tree(np.where(gain > 0, loss, 0.0)).toarray() > 0
    if trace.meta["scenario"]["network"].get("link_rates") is not None and (setup := Sources(trace).setup):
        joined[setup.network.tx, setup.network.rx] = True
    graph = nx.from_numpy_array((joined | joined.T).astype(np.int8))
    if len(ids) <= 400 and nx.is_connected(graph):
        placed = nx.kamada_kawai_layout(graph)
    else:
        placed = nx.spring_layout(graph, seed=0)
    return np.array([placed[node] for node in range(len(ids))], dtype=np.float64)
