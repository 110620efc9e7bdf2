"""The scenario's channel model: asking it for each band's gains or rates, and checking what it answers."""

from dataclasses import replace

import numpy as np

from netsim import plugins
from netsim.arrays import Floats
from netsim.config import features
from netsim.config.scenario import Scenario, located
from netsim.config.tables import ChannelTable
from netsim.errors import InputError, PolicyError
from netsim.limits import MAX_GAIN, MAX_RATE
from netsim.model.channel import Channel
from netsim.model.network import Network
from netsim.model.streams import Stream


class ChannelModels:
    """A `Channel` and a random stream for each band. Ask for the slots in order, each once."""

    def __init__(self, scenario: Scenario, table: ChannelTable) -> None:
        self._name, bands = plugins.label("channel model", table.model), range(scenario.network.bands)
        self.varies_rates = scenario.network.link_rates is not None
        with located(scenario, "channel"):
            self._models: list[Channel] = [
                plugins.create("channel model", table.model, table.model_extra or {}) for _ in bands
            ]
            self._require_method()
        features.check_scenario(scenario, "channel model", table.model, self._models[0])
        self._rngs = [Stream.FADING.of(scenario.seed, band) for band in bands]
        self._whole: Network | None = None
        self._by_band: list[Network] = []

    @property
    def memory_slots(self) -> float:
        return float(self._models[0].memory_slots)

    def gains(self, network: Network, slot: int) -> Floats:
        """(bands, nodes, nodes) This slot's gains, from the network before fading."""
        gains, nodes = np.empty(network.band_gain.shape), len(network.ids)
        for band, alone in enumerate(self._each_band(network)):
            answer = self._models[band].gain(alone, slot, self._rngs[band])
            gains[band] = self._real("gains", answer, (nodes, nodes), slot)
        diagonals = gains.reshape(len(gains), -1)[:, :: nodes + 1]
        diagonals[:] = 0.0
        if not (gains.min() >= 0 and gains.max() <= MAX_GAIN):
            raise self._fault(slot, f"a gain is outside 0 to {MAX_GAIN:g}. Return linear gains, not dB.")
        diagonals[:] = network.band_gain[0, 0, 0]
        return gains

    def rates(self, network: Network, slot: int) -> Floats:
        """(links,) This slot's rates, from the network with the scenario's `link_rates`."""
        rates = np.empty(len(network.tx))
        for band, alone in enumerate(self._each_band(network)):
            answer = self._models[band].rates(alone, slot, self._rngs[band])
            rates[network.band == band] = self._real("rates", answer, alone.tx.shape, slot)
        if not (rates.min() >= 0 and rates.max() <= MAX_RATE):
            cause = f"a rate is negative, not finite or over {MAX_RATE:g}. Return packets a slot, 0 or more."
            raise self._fault(slot, cause)
        return rates

    def _require_method(self) -> None:
        method = "rates" if self.varies_rates else "gain"
        if getattr(getattr(self._models[0], method), "__func__", None) is getattr(Channel, method):
            what = "network.link_rates gives rates" if self.varies_rates else "this network has gains"
            raise InputError(
                f"Channel model {self._name!r} lacks the method {method}, and {what}. Define it, with that "
                "spelling, or choose another model."
            )

    def _each_band(self, network: Network) -> list[Network]:
        """The network as each band's model sees it: that band alone, with no antennas."""
        if network.bands == 1 and not network.antenna:
            return [network]
        if network is not self._whole:
            self._whole, self._by_band = network, []
            for band, gain in enumerate(network.band_gain):
                part = network.restricted(np.flatnonzero(network.band == band))
                self._by_band.append(replace(part, band_gain=gain[None], band=0 * part.band, antenna=None))
        return self._by_band

    def _real(self, what: str, answer: object, shape: tuple[int, ...], slot: int) -> Floats:
        try:
            array = np.asarray(answer)
        except ValueError:  # rows of unequal lengths
            array = np.asarray(answer, dtype=object)
        if array.shape != shape or array.dtype.kind not in "fiub":
            cause = f"the {what} are {array.dtype} of shape {array.shape}. Return real {shape}."
            raise self._fault(slot, cause)
        return array

    def _fault(self, slot: int, cause: str) -> PolicyError:
        return PolicyError(f"Channel model {self._name!r}, slot {slot}: {cause}")
