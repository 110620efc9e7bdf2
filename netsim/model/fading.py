"""The built-in channel models: four kinds of fading, and links that go up and down."""

import math
import warnings
from typing import Annotated

import numpy as np
from pydantic import Field, validate_call

from netsim.arrays import Bools, Floats
from netsim.errors import InputError, NetsimWarning
from netsim.limits import check_memory
from netsim.model.arrivals import MeanSlots
from netsim.model.channel import Channel
from netsim.model.network import Network
from netsim.model.options import Count, NonNegative

_JAKES_PATHS = 64  # the correlation of the gains is then within 1 / 64 of Jakes'
_JAKES_HALF = 1.1264  # J0(x)² first falls to 1/2 here
_JAKES_NULL = 2.4048  # and to 0 here
_SLOWER_WITHOUT_WARNING = 3  # about the spread between the usual definitions of a coherence time


class Rician(Channel):
    """Block fading with a line of sight: each gain is multiplied by a draw of mean 1 that holds for a while.

    Parameters
    ----------
    k_factor : float, default 3
        The power on the line of sight, over the power that is scattered.
    coherence_slots : int, default 1
        How many slots each draw holds for.
    reciprocal : bool, default True
        Whether both directions between two nodes fade together.
    """

    @validate_call
    def __init__(
        self, *, k_factor: NonNegative = 3.0, coherence_slots: Count = 1, reciprocal: bool = True
    ) -> None:
        self._k_factor, self._coherence_slots, self._reciprocal = k_factor, coherence_slots, reciprocal
        self.memory_slots = coherence_slots

    def gain(self, network: Network, slot: int, rng: np.random.Generator) -> Floats:
        if slot % self._coherence_slots == 0:
            real, imaginary = rng.standard_normal((2, *network.gain.shape))
            fade = ((real + np.sqrt(2 * self._k_factor)) ** 2 + imaginary**2) / (2 * (self._k_factor + 1))
            self._fade: Floats = mirrored(fade) if self._reciprocal else fade
        return network.gain * self._fade


class Rayleigh(Rician):
    """Block fading with no line of sight: each gain is multiplied by an exponential draw of mean 1.

    Parameters
    ----------
    coherence_slots : int, default 1
        How many slots each draw holds for.
    reciprocal : bool, default True
        Whether both directions between two nodes fade together.
    """

    @validate_call
    def __init__(self, *, coherence_slots: Count = 1, reciprocal: bool = True) -> None:
        super().__init__(k_factor=0.0, coherence_slots=coherence_slots, reciprocal=reciprocal)


class GaussMarkov(Channel):
    """Rayleigh fading with memory: h <- rho * h + sqrt(1 - rho²) * w, for white noise w.

    Gains that are k slots apart correlate as rho^(2k). Give either `correlation` or `doppler_hz`.

    Parameters
    ----------
    correlation : float, optional
        rho, from 0 to 1.
    doppler_hz : float, optional
        Sets rho = J0(2 pi * doppler_hz * slot_s), which matches Jakes' model at a lag of one slot only. With
        short slots the fading is then far slower than Jakes', and a warning says so.
    reciprocal : bool, default True
        Whether both directions between two nodes fade together.
    """

    @validate_call
    def __init__(
        self,
        *,
        correlation: Annotated[NonNegative, Field(le=1)] | None = None,
        doppler_hz: NonNegative | None = None,
        reciprocal: bool = True,
    ) -> None:
        if (correlation is None) == (doppler_hz is None):
            raise InputError("gauss-markov takes either correlation, from 0 to 1, or doppler_hz. Give one.")
        self._doppler_hz, self._reciprocal = doppler_hz, reciprocal
        self._correlate(correlation or 0.0)
        self.needs = () if doppler_hz is None else ("slot_s",)

    def gain(self, network: Network, slot: int, rng: np.random.Generator) -> Floats:
        w = rng.standard_normal((2, *network.gain.shape))  # real and imaginary parts
        if slot == 0 and self._doppler_hz is not None:
            self._follow_doppler(_radians_a_slot(self._doppler_hz, network))
        self._h: Floats = self._rho * self._h + np.sqrt(1 - self._rho**2) * w if slot else w
        fade = (self._h[0] ** 2 + self._h[1] ** 2) / 2
        return network.gain * (mirrored(fade) if self._reciprocal else fade)

    def _correlate(self, rho: float) -> None:
        self._rho = rho
        # At a correlation of 1 the gains never change, so a run has nothing to sample.
        self.memory_slots = 1 / (1 - rho**2) if rho < 1 else 1

    def _follow_doppler(self, radians: float) -> None:
        from scipy.special import j0

        self._correlate(float(j0(radians)))
        if 0 < self._rho < 1 and radians < _JAKES_HALF:
            halving_slots = math.log(0.5) / math.log(self._rho**2)
            if (slower := halving_slots / (_JAKES_HALF / radians)) > _SLOWER_WITHOUT_WARNING:
                warnings.warn(
                    f"gauss-markov with doppler_hz = {self._doppler_hz:g} matches Jakes' model at a lag of "
                    f'one slot only, and here fades {slower:,.0f} times more slowly. Use model = "jakes", or '
                    f"give correlation = {self._rho!r} to keep this channel.",
                    NetsimWarning,
                    stacklevel=3,
                )


class Jakes(Channel):
    """Rayleigh fading as a moving radio sees it: gains t seconds apart correlate as J0(2 pi doppler_hz t)².

    Each pair of nodes has a sum of waves with random phases, which arrive from evenly spaced directions and
    so have different Doppler shifts. The directions are turned by a random angle for each pair, which makes
    the pairs independent.

    Parameters
    ----------
    doppler_hz : float
        The largest Doppler shift: the speed over the wavelength.
    reciprocal : bool, default True
        Whether both directions between two nodes fade together.
    """

    needs = ("slot_s",)

    @validate_call
    def __init__(self, *, doppler_hz: NonNegative, reciprocal: bool = True) -> None:
        self._doppler_hz, self._reciprocal = doppler_hz, reciprocal

    def gain(self, network: Network, slot: int, rng: np.random.Generator) -> Floats:
        if slot == 0:
            self._start(network, rng)
        else:
            self._waves *= self._turn
        fade = np.zeros(network.gain.shape)
        fade[self._pairs] = np.abs(self._waves.sum(axis=1)) ** 2 / _JAKES_PATHS
        return network.gain * (fade + fade.T if self._reciprocal else fade)

    def _start(self, network: Network, rng: np.random.Generator) -> None:
        distinct: Bools = ~np.eye(len(network.ids), dtype=np.bool_)
        self._pairs = np.triu(distinct) if self._reciprocal else distinct
        pairs = int(self._pairs.sum())
        mend = 'Use fewer nodes, or model = "gauss-markov".'
        check_memory(64.0 * _JAKES_PATHS * pairs, f"Jakes' waves for {pairs:,} pairs of nodes", mend)
        radians = _radians_a_slot(self._doppler_hz, network)
        direction = np.pi * (np.arange(_JAKES_PATHS) + rng.random((pairs, 1))) / _JAKES_PATHS
        self._turn = np.exp(1j * radians * np.cos(direction))
        self._waves = np.exp(2j * np.pi * rng.random(direction.shape))
        self.memory_slots = max(_JAKES_NULL / radians, 1) if radians else 1


class OnOff(Channel):
    """Each pair of nodes is up or down, for times that are geometric. A pair that is down hears nothing.

    A pair is up for the share on_slots / (on_slots + off_slots) of the time, from the first slot on. The
    model works on gains and on `link_rates`.

    Parameters
    ----------
    on_slots, off_slots : float
        The mean number of slots for which a pair stays up, and stays down. Each is at least 1.
    reciprocal : bool, default True
        Whether both directions between two nodes are up together.
    """

    @validate_call
    def __init__(self, *, on_slots: MeanSlots, off_slots: MeanSlots, reciprocal: bool = True) -> None:
        self._on_slots, self._off_slots, self._reciprocal = on_slots, off_slots, reciprocal
        self.memory_slots = max(on_slots * off_slots / (on_slots + off_slots), 1)

    def gain(self, network: Network, slot: int, rng: np.random.Generator) -> Floats:
        return network.gain * self._step(len(network.ids), slot, rng)

    def rates(self, network: Network, slot: int, rng: np.random.Generator) -> Floats:
        return network.capacity_alone * self._step(len(network.ids), slot, rng)[network.tx, network.rx]

    def _step(self, nodes: int, slot: int, rng: np.random.Generator) -> Bools:
        """(nodes, nodes) Which pairs are up in this slot."""
        draw = rng.random((nodes, nodes))
        draw = mirrored(draw) if self._reciprocal else draw
        if slot == 0:
            self._up: Bools = draw < self._on_slots / (self._on_slots + self._off_slots)
        else:
            self._up = np.where(self._up, draw >= 1 / self._on_slots, draw < 1 / self._off_slots)
        return self._up


def _radians_a_slot(doppler_hz: float, network: Network) -> float:
    return 2 * np.pi * doppler_hz * (network.slot_s or math.nan)


def mirrored(matrix: Floats) -> Floats:
    """The upper triangle, copied onto the lower."""
    return np.triu(matrix) + np.triu(matrix, 1).T
