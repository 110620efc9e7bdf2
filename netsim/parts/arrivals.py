"""Arrivals: the new traffic of each slot, from each source's own arrival process."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from netsim import plugins
from netsim.arrays import Floats, frozen
from netsim.config import features
from netsim.config.build import Source
from netsim.config.fields import given
from netsim.config.scenario import Scenario, located
from netsim.config.tables import FlowTable
from netsim.errors import InputError, PolicyError
from netsim.limits import MAX_RATE, MAX_SLOTS
from netsim.model.arrivals import Arrivals, Bursty, VectorisedArrivals
from netsim.model.streams import Stream

# Slots that are prepared at once. Rounding to whole packets starts afresh with each block, so a seed's
# traffic can depend on this number.
_BLOCK = 1024
_ROUNDING = 1e-9  # of a packet, so that ten slots of 0.1 make one
_MAX_DRAW = MAX_RATE * MAX_SLOTS  # all that the longest run could bring; far beyond, a backlog overflows


class Traffic:
    """Draws each source's arrivals from a random stream of its own. Ask for the slots in order, each once.

    Vectorised processes are drawn a block of slots ahead. Any other is asked in the slot itself.
    """

    def __init__(self, scenario: Scenario, sources: Sequence[Source]) -> None:
        self._sources, self._whole_packets = sources, scenario.queues == "packets"
        self.processes = [_create(scenario, entry) for entry in range(len(sources))]
        self._rngs = [Stream.ARRIVALS.of(scenario.seed, entry) for entry in range(len(sources))]
        self._slot_by_slot = [entry for entry, one in enumerate(self.processes) if not _is_vectorised(one)]
        self._fraction = [0.0] * len(sources)  # of a packet, carried over in packets mode
        self._block = np.empty((0, len(sources)))

    @property
    def memory_slots(self) -> float:
        """The longest memory of any source."""
        return max(float(process.memory_slots) for process in self.processes)

    def draw(self, slot: int) -> Floats:
        """(sources,) The packets that arrive in this slot."""
        if slot % _BLOCK == 0:
            self._block = np.stack([self._ahead(entry, slot) for entry in range(len(self._sources))], axis=1)
        packets: Floats = self._block[slot % _BLOCK]
        for entry in self._slot_by_slot:  # the block holds their means
            packets[entry] = self._ask(entry, float(packets[entry]), slot)
        return packets

    def _ahead(self, entry: int, slot: int) -> Floats:
        """A source's packets in the block that starts at `slot`, or its means if it cannot draw ahead."""
        process, means = self.processes[entry], self._sources[entry].profile.rates(slot, slot + _BLOCK)
        if not (isinstance(process, VectorisedArrivals) and _is_vectorised(process)):
            return means
        amounts = process.draw_many(means, self._rngs[entry])
        if not self._whole_packets:
            return amounts
        so_far = self._fraction[entry] + np.cumsum(amounts)
        whole_so_far = np.maximum(np.floor(so_far + _ROUNDING), 0.0)
        self._fraction[entry] = so_far[-1] - whole_so_far[-1]
        return np.diff(whole_so_far, prepend=0.0)

    def _ask(self, entry: int, mean: float, slot: int) -> float:
        try:
            answer: Any = self.processes[entry].draw(mean, slot, self._rngs[entry])
        except Exception as error:
            error.add_note(f"Raised by arrival process {self._name(entry)} in slot {slot}.")
            raise
        if isinstance(answer, np.generic | np.ndarray) and answer.ndim == 0:
            answer = answer.item()
        if not (isinstance(answer, numbers.Real) and 0 <= answer <= _MAX_DRAW):  # type: ignore[operator]
            shown = f"an array of shape {answer.shape}" if isinstance(answer, np.ndarray) else repr(answer)
            raise PolicyError(
                f"Arrival process {self._name(entry)}, slot {slot}: draw returned {shown[:80]}. "
                f"Return one number of packets, from 0 to {_MAX_DRAW:g}."
            )
        if not self._whole_packets:
            return float(answer)
        so_far = self._fraction[entry] + float(answer)
        whole = max(math.floor(so_far + _ROUNDING), 0)
        self._fraction[entry] = so_far - whole
        return float(whole)

    def _name(self, entry: int) -> str:
        return f"{plugins.label('arrival process', self._sources[entry].table.arrivals)!r} of flows[{entry}]"


class OfferedRates:
    """The mean rate that enters at each (node, flow), which weight rules may see."""

    def __init__(self, sources: Sequence[Source], shape: tuple[int, ...]) -> None:
        self._sources, self._first_slot = sources, -_BLOCK
        self._places = [source.node for source in sources], [source.flow for source in sources]
        self._block = np.empty((0, len(sources)))
        self._rates, self._offered = [0.0] * len(sources), frozen(np.zeros(shape))

    def at(self, slot: int) -> Floats:
        """(nodes, flows) The same array for as long as the rates stay the same."""
        if not 0 <= slot - self._first_slot < _BLOCK:
            self._first_slot = slot
            self._block = np.stack([one.profile.rates(slot, slot + _BLOCK) for one in self._sources], axis=1)
        if (rates := self._block[slot - self._first_slot].tolist()) != self._rates:
            offered = np.zeros(self._offered.shape)
            np.add.at(offered, self._places, rates)
            self._rates, self._offered = rates, frozen(offered)
        return self._offered


def _is_vectorised(process: Arrivals) -> bool:
    """A subclass of a built-in process that has its own `draw` is not."""
    return type(process).draw is VectorisedArrivals.draw


def _create(scenario: Scenario, entry: int) -> Arrivals:
    table = scenario.flows[entry]
    with located(scenario, f"flows[{entry}].arrivals"):
        process: Arrivals = plugins.create("arrival process", table.arrivals, _options(table))
        memory: Any = process.memory_slots
        if not (isinstance(memory, numbers.Real) and 0 <= float(memory) < math.inf):
            raise InputError(
                f"Arrival process {plugins.label('arrival process', table.arrivals)!r} has memory_slots = "
                f"{memory!r}. Give a finite number of slots, 0 or more."
            )
    if features.declared(process, "refuses") or features.declared(process, "needs"):
        features.check_scenario(scenario, "arrival process", table.arrivals, process)
    return process


def _options(table: FlowTable) -> dict[str, Any]:
    """`arrival_options`, with the two options of bursty arrivals that are also keys of the entry itself."""
    lengths = {key: value for key, value in given(table).items() if key in ("on_slots", "off_slots")}
    for key in lengths.keys() & table.arrival_options.keys():
        raise InputError(f"both {key} and arrival_options.{key} are given. Keep one.")
    found = plugins.resolve("arrival process", table.arrivals) if lengths else None
    if isinstance(found, type) and issubclass(found, VectorisedArrivals) and not issubclass(found, Bursty):
        return table.arrival_options  # so that a sweep can set `arrivals` of a bursty entry to "poisson"
    return lengths | table.arrival_options
