"""The engine's objective for many problems at once, differentiable in NumPy's, PyTorch's or JAX's arrays.

`batch` packs problems into padded arrays, and `objective` scores powers for them. Neither PyTorch nor JAX is
needed: the objective is written on the array API, and runs in the library that the powers belong to.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace, device, is_array_api_obj

from netsim.arrays import Bools, Floats, Ints
from netsim.errors import InputError
from netsim.model.problem import Problem

__all__ = ["Batch", "batch", "objective"]

# In float32 a node's gain to itself is cut to this. It still drowns any signal, and gradients stay finite.
_LARGEST_IN_FLOAT32 = 1e30


class Batch(NamedTuple):
    """Problems of any sizes as padded arrays. The first axis of every field is the problem.

    So `Batch(*(field[chosen] for field in batch))` is the batch of some of the problems. Each problem's links
    are in its own order, followed by padding of weight 0. A port is a node or, with antennas, a link's end.

    Attributes
    ----------
    is_link : ndarray of bool of shape (problems, links)
        False for padding.
    tx, rx, band : ndarray of int of shape (problems, links)
        Each link's sender, receiver and band.
    weight, max_power_w : ndarray of shape (problems, links)
        As in a `Problem`.
    snr : ndarray of shape (problems, links)
        The linear SNR of each link alone, at `max_power_w`.
    power_price : ndarray of shape (problems, links)
        What the objective loses for each watt on a link.
    max_node_power_w : ndarray of shape (problems, nodes)
        Infinite where there is no limit, and 0 for padding.
    gain_to_noise : ndarray of shape (problems, bands, ports, ports)
        The gain from row to column over the noise there, per watt. It is 0 from a node to itself.
    self_gain_to_noise : ndarray of shape (problems, ports)
        The same for what a receiving port's own node sends in the port's band.
    link_at : ndarray of int of shape (problems, bands, ports, ports)
        The link from row to column, or -1.
    port_sender, port_receiver : ndarray of int of shape (problems, ports)
        The node that sends from each port, and the node that listens at it, or -1.
    half_duplex : ndarray of bool of shape (problems,)
        Whether a node that sends in one band also hears itself in the others.
    spreading_gain, sinr_gap, packets_per_nat, max_sinr : ndarray of shape (problems,)
        As in a `Network`.
    """

    is_link: Bools
    tx: Ints
    rx: Ints
    band: Ints
    weight: Floats
    max_power_w: Floats
    snr: Floats
    power_price: Floats
    max_node_power_w: Floats
    gain_to_noise: Floats
    self_gain_to_noise: Floats
    link_at: Ints
    port_sender: Ints
    port_receiver: Ints
    half_duplex: Bools
    spreading_gain: Floats
    sinr_gap: Floats
    packets_per_nat: Floats
    max_sinr: Floats


_PADDING = {"link_at": -1, "port_sender": -1, "port_receiver": -1}  # and 0 for every other field


def batch(problems: Iterable[Problem]) -> Batch:
    """Pack problems of any sizes into padded NumPy arrays.

    Parameters
    ----------
    problems : iterable of Problem
        Their rates must follow Shannon's curve: steps and conflict graphs have no gradient, and are refused.

    Returns
    -------
    Batch

    Examples
    --------
    >>> import netsim
    >>> from netsim import learning
    >>> limits = dict(noise_w=0.1, max_link_power_w=1)
    >>> one = netsim.load_problem(dict(gain=[[1.0]], weight=[3], **limits))
    >>> two = netsim.load_problem(dict(gain=[[1.0, 0.1], [0.1, 1.0]], weight=[2, 1], **limits))
    >>> learning.batch([one, two]).weight
    array([[3., 0.],
           [2., 1.]])
    """
    if not isinstance(problems, Iterable):
        raise InputError(f"batch was given one {type(problems).__name__}. Give a list of problems.")
    unpadded = [_arrays_of(problem, index) for index, problem in enumerate(problems)]
    if not unpadded:
        raise InputError(
            "batch was given no problems. Give a list of at least one, such as simulation.problem."
        )
    by_field = zip(Batch._fields, zip(*unpadded, strict=True), strict=True)
    return Batch(*(_stacked(arrays, _PADDING.get(name, 0)) for name, arrays in by_field))


def objective(batch: Batch, power_w: Any, on: Any = None) -> Any:
    """Each problem's sum of weight times rate, less the price of the power, as `Problem.objective` has it.

    Parameters
    ----------
    batch : Batch
    power_w : array of shape (problems, links)
        Watts, in float32 or float64, as an array of NumPy, PyTorch or JAX. Power on a link of weight 0 counts
        as 0. The limits on power are not checked.
    on : array of shape (problems, links), optional
        Each link's chance of being on, with at most 1 in all at a sender. Under half duplex any power at a
        receiver deafens it, so the objective is a step there, and its gradient teaches nothing. With `on`,
        a link earns its chance, times its receiver's chance of being silent, times its weight and the rate
        that `power_w` gives against the other nodes' expected powers. With chances of 0 or 1, that is the
        true objective. It is for half duplex on one band.

    Returns
    -------
    array of shape (problems,)
        In the library, precision and device of `power_w`, and differentiable there.

    Examples
    --------
    >>> import netsim
    >>> from netsim import learning
    >>> gain = [[1.0, 0.1], [0.1, 1.0]]
    >>> problem = netsim.load_problem(dict(gain=gain, weight=[2, 1], noise_w=0.1, max_link_power_w=1))
    >>> learning.objective(learning.batch([problem, problem]), [[1.0, 1.0], [1.0, 0.0]]).round(3)
    array([5.375, 4.796])
    """
    if not isinstance(batch, Batch):
        raise InputError(f"objective was given a {type(batch).__name__}. Give it learning.batch(problems).")
    power_w = power_w if is_array_api_obj(power_w) else np.asarray(power_w, dtype=np.float64)
    xp = array_namespace(power_w)
    if not xp.isdtype(power_w.dtype, "real floating"):
        power_w = power_w * 1.0
    _check_shape("power_w", power_w, batch)
    if on is not None and (batch.gain_to_noise.shape[1] > 1 or not batch.half_duplex.all()):
        raise InputError(
            "on is for half duplex on one band, and a problem here has network.bands or network.duplex. "
            "Leave it out, and give the powers alone."
        )
    arrays = _like(power_w, batch)
    is_active = xp.astype(arrays.weight > 0, power_w.dtype)
    power_w = power_w * is_active
    if on is None:
        sent_w = power_w
        earned = _on_grid(arrays, arrays.weight) * _rates(arrays, _sinr(arrays, _on_grid(arrays, power_w)))
    else:
        on = xp.astype(_converted(on, power_w), power_w.dtype)
        _check_shape("on", on, batch)
        sent_w = power_w * on
        earned = _expected_earnings(arrays, _on_grid(arrays, power_w), _on_grid(arrays, on * is_active))
    return xp.sum(earned, axis=(1, 2, 3)) - xp.sum(arrays.power_price * sent_w, axis=1)


# The functions below work on grids, of shape (problems, bands, sending ports, receiving ports). A link is one
# cell, so their cost is that of senders times receivers, however many links there are.


def _on_grid(batch: Batch, by_link: Any) -> Any:
    """Each link's value in its cell, and 0 in the cells that are no link."""
    xp = array_namespace(by_link)
    is_link = batch.link_at >= 0
    link = xp.reshape(xp.where(is_link, batch.link_at, 0), (by_link.shape[0], -1))
    return xp.where(is_link, xp.reshape(xp.take_along_axis(by_link, link, axis=1), is_link.shape), 0.0)


def _sinr(batch: Batch, power_w: Any) -> Any:
    xp = array_namespace(power_w)
    sent_w = xp.sum(power_w, axis=3, keepdims=True)
    from_other_ports = _sums_of_others(batch.gain_to_noise * sent_w, axis=2)
    from_the_same_port = batch.gain_to_noise * _sums_of_others(power_w, axis=3)
    own_w = _at_receivers(batch, sent_w)
    own_w = xp.where(batch.half_duplex[:, None, None, None], xp.sum(own_w, axis=1, keepdims=True), own_w)
    from_the_receiver = batch.self_gain_to_noise[:, None, None, :] * own_w
    return _against(batch, power_w, from_other_ports + from_the_same_port + from_the_receiver)


def _expected_earnings(batch: Batch, power_w: Any, on: Any) -> Any:
    xp = array_namespace(power_w)
    expected_w = xp.sum(on * power_w, axis=3, keepdims=True)
    # With antennas a node has several ports, and while one of them is on the others are off.
    same_node = batch.port_sender[:, None, :, None] == batch.port_sender[:, None, None, :]
    from_other_nodes = _sums_of_others(xp.where(same_node, 0.0, batch.gain_to_noise * expected_w), axis=2)
    receiver_is_silent = 1 - _at_receivers(batch, xp.sum(on, axis=3, keepdims=True))
    rate = _rates(batch, _against(batch, power_w, from_other_nodes))
    return on * receiver_is_silent * _on_grid(batch, batch.weight) * rate


def _against(batch: Batch, power_w: Any, interference_to_noise: Any) -> Any:
    """The SINR of these powers."""
    spreading_gain = batch.spreading_gain[:, None, None, None]
    return batch.gain_to_noise * power_w / (1 + interference_to_noise / spreading_gain)


def _rates(batch: Batch, sinr: Any) -> Any:
    xp = array_namespace(sinr)
    cap, gap, scale = (
        x[:, None, None, None] for x in (batch.max_sinr, batch.sinr_gap, batch.packets_per_nat)
    )
    return scale * xp.log1p(xp.where(sinr > cap, cap, sinr) / gap)


def _at_receivers(batch: Batch, by_sending_port: Any) -> Any:
    """For each receiving port, the sum over the sending ports of its own node."""
    xp = array_namespace(by_sending_port)
    same_node = batch.port_sender[:, None, :, None] == batch.port_receiver[:, None, None, :]
    return xp.sum(xp.where(same_node, by_sending_port, 0.0), axis=2, keepdims=True)


def _sums_of_others(values: Any, axis: int) -> Any:
    """For each element, the sum of all the others along an axis.

    It adds those before the element to those after it. Taking the element off the total instead would lose
    every digit in float32, where a signal can be a million times its interference.
    """
    xp = array_namespace(values)
    all_but_the_last = (slice(None),) * axis + (slice(-1), ...)

    def before(x: Any) -> Any:
        return xp.cumulative_sum(x, axis=axis, include_initial=True)[all_but_the_last]

    return before(values) + xp.flip(before(xp.flip(values, axis=axis)), axis=axis)


def _like(power_w: Any, batch: Batch) -> Batch:
    """The batch in the library, precision and device of the powers."""
    if array_namespace(power_w).finfo(power_w.dtype).bits < 64:
        batch = batch._replace(self_gain_to_noise=batch.self_gain_to_noise.clip(max=_LARGEST_IN_FLOAT32))
    return Batch(*(_converted(field, power_w) for field in batch))


def _converted(values: Any, power_w: Any) -> Any:
    """Values as an array like the powers. Integers and truth values keep their type."""
    xp = array_namespace(power_w)
    if not is_array_api_obj(values) or isinstance(values, np.ndarray):
        values = xp.asarray(np.asarray(values), device=device(power_w))
    return (
        xp.astype(values, power_w.dtype, copy=False) if xp.isdtype(values.dtype, "real floating") else values
    )


def _check_shape(name: str, values: Any, batch: Batch) -> None:
    if tuple(values.shape) != tuple(batch.weight.shape):
        raise InputError(
            f"{name} has shape {tuple(values.shape)}. Give a row for each problem, as long as the most "
            f"links: {tuple(batch.weight.shape)}."
        )


def _arrays_of(problem: Problem, index: int) -> Batch:
    """One problem's fields, with no axis of problems and no padding."""
    if not isinstance(problem, Problem):
        raise InputError(f"batch: item {index} is a {type(problem).__name__}. Give a list of problems.")
    network = problem.network
    if keys := network.link_model.keys:
        raise InputError(
            f"netsim.learning does not honour {keys[0]}, which problem {index} has: its rates have no "
            "gradient. Train on Shannon's curve, without that key."
        )
    ports = network.ports
    count = ports.gain.shape[1]
    row, column = ports.tx % count, ports.rx % count
    sender, receiver, noise_w = np.full(count, -1), np.full(count, -1), np.full(count, np.inf)
    sender[row], receiver[column], noise_w[column] = network.tx, network.rx, network.noise_w[network.rx]
    link_at = np.full(ports.gain.shape, -1)
    link_at[network.band, row, column] = np.arange(len(row))
    same_node = sender[:, None] == receiver
    return Batch(
        is_link=np.ones(len(row), dtype=np.bool_),
        tx=network.tx,
        rx=network.rx,
        band=network.band,
        weight=problem.weight,
        max_power_w=network.max_power_w,
        snr=network.direct_gain * network.max_power_w / network.noise_w[network.rx],
        power_price=problem.power_price[network.tx],
        max_node_power_w=network.max_node_power_w,
        gain_to_noise=np.where(same_node | (sender[:, None] < 0), 0.0, ports.gain / noise_w),
        self_gain_to_noise=network.band_gain[0, 0, 0] / noise_w,
        link_at=link_at,
        port_sender=sender,
        port_receiver=receiver,
        half_duplex=np.array(network.duplex == "half"),
        spreading_gain=np.array(network.spreading_gain),
        sinr_gap=np.array(network.sinr_gap),
        packets_per_nat=np.array(network.packets_per_nat),
        max_sinr=np.array(network.max_sinr),
    )


def _stacked(arrays: Sequence[Any], padding: int) -> Any:
    """Arrays of different shapes along a new first axis, each padded at its ends."""
    largest = [max(sizes) for sizes in zip(*(array.shape for array in arrays), strict=True)]
    stacked: Any = np.full((len(arrays), *largest), padding, dtype=arrays[0].dtype)
    for index, array in enumerate(arrays):
        stacked[index, *map(slice, array.shape)] = array
    return stacked
