"""From a sweep's arguments to its cells, each checked before anything runs."""

import json
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import netsim
from analysis.metrics.series import whole
from analysis.runner.cases import options_by_policy
from analysis.runner.digests import digest
from analysis.runner.records import this_release
from analysis.runner.shipping import Packed, Packer, Shipment
from analysis.sweeps.table import RESULT_TYPES, at_rate
from netsim import plugins
from netsim.config.build import build
from netsim.config.data import plain_but_data, short_name
from netsim.config.fields import plain
from netsim.engine.simulation import PolicyLike, configured

MAX_RUNS = 100_000
_OWN_ARGUMENT = {"policy": "--policy (policies=", "seed": "--seeds (seeds=", "options": "--option (options="}


@dataclass
class Cell:
    """The runs of a sweep that differ in rate and seed alone."""

    policy: str
    settings: dict[str, Any]  # its value on each axis, by column
    options: dict[str, Any]
    setup_sha256: dict[str, str]
    policy_sha256: dict[str, str]
    runs: list[tuple[float, int]]  # each run's rate and seed
    identity: str  # the digest of all its inputs when it was first run, which names its saved runs
    release: str | None  # the release that made the digests above

    def run_keys(self) -> list[str]:
        """For each run, a name that depends on all that decides its result."""
        return [digest([self.identity, rate, seed])[:32] for rate, seed in self.runs]


def plan(
    packer: Packer,
    scenario: netsim.Scenario,
    policies: Any,
    rates: Any,
    seeds: Any,
    slots: int | None,
    warmup: int | None,
    settings: Mapping[str, Any],
    options: Mapping[str, Any],
) -> list[tuple[Cell, Shipment]]:
    """The cells in the table's order: by policy, then by each axis as given."""
    axes = {key: _values(key, values) for key, values in settings.items()}
    scenario = configured(scenario)
    fixed = {key: axes.pop(key)[0] for key in list(axes) if len(axes[key]) == 1}
    if "policy" in fixed or "seed" in fixed:  # they are the defaults of `policies` and `seeds`
        scenario = scenario.replace({key: fixed.pop(key) for key in ("policy", "seed") if key in fixed})
    for key in axes:
        if argument := _OWN_ARGUMENT.get(key.partition(".")[0]):
            raise netsim.InputError(f"{key} cannot be swept as a setting. Use {argument} in Python).")
    if slots is not None and "slots" in axes:
        raise netsim.InputError("slots is given both once and as an axis. Keep one of the two.")
    policies = [scenario.policy] if policies is None else _values("policies", policies)
    choices = {key: _values(key, values) for key, values in options.items()}
    taken = options_by_policy(policies, choices)
    rates, seeds = None if rates is None else _rates(rates), _seeds(seeds, scenario.seed)
    variants = sum(math.prod(map(len, own.values())) for own in taken)
    if (runs := variants * math.prod(map(len, axes.values())) * len(rates or [0]) * len(seeds)) > MAX_RUNS:
        raise netsim.InputError(f"The grid has {runs:,} runs; the limit is {MAX_RUNS:,}. Split the sweep.")

    used = {"policy", "rate", "seed", *RESULT_TYPES, *axes}
    columns = {key: f"options.{key}" if key in used else key for key in choices if len(choices[key]) > 1}
    cells: dict[str, tuple[Cell, Shipment]] = {}
    checked: set[str] = set()
    with warnings.catch_warnings(action="ignore", category=netsim.NetsimWarning):  # the runs give them again
        for policy, label, own in zip(policies, _labels(policies), taken, strict=True):
            for point, chosen in product(_points(axes), _points(own)):
                run = configured(scenario.replace(fixed | point), policy, options=chosen, slots=slots)
                if warmup is not None and whole("warmup", warmup, 0) >= run.slots:
                    raise netsim.InputError(f"warmup is {warmup:,}, of {run.slots:,} slots. Lower it.")
                cell_rates = rates or [run.total_rate]
                packed = _checked(run, packer, cell_rates[-1], seeds, checked)
                setup = packed.setup | {"warmup": str(warmup)}
                cell = Cell(
                    label,
                    {key: short_name(value, key) or _shown(plain(value)) for key, value in point.items()},
                    {columns[key]: _shown(value) for key, value in chosen.items() if key in columns},
                    setup,
                    packed.policy,
                    list(product(cell_rates, seeds)),
                    digest([setup, packed.policy]),
                    this_release(),
                )
                cells.setdefault(cell.identity, (cell, packed.shipment))  # a value given twice is run once
    return list(cells.values())


def _checked(run: netsim.Scenario, packer: Packer, rate: float, seeds: list[int], done: set[str]) -> Packed:
    """Pack a cell's scenario, and raise any input error that its runs would meet.

    It is packed first, so that building a policy to check it cannot change what is sent.
    """
    try:
        packed = packer.pack(run)
    except (OSError, netsim.InputError):
        netsim.Simulation(at_rate(run, rate, seeds[0], "summary"))  # its message names the key too
        raise
    layout = run.network.random
    if layout and layout.seed is None and run.network.range_m and digest(packed.setup) not in done:
        done.add(digest(packed.setup))
        for seed in seeds:
            try:  # the layout follows the seed, and may leave a flow with no path
                build(run.replace(seed=seed))
            except netsim.InputError as error:
                raise netsim.InputError(f"With seed {seed}: {error}") from None
    netsim.Simulation(at_rate(run, rate, seeds[-1], "summary"))
    return packed


def _values(name: str, given: Any) -> list[Any]:
    """A list, range or array is an axis; anything else is one value."""
    single = isinstance(given, str | Mapping | type | netsim.Policy) or not isinstance(given, Iterable)
    values = [given] if single else list(islice(given, MAX_RUNS + 1))
    if not values:
        raise netsim.InputError(f"{name} is empty. Give at least one value.")
    if len(values) > MAX_RUNS:
        raise netsim.InputError(f"{name} has too many values; the limit is {MAX_RUNS:,} runs. Give fewer.")
    return [plain_but_data(value, name) for value in values]


def _rates(given: Any) -> list[float]:
    rates = _values("rates", given)
    for rate in rates:
        if type(rate) not in (int, float) or not 0 <= rate < math.inf:
            raise netsim.InputError(f"rate is {rate!r}. Give a finite number of packets a slot, 0 or more.")
    return sorted({abs(float(rate)) for rate in rates})


def _seeds(given: Any, default: int) -> list[int]:
    if given is None:
        return [default]
    if not isinstance(given, Iterable):
        if type(count := plain(given)) is not int or count < 1:
            raise netsim.InputError(f"seeds is {given!r}. Give a count, 1 or more: N means seeds 0 to N-1.")
        given = range(count)
    seeds = _values("seeds", given)
    for seed in seeds:
        if type(seed) is not int or not 0 <= seed < 2**63:
            raise netsim.InputError(f"seeds holds {seed!r}. Give whole numbers from 0 to 2**63 - 1.")
    return sorted(set(seeds))


def _points(axes: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _labels(policies: Sequence[PolicyLike]) -> list[str]:
    """Policies that share a name, as two objects of one class do, are numbered."""
    names = [plugins.label("policy", policy) for policy in policies]
    counts = [names[: index + 1].count(name) for index, name in enumerate(names)]
    return [name if count == 1 else f"{name} #{count}" for name, count in zip(names, counts, strict=True)]


def _shown(value: Any) -> Any:
    """A value as a table can hold it."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | dict):
        return json.dumps(value, default=_shown, ensure_ascii=False)
    return getattr(value, "__name__", None) or repr(value)
