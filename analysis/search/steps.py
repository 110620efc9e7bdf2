"""Which rate the search for the highest stable rate runs next, and what it says of the bracket in the end."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from typing import NamedTuple

import netsim
from analysis.search.trials import OutOfTime, Trials, lasting

_REACH = 1e6  # the search gives up this many times above or below its first rate
_LONGEST_STRIDE = 16.0  # the largest factor from one rate to the next
_SMALL = 16  # nodes; up to here a slot costs about the same, and runs are quicker than a plan
_PROMISING = 0.75  # of the unstable end: likely to be below the limit, and high enough to fill queues soon
_JUST_BELOW = (
    0.97  # of the stable end: tried too, as a policy may fail at a lower rate than one that it holds
)


class _Ends(NamedTuple):
    """`low` is the highest stable rate below every unstable one: verdicts need not be in order of rate."""

    low: float  # 0 if there is none
    between: list[float]  # the undecided rates from there up to `high`, in rising order
    high: float  # infinite if there is none


class Search:
    """Chooses which rate to run next, and for how long. Each step makes one run if it can, and says so."""

    def __init__(self, trials: Trials, tolerance: float) -> None:
        self._trials, self._tolerance = trials, tolerance
        self._narrow = 1 + 0.7 * tolerance  # the rest of the tolerance is left for the stable end's doubt
        self._lengthened = 0  # slots spent on runs beyond the confirming length
        self._out_of_time = False

    def bracket(self) -> tuple[float, float]:
        """The stable end and the unstable one."""
        self._first, stride = self._first_rate_and_stride()
        self._up, self._down = _strides(stride), _strides(stride)
        steps = (
            self._go_up, self._go_to_the_bound, self._go_down, self._fill_a_gap, self._confirm_an_end,
            self._outlast_a_bad_spell, self._lengthen_to_a_first_stable_rate, self._catch_up,
            self._lengthen_beside_an_end, self._allow_for_doubt,
        )  # fmt: skip
        try:
            self._trials.run(self._first)
            can_be_judged = self._trials.ahead.unsampled(self._trials.longest) is None
            while can_be_judged and any(step(self._ends()) for step in steps):
                pass
        except OutOfTime:
            self._out_of_time = True
        low, _, high = self._ends()
        return self._stable_end(low), high

    def _first_rate_and_stride(self) -> tuple[float, float]:
        """A large network starts near what its plan carries, and a small one at the scenario's own rate."""
        if self._trials.nodes > _SMALL:
            from analysis.bounds.bracket import planned_rate

            self._trials.show("planning")
            with suppress(netsim.InputError):
                return 0.92 * planned_rate(self._trials.mix), 1.2
        return self._trials.mix.total_rate, 2.0

    def _ends(self) -> _Ends:
        high = min(self._trials.rates("unstable"), default=math.inf)
        low = max((rate for rate in self._trials.rates("stable") if rate < high), default=0.0)
        return _Ends(low, [rate for rate in self._trials.rates("undecided") if low < rate < high], high)

    def _run(self, rate: float, *, at_least: int = 0, at_most: int = 0) -> bool:
        """Whether that took any more slots."""
        trials, before = self._trials, self._trials.slots(rate)
        trials.run(rate, at_least=at_least, at_most=at_most)
        self._lengthened += max(trials.slots(rate) - max(before, trials.confirm), 0)
        return trials.slots(rate) > before

    def _go_up(self, ends: _Ends) -> bool:
        """Until some rate is unstable."""
        highest = self._trials.rates()[-1]
        return (
            ends.high == math.inf and highest < self._first * _REACH and self._run(highest * next(self._up))
        )

    def _go_to_the_bound(self, ends: _Ends) -> bool:
        """A bound that proves one rate unstable proves it of all rates down to the bound itself."""
        margin = 1 + self._tolerance / 10
        overload = self._overload(ends.high)
        return margin**2 < overload < math.inf and self._run(ends.high / overload * margin)

    def _go_down(self, ends: _Ends) -> bool:
        """While no rate holds, try one well below the unstable end, or below a run that lost packets.

        Any other undecided run is no reason to go lower: at a lower rate, queues only fill more slowly.
        """
        lowest = self._trials.rates()[0]
        cut_off = self._overload(ends.high) == math.inf
        if ends.low or cut_off or lowest < self._first / _REACH:
            return False
        too_high = lowest >= _PROMISING * ends.high or self._trials[lowest].finding.lossy
        return too_high and self._run(lowest / next(self._down))

    def _fill_a_gap(self, ends: _Ends) -> bool:
        """Halve a gap beside an end, if it is wide against the span of undecided rates."""
        low, between, high = ends
        if not self._is_wide(ends):
            return False
        gaps, narrow = [(low, high)], self._narrow
        if between:
            narrow = max(min(math.sqrt(between[-1] / between[0]), 1.1), narrow)
            gaps = [(between[-1], high)] if self._behind(ends) else [(low, between[0]), (between[-1], high)]
        return any(self._run(math.sqrt(a * b)) for a, b in gaps if 0 < a < b / narrow < math.inf)

    def _confirm_an_end(self, ends: _Ends) -> bool:
        """An early verdict may not last, unless it is proven."""
        unproven = [end for end in (ends.high, ends.low) if 0 < end < math.inf and not self._overload(end)]
        return any(self._run(end, at_least=self._trials.confirm) for end in unproven)

    def _outlast_a_bad_spell(self, ends: _Ends) -> bool:
        """Under a random channel, double the unstable end's run until it is unstable at two looks in a row.

        Every rate meets the same fades, so one bad spell can make a whole range of sound rates look unstable.
        """
        trials, high = self._trials, ends.high
        is_new = high < math.inf and not trials[high].repeats_last_look
        return is_new and trials.given.channel is not None and self._double(high)

    def _lengthen_to_a_first_stable_rate(self, ends: _Ends) -> bool:
        """While no rate holds, let the most promising run go on until its queues have filled."""
        if ends.low or self._lengthened >= 3 * self._trials.longest * self._smallness:
            return False
        promising = [rate for rate in reversed(ends.between) if rate <= _PROMISING * ends.high]
        return any(self._double(rate) for rate in promising + ends.between[len(promising) :])

    def _catch_up(self, ends: _Ends) -> bool:
        """Give the middle one of the runs that are `_behind` as many slots as the stable end needed."""
        if not (self._is_wide(ends) and self._has_slots_to_spare and (behind := self._behind(ends))):
            return False
        return self._run(behind[len(behind) // 2], at_most=self._trials.slots(ends.low))

    def _lengthen_beside_an_end(self, ends: _Ends) -> bool:
        """Double the shortest of the runs that keep the bracket wide.

        Those are the lowest and the highest undecided rate, and the stable end if its doubt is large. Below a
        proven bound the highest is not worth it, since it is likely to be just within capacity.
        """
        if not (ends.low and self._has_slots_to_spare):
            return False
        rates = [ends.low] if self._trials[ends.low].finding.doubt > self._tolerance else []
        if self._is_wide(ends):
            rates += ends.between[:1] if self._overload(ends.high) else ends.between[:1] + ends.between[-1:]
        return any(self._double(rate) for rate in sorted(rates, key=self._trials.slots))

    def _allow_for_doubt(self, ends: _Ends) -> bool:
        """Run the rate that the stable end is lowered to, and one just below it."""
        if not ends.low:
            return False
        trials, safe = self._trials, self._safe(ends.low)
        as_long = trials.doubled(trials.slots(ends.low))
        return self._run(safe, at_least=trials.confirm, at_most=as_long) or self._run(
            safe * _JUST_BELOW, at_least=trials.confirm
        )

    def _double(self, rate: float) -> bool:
        """Whether the run could be lengthened to any purpose: more slots cannot undo a loss."""
        trials = self._trials
        return not trials[rate].finding.lossy and self._run(rate, at_least=trials.doubled(trials.slots(rate)))

    def _behind(self, ends: _Ends) -> list[float]:
        """The undecided rates just above the stable end whose runs are shorter than its run."""
        trials, needed = self._trials, self._trials.slots(ends.low)
        return list(
            takewhile(
                lambda rate: trials.slots(rate) < needed and not trials[rate].finding.lossy, ends.between
            )
        )

    def _overload(self, rate: float) -> float:
        """By what factor a rate is proven too high, or 0."""
        return self._trials[rate].finding.overload if self._trials.slots(rate) else 0.0

    def _is_wide(self, ends: _Ends) -> bool:
        return ends.high > ends.low * self._narrow

    @property
    def _smallness(self) -> float:
        """1 on a small network, and less on a large one, whose slots cost more."""
        return min(_SMALL / self._trials.nodes, 1.0)

    @property
    def _has_slots_to_spare(self) -> bool:
        return self._lengthened < 2 * self._trials.longest * self._smallness**2

    def _safe(self, low: float) -> float:
        """The highest rate that is beyond doubt, by the run at `low` or by a confirmed one below it.

        A stable run leaves room for a little growth, so its rate may be too high by about that share.
        """
        trials = self._trials
        below = [
            rate for rate in trials.rates("stable") if rate < low and trials.slots(rate) >= trials.confirm
        ]
        doubts = {rate: trials[rate].finding.doubt for rate in (low, *below)}
        return max(rate * (1 - 1.2 * doubt) if doubt > 1e-9 else rate for rate, doubt in doubts.items())

    def _stable_end(self, low: float) -> float:
        """The highest stable rate that is beyond doubt, or failing that the highest."""
        if not low:
            return 0.0
        trials = self._trials
        least_slots = 0 if self._out_of_time else trials.confirm
        held = [rate for rate in trials.rates("stable") if trials.slots(rate) >= least_slots]
        return max((rate for rate in held if rate <= self._safe(low)), default=low)

    def notes(self, stable: float, unstable: float) -> Iterator[str]:
        """What to know before quoting the bracket."""
        trials = self._trials
        if self._out_of_time:
            yield "The time limit ended the search, so the ends may not be confirmed."
        if not stable:
            yield "No rate was stable."
        if self._overload(unstable) == math.inf:
            yield f"No rate can be: {trials[unstable].finding.reason}."
        if unstable == math.inf:
            yield "No rate was clearly unstable."
        if lasting(trials.given) != trials.given:
            yield f"The traffic was repeated every {trials.given.slots:,} slots."
        elif stable and not math.isclose(ratio := trials.given.total_rate / trials.mix.total_rate, 1):
            yield f"Rates are long-run means: `--rate {stable * ratio:.4g}` gives the stable traffic."
        if trials.start:
            yield f"Runs were judged after the change at slot {trials.start:,}."
        for missed in filter(
            None, (trials.ahead.unreached(trials.longest), trials.ahead.unsampled(trials.longest))
        ):
            yield f"{missed.capitalize()}: raise max_slots."
        yield from self._notes_on_higher_stable_rates(stable)
        yield from self._notes_on_undecided_rates()

    def _notes_on_higher_stable_rates(self, stable: float) -> Iterator[str]:
        trials, (low, _, high) = self._trials, self._ends()
        if (highest := max(trials.rates("stable"), default=0.0)) > high:
            yield f"Rate {highest:.4g} was stable too, but the bracket stays below the lowest unstable rate."
        if low and self._safe(low) < low:
            room = f"leaves room for a growth of {100 * trials[low].finding.doubt:.2g}%"
            if stable < low:
                yield f"Rate {low:.5g} was stable too, but its run {room}. That doubt lowers the stable end."
            else:
                yield f"The run of the stable end {room}, so that end is in doubt by as much."

    def _notes_on_undecided_rates(self) -> Iterator[str]:
        ends = self._ends()
        if ends.between and self._is_wide(ends):
            trial = self._trials[rate := max(ends.between, key=self._trials.slots)]
            seen = trial.finding.reason.removesuffix("; run longer")
            longest = f"at {rate:.4g}, over {trial.verdict.slots:,} slots"
            yield f"Rates between stayed undecided: {longest}, {seen}."
            if trial.finding.filling and not trial.follows_plan:
                yield 'With weights = "planned" the queues need not fill first.'


def _strides(first: float) -> Iterator[float]:
    """The factors from one rate to the next in one direction. Each is the product of those before it."""
    yield first
    covered = first
    while True:
        yield (stride := min(covered, _LONGEST_STRIDE))
        covered *= stride
