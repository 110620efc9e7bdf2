"""The channel: each slot's gains under movement, fading and failures, and what the scheduler sees of them."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim import plugins
from netsim.arrays import Bools, Floats
from netsim.config import features
from netsim.config.build import Setup, changes, moves
from netsim.config.radio import gain_at
from netsim.config.scenario import Scenario, located
from netsim.config.tables import FailureTable
from netsim.errors import InputError, PolicyError
from netsim.limits import MAX_GAIN, check_memory
from netsim.model.fading import Channel
from netsim.model.movement import RandomWaypoints, Waypoints
from netsim.model.network import Network, backed_off
from netsim.model.radio import distances
from netsim.model.streams import Stream


class Views(NamedTuple):
    """The network of one slot. Each is the same object for as long as it holds."""

    true: Network
    seen: Network  # with the gains of `csi_delay_slots` ago, and rates backed off by `margin_db`


class ChannelPart:
    """Ask for the slots in order, each once."""

    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        self._scenario, self._setup, self._fixed = scenario, setup, not changes(scenario)
        self._unfaded, seen = setup.network, backed_off(setup.network, scenario.margin_db)
        self._views = Views(setup.network, seen)
        self._rng = Stream.FADING.of(scenario.seed)
        self._model: Channel | None = None
        if table := scenario.channel:
            with located(scenario, "channel"):
                self._model = plugins.create("channel model", table.model, table.model_extra or {})
            features.check_scenario(scenario, "channel model", table.model, self._model)
        with located(scenario, "network"):
            self._movement = _movement(scenario, setup) if moves(scenario) else None
        self._failures = []
        for index, failure in enumerate(scenario.failures):
            with located(scenario, f"failures[{index}]"):
                self._failures.append((failure, *self._victims(failure)))
        self._turning_points = {slot for f in scenario.failures for slot in (f.from_slot, f.to_slot)}
        self._working = setup.network.usable
        self.emptied: list[int] = []  # failed nodes that lose their packets
        self._past: deque[tuple[Floats, Floats]] = deque(maxlen=scenario.csi_delay_slots + 1)
        if self._model or self._movement:
            with located(scenario, "csi_delay_slots"):
                kept = 2 * min(scenario.csi_delay_slots, scenario.slots) * setup.network.gain.nbytes
                check_memory(kept, "the past gains", "Shorten the delay.")

    def at(self, slot: int) -> Views:
        if self._fixed:
            return self._views
        unfaded, last = self._before_fading(slot), self._views
        gain = unfaded.gain
        if self._model is not None:
            gain = self._checked(self._model.gain(unfaded, slot, self._rng), slot)
            gain = last.true.gain if (gain == last.true.gain).all() else gain
        self._past.append((gain, unfaded.gain))
        old_gain, old_mean = self._past[0]  # the first slots see the gains of slot 0
        seen = self._with(last.seen, old_gain, self._with(last.seen.mean, old_mean) if self._model else None)
        exact = old_gain is gain and not self._scenario.margin_db
        self._views = Views(seen if exact else self._with(last.true, gain), seen)
        return self._views

    def _before_fading(self, slot: int) -> Network:
        network, table = self._unfaded, self._scenario.network
        if slot in self._turning_points:
            self._fail(slot)
            network = replace(network, usable=self._working)
        if self._movement is not None:
            positions = self._movement.at(slot * (self._scenario.slot_s or 0.0))
            distance_m, usable = distances(positions), self._working
            gain = gain_at(table, distance_m)
            if self._setup.shadow is not None:
                gain *= self._setup.shadow
            if table.range_m is not None:
                usable = usable & (distance_m[network.tx, network.rx] <= table.range_m)
            network = replace(network, positions=positions, gain=gain, usable=usable)
        self._unfaded = network
        return network

    def _with(self, last: Network, gain: Floats, mean: Network | None = None) -> Network:
        """A view with these gains, and with the places and failures of now."""
        now = self._unfaded
        usable: Bools = now.usable & (gain[now.tx, now.rx] > 0) if self._model else now.usable
        same = gain is last.gain and now.positions is last.positions and mean in (None, last.mean)
        if same and (usable == last.usable).all():
            return last
        return replace(last, positions=now.positions, gain=gain, usable=usable, _unfaded=mean)

    def _victims(self, failure: FailureTable) -> tuple[list[int], np.ndarray]:
        """The nodes named, and the links that fail: all of a node's, or both ways of a pair."""
        network = self._setup.network
        ends = [self._setup.nodes.find(node) for node in failure.link or (failure.node or "",)]
        sends, receives = np.isin(network.tx, ends), np.isin(network.rx, ends)
        links = np.flatnonzero(sends & receives if failure.link else sends | receives)
        if failure.link and not len(links):
            raise InputError(
                f"no link joins {failure.link[0]!r} and {failure.link[1]!r}. Name one that exists."
            )
        return ends, links

    def _fail(self, slot: int) -> None:
        self._working, self.emptied = np.ones_like(self._working), []
        for failure, ends, links in self._failures:
            if failure.from_slot <= slot < (failure.to_slot or np.inf):
                self._working[links] = False
                self.emptied += ends if failure.drop else []

    def _checked(self, returned: object, slot: int) -> Floats:
        assert self._scenario.channel is not None
        gain, shape = np.asarray(returned), self._unfaded.gain.shape
        if gain.shape != shape or gain.dtype.kind not in "fiub":
            cause = f"the gains are {gain.dtype} of shape {gain.shape}. Return real {shape}."
        else:
            gain = np.array(gain, dtype=np.float64, order="C")
            diagonal = gain.reshape(-1)[:: len(gain) + 1]
            diagonal[:] = 0.0
            if gain.min() >= 0 and gain.max() <= MAX_GAIN:
                diagonal[:] = self._unfaded.gain[0, 0]
                return gain
            cause = f"a gain is outside 0 to {MAX_GAIN:g}. Return linear gains, not dB."
        name = plugins.label("channel model", self._scenario.channel.model)
        raise PolicyError(f"Channel model {name!r}, slot {slot}: {cause}")


def _movement(scenario: Scenario, setup: Setup) -> Waypoints | RandomWaypoints:
    table, start = scenario.network, setup.nodes.positions
    if scenario.slot_s is None:
        raise InputError("nodes move in seconds. Give the length of a slot, slot_s, at the top of the file.")
    if setup.nodes.waypoints is not None:
        return setup.nodes.waypoints
    assert table.waypoint is not None and start is not None
    side_m = table.random.side_m if table.random else None
    box = np.array([[0, 0, 0], [side_m, side_m, 0]] if side_m else [start.min(axis=0), start.max(axis=0)])
    speed_mps = np.atleast_1d(table.waypoint.speed_mps).tolist()
    if max(speed_mps) * scenario.slot_s > 100 * np.ptp(box, axis=0).max():
        raise InputError(
            "waypoint: nodes would cross their area 100 times a slot. Lower speed_mps or slot_s."
        )
    return RandomWaypoints(start, box, speed_mps, table.waypoint.pause_s, Stream.MOVEMENT.of(scenario.seed))
