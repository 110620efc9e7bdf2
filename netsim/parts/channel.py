"""The channel: each slot's gains under movement, fading and failures, and what the scheduler sees of them."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.arrays import Bools, Floats
from netsim.config import radio
from netsim.config.build import Setup, changes, moves
from netsim.config.scenario import Scenario, located
from netsim.config.tables import FailureTable
from netsim.errors import InputError
from netsim.limits import check_memory
from netsim.model.movement import RandomWaypoints, Waypoints
from netsim.model.network import Network, backed_off
from netsim.model.radio import distances
from netsim.model.streams import Stream
from netsim.parts.channel_model import ChannelModels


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
        self._models = ChannelModels(scenario, scenario.channel) if scenario.channel else None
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
        if self._models or self._movement:
            with located(scenario, "csi_delay_slots"):
                kept = 2 * min(scenario.csi_delay_slots, scenario.slots) * setup.network.band_gain.nbytes
                check_memory(kept, "the past gains", "Shorten the delay.")

    @property
    def memory_slots(self) -> float:
        """What the channel model declares, which some know only once they have given a slot."""
        return self._models.memory_slots if self._models else 1.0

    def at(self, slot: int) -> Views:
        if not self._fixed:
            unfaded = self._before_fading(slot)
            if self._models and self._models.varies_rates:
                network = self._with_rates(self._models.rates(unfaded, slot))
                self._views = Views(network, network)
            else:
                gain = self._models.gains(unfaded, slot) if self._models else unfaded.band_gain
                self._views = self._views_of(gain)
        return self._views

    def _before_fading(self, slot: int) -> Network:
        """The network with this slot's failures and positions."""
        network, table = self._unfaded, self._scenario.network
        if slot in self._turning_points:
            self._fail(slot)
            network = replace(network, usable=self._working)
        if self._movement is not None:
            positions = self._movement.at(slot * (self._scenario.slot_s or 0.0))
            distance_m, usable = distances(positions), self._working
            gain = radio.gain_at(table, distance_m)
            if self._setup.shadow is not None:
                gain *= self._setup.shadow
            if table.range_m is not None:
                usable = usable & (distance_m[network.tx, network.rx] <= table.range_m)
            band_gain = radio.in_every_band(table, gain)
            network = replace(network, positions=positions, band_gain=band_gain, usable=usable)
        self._unfaded = network
        return network

    def _with_rates(self, rates: Floats) -> Network:
        """The network of a slot in which the links have these rates."""
        now, last = self._unfaded, self._views.true
        if last.mean is now and (rates == last.capacity_alone).all():
            return last
        link_model = now.link_model.with_rates(lambda _: rates)
        return replace(now, link_model=link_model, usable=now.usable & (rates > 0), _unfaded=now)

    def _views_of(self, gain: Floats) -> Views:
        """The true network, which has these gains, and the one that the scheduler sees.

        An array or a network is reused while nothing in it changes, because rules and policies keep what
        they have worked out for as long as they meet the same object. `seen.mean` is the late network
        before fading. Failures and ranges are always those of now.
        """
        last = self._views
        if self._models and (gain == last.true.band_gain).all():
            gain = last.true.band_gain
        self._past.append((gain, self._unfaded.band_gain))
        old_gain, old_mean_gain = self._past[0]  # the first slots see the gains of slot 0
        old_mean = self._with_gains(last.seen.mean, old_mean_gain) if self._models else None
        seen = self._with_gains(last.seen, old_gain, old_mean)
        sees_the_truth = old_gain is gain and not self._scenario.margin_db
        return Views(seen if sees_the_truth else self._with_gains(last.true, gain), seen)

    def _with_gains(self, last: Network, gain: Floats, mean: Network | None = None) -> Network:
        """A view with these gains, and the places and failures of now. It is `last` if nothing changed."""
        now = self._unfaded
        usable: Bools = now.usable & (gain[now.band, now.tx, now.rx] > 0) if self._models else now.usable
        same = gain is last.band_gain and now.positions is last.positions and mean in (None, last.mean)
        if same and (usable == last.usable).all():
            return last
        return replace(last, positions=now.positions, band_gain=gain, usable=usable, _unfaded=mean)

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
        self._working, self.emptied = self._setup.network.usable.copy(), []
        for failure, ends, links in self._failures:
            if failure.from_slot <= slot < (failure.to_slot or np.inf):
                self._working[links] = False
                self.emptied += ends if failure.drop else []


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
