"""A single weighted sum-rate problem, from a JSON file or a mapping."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from netsim.config.fields import BY_SHAPE, LIST, ONE, Watts, explain, plain
from netsim.errors import InputError
from netsim.limits import MAX_GAIN, MAX_NODES
from netsim.model.network import Network
from netsim.model.options import NonNegative, Positive
from netsim.model.problem import Problem
from netsim.model.radio import SELF_GAIN
from netsim.model.streams import Stream
from netsim.readers import read_json

_Gain = Annotated[NonNegative, Field(le=MAX_GAIN)]
_LinkWatts = Annotated[Annotated[Watts, ONE] | Annotated[list[Watts], LIST], BY_SHAPE]


class _ProblemFile(BaseModel, extra="forbid"):
    gain: Annotated[list[list[_Gain]], Field(min_length=1, max_length=MAX_NODES // 2)]
    weight: list[NonNegative]
    noise_w: _LinkWatts
    max_link_power_w: _LinkWatts
    log_base: Annotated[Positive, Field(gt=1)] = math.e


def load_problem(path: str | os.PathLike[str] | Mapping[str, Any]) -> Problem:
    """Make a single problem of separate links, with no queues and a spreading gain of 1.

    Parameters
    ----------
    path : str, path or dict
        A JSON file, or a dict with its keys, whose values may be arrays.

        - `gain`, of shape (links, links): the linear gain from the row's sender to the column's receiver.
        - `weight`, of shape (links,).
        - `noise_w` and `max_link_power_w`, in watts: one number, or one for each link.
        - `log_base`, optional: the base of the logarithm in Shannon's formula, which is e by default.

    Returns
    -------
    Problem
        What `solve`, or a policy's `allocate`, takes.
    """
    keys, origin = (
        (plain(dict(path)), "problem") if isinstance(path, Mapping) else (read_json(Path(path)), path)
    )
    try:
        if not isinstance(keys, dict):
            raise InputError(
                "not a problem. Give a JSON object with gain, weight, noise_w, max_link_power_w."
            )
        keys.pop("expected", None)
        return separate_links(**keys)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def separate_links(**keys: Any) -> Problem:
    """The problem of K links with nodes of their own: link k goes from node k to node K + k."""
    try:
        given = _ProblemFile(**keys)
    except ValidationError as error:
        raise InputError(explain(error, {"": list(_ProblemFile.model_fields)})) from None
    links = len(given.gain)
    lists = {f"gain[{k}]": row for k, row in enumerate(given.gain)} | vars(given)
    for key, values in lists.items():
        if isinstance(values, list) and len(values) != links:
            raise InputError(f"{key} has {len(values)} values for {links} links. Give one a link.")
    gain = np.zeros((2 * links, 2 * links))
    gain[:links, links:] = given.gain
    np.fill_diagonal(gain, SELF_GAIN)
    index = np.arange(links, dtype=np.int64)
    ids = tuple(str(node + 1) for node in range(2 * links))
    network = Network(
        ids=ids,
        positions=None,
        gain=gain,
        noise_w=np.tile(np.broadcast_to(given.noise_w, links), 2),
        tx=index,
        rx=index + links,
        max_power_w=np.broadcast_to(given.max_link_power_w, links).copy(),
        max_node_power_w=np.full(2 * links, np.inf),
        flows=ids[links:],
        destination=index + links,
        usable=np.ones(links, dtype=np.bool_),
        spreading_gain=1.0,
        sinr_gap=1.0,
        packets_per_nat=1 / math.log(given.log_base),
    )
    queues = np.vstack([np.diag(given.weight), np.zeros((links, links))])
    return Problem(network, np.array(given.weight), index, queues, 0, Stream.POLICY.of(0))
