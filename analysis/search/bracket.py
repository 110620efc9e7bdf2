"""`max_stable_rate` and its result."""

import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import pandas as pd

import netsim
from analysis.search.steps import Search
from analysis.search.trials import Trials
from analysis.verdicts import Verdict
from netsim import plugins
from netsim.config.features import refuse
from netsim.engine.simulation import PolicyLike, configured
from netsim.limits import MAX_SLOTS
from netsim.progress import progress_bar

MIN_CONFIRM_SLOTS = 4000
_REFUSED = {
    "admission": "It keeps every rate stable. Remove it, or sweep the rate and read `admitted`.",
    "flows.deadline_slots": "It bounds every queue. Remove it, or sweep the rate and read `on_time`.",
}


@dataclass(frozen=True)
class RateBracket:
    """What `max_stable_rate` found. Rates are total packets a slot, as long-run means.

    Attributes
    ----------
    policy : str
    stable : float
        A rate that was stable over `slots` slots, or 0 if none was.
    unstable : float
        The lowest rate that was unstable, or infinity if none clearly was.
    slots : int
    notes : tuple of str
        What to know before quoting the bracket.
    runs : DataFrame
        A row for each rate tried: its `rate`, `verdict`, `slots`, `growth` and `reason`.
    """

    policy: str
    stable: float
    unstable: float
    slots: int
    notes: tuple[str, ...]
    runs: pd.DataFrame = field(compare=False)

    def __repr__(self) -> str:
        head = f"stable at {self.stable:.4g} over {self.slots:,} slots, unstable at {self.unstable:.4g}"
        return f"<{self.policy}: {' '.join([f'{head} packets a slot.', *self.notes])}>"


def max_stable_rate(
    scenario: netsim.Scenario,
    policy: PolicyLike | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    seed: int | None = None,
    tolerance: float = 0.01,
    slots: int = 8000,
    max_slots: int = 256_000,
    time_limit_s: float | None = None,
    progress: bool = False,
) -> RateBracket:
    """Bracket the highest long-run total rate that a policy holds, scaling all flows together.

    Each rate gets one run from empty queues, which `stability` judges. Undecided runs are lengthened, and
    those that stay undecided widen the bracket.

    Parameters
    ----------
    scenario : Scenario
    policy, options, seed : optional
        They override the scenario's, as in `netsim.run`.
    tolerance : float, default 0.01
        The width of bracket to aim for, as a share of the rate.
    slots : int, default 8000
        Each end is confirmed over at least this many slots, unless a bound proves it unstable.
    max_slots : int, default 256000
        No run is lengthened beyond this.
    time_limit_s : float, optional
        Stop after about this many seconds, and return the bracket so far.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    RateBracket
        Its `stable` and `unstable` ends, its `notes`, and the `runs` tried.
    """
    if not 1e-3 <= tolerance <= 1:
        raise netsim.InputError(f"tolerance is {tolerance}. Give a share from 0.001 to 1; 0.01 is 1%.")
    if not MIN_CONFIRM_SLOTS <= slots <= MAX_SLOTS:
        raise netsim.InputError(
            f"slots is {slots}. Confirm over {MIN_CONFIRM_SLOTS:,} to {MAX_SLOTS:,} slots."
        )
    limit_s = math.inf if time_limit_s is None else time_limit_s
    if isinstance(limit_s, bool) or not isinstance(limit_s, Real) or not limit_s > 0:
        raise netsim.InputError(f"time_limit_s is {time_limit_s!r}. Give seconds above 0, or leave it out.")
    deadline = time.monotonic() + limit_s
    scenario = configured(scenario, policy, options=options, seed=seed)
    refuse(scenario, "max-rate", _REFUSED)
    name = plugins.label("policy", scenario.policy)
    with progress_bar(name, None, progress) as show, warnings.catch_warnings():
        warnings.simplefilter("ignore", netsim.NetsimWarning)
        longest = min(max(max_slots, slots), MAX_SLOTS)
        trials = Trials(scenario, slots, longest, deadline, lambda text: show(0, f"{name}: {text}"))
        search = Search(trials, tolerance)
        stable, unstable = search.bracket()
    rows = [{"rate": rate, **vars(trials[rate].verdict)} for rate in trials.rates()]
    runs = pd.DataFrame(rows, columns=["rate", *(column.name for column in fields(Verdict))])
    nearest = stable or min(trials.rates(), default=0.0)
    for message in trials[nearest].warnings if nearest else ():
        warnings.warn(message, netsim.NetsimWarning, stacklevel=2)
    notes = tuple(search.notes(stable, unstable))
    return RateBracket(name, stable, unstable, trials.slots(nearest), notes, runs)
