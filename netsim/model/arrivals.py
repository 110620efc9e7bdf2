"""The interface of an arrival process, and constant, Poisson and bursty arrivals."""

from abc import ABC, abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field, validate_call

from netsim.arrays import Floats
from netsim.limits import MAX_SLOTS
from netsim.model.options import Positive

MeanSlots = Annotated[Positive, Field(ge=1, le=MAX_SLOTS)]


class Arrivals(ABC):
    """How much new traffic comes to a source in each slot.

    Name a subclass as `arrivals` in an entry of `flows`. The entry's `arrival_options` are the keywords of
    its constructor, and each entry of each run gets a fresh object.

    Attributes
    ----------
    memory_slots : float, default 1
        About how many slots the process takes to forget its state. A stability verdict uses it to tell a
        long burst from an overload.

    Examples
    --------
    >>> import netsim, scenarios
    >>> class Batches(netsim.Arrivals):
    ...     def __init__(self, every=3):
    ...         self.every = self.memory_slots = every
    ...     def draw(self, mean, slot, rng):
    ...         return mean * self.every if slot % self.every == 0 else 0
    >>> scenario = scenarios.load("paper-1").replace({"flows.0.arrivals": Batches, "flows.0.rate": 2})
    >>> netsim.run(scenario, slots=5).slots["arrived"].tolist()
    [6.0, 0.0, 0.0, 6.0, 0.0]
    """

    memory_slots: float = 1

    @abstractmethod
    def draw(self, mean: float, slot: int, rng: np.random.Generator) -> float:
        """Return this slot's new packets. It is called once a slot, in order.

        Parameters
        ----------
        mean : float
            The entry's `rate` in this slot, in packets a slot. Make the draws average to it: `capacity`,
            `max-rate`, stability verdicts and planned routing all take it as the load.
        slot : int
            The slot, from 0.
        rng : numpy.random.Generator
            This entry's own stream of the run's seed.

        Returns
        -------
        float
            One finite number of packets, 0 or more. In packets mode, a fraction is carried over to the
            next slot.
        """


class VectorisedArrivals(Arrivals):
    """A process that can draw many slots in one call, which is much quicker than a call for each."""

    @abstractmethod
    def draw_many(self, means: Floats, rng: np.random.Generator) -> Floats:
        """(slots,) The packets of the next slots, exactly as if they were drawn one by one."""

    def draw(self, mean: float, slot: int, rng: np.random.Generator) -> float:
        return float(self.draw_many(np.array([mean], dtype=np.float64), rng)[0])


class Constant(VectorisedArrivals):
    """Exactly the mean rate in every slot."""

    def draw_many(self, means: Floats, rng: np.random.Generator) -> Floats:
        return means


class Poisson(VectorisedArrivals):
    """An independent Poisson number of packets in each slot."""

    def draw_many(self, means: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(means).astype(np.float64)


class Bursty(VectorisedArrivals):
    """Bursts and pauses of geometric lengths, with the mean rate kept.

    This is a two-state Markov chain that starts in its steady state. A burst lasts `on_slots` on average,
    and a pause `off_slots`.
    """

    @validate_call
    def __init__(self, *, on_slots: MeanSlots = 10.0, off_slots: MeanSlots = 30.0) -> None:
        self._on_slots, self._off_slots = on_slots, off_slots
        self.memory_slots = max(on_slots * off_slots / (on_slots + off_slots), 1.0)  # the correlation time
        self._on: bool | None = None
        self._slots_left = 0  # of the present burst or pause

    def draw_many(self, means: Floats, rng: np.random.Generator) -> Floats:
        if self._on is None:  # the state before the first slot, which the loop below turns over
            self._on = rng.random() >= self._on_slots / (self._on_slots + self._off_slots)
        on, filled = np.empty(len(means), dtype=np.bool_), 0
        while filled < len(means):
            if self._slots_left == 0:
                self._on = not self._on
                self._slots_left = int(rng.geometric(1 / (self._on_slots if self._on else self._off_slots)))
            stay = min(self._slots_left, len(means) - filled)
            on[filled : filled + stay] = self._on
            filled, self._slots_left = filled + stay, self._slots_left - stay
        return means * on * (1 + self._off_slots / self._on_slots)
