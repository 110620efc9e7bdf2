"""The tables of a scenario: `[network]`, `[[flows]]`, `[channel]`, `[admission]` and `[[failures]]`."""

from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from netsim.config.fields import (
    BY_SHAPE,
    BY_SHAPE_OR_TEXT,
    LIST,
    ONE,
    TEXT,
    Data,
    File,
    Id,
    Matrices,
    NodeWatts,
    Plugin,
    Watts,
)
from netsim.config.graphs import graph_keys
from netsim.limits import MAX_BANDS, MAX_NODES, MAX_RATE, MAX_SLOTS
from netsim.model.arrivals import MeanSlots
from netsim.model.options import Count, Finite, Index, NonNegative, Positive
from netsim.readers.options import ReadOptions, TrafficOptions

POWER_KEYS = ("noise", "max_link_power", "max_node_power", "mean_node_power")

Slot = Annotated[Index, Field(le=MAX_SLOTS)]
Slots = Annotated[Count, Field(le=MAX_SLOTS)]
Rate = Annotated[NonNegative, Field(le=MAX_RATE)]
Factor = Annotated[Positive, Field(ge=1e-15, le=1e30)]  # beyond, rates can overflow
Coordinate = Annotated[Finite, Field(ge=-1e12, le=1e12)]
Points = tuple[Annotated[tuple[Coordinate, ...], Field(min_length=2, max_length=3)], ...]
Pairs = tuple[tuple[Id, Id], ...]
Decibels = Annotated[Finite, Field(ge=-200, le=200)]
Loss = Annotated[NonNegative, Field(le=200)]
RateTable = Annotated[tuple[tuple[Decibels, Factor], ...], Field(min_length=1, max_length=1000)]
LinkRates = Annotated[tuple[tuple[Id, Id, Rate], ...], Field(min_length=1)]
Ratio = Annotated[NonNegative, Field(le=1)]
DeliveryRatio = Annotated[
    Annotated[Ratio, ONE] | Annotated[File, TEXT] | Annotated[tuple[tuple[Id, Id, Ratio], ...], LIST] | Data,
    BY_SHAPE_OR_TEXT,
]
Destinations = Annotated[Annotated[Id, ONE] | Annotated[tuple[Id, ...], Field(min_length=1), LIST], BY_SHAPE]
FlowRate = Annotated[Annotated[Rate, ONE] | Annotated[tuple[tuple[Slot, Rate], ...], LIST], BY_SHAPE]


class _Table(BaseModel, frozen=True, extra="forbid"):
    pass


class RandomLayout(_Table, frozen=True):
    nodes: Annotated[Count, Field(ge=2, le=MAX_NODES)]
    side_m: Annotated[Positive, Field(le=1e12)] = 100.0
    seed: Index | None = None


class RandomWaypoint(_Table, frozen=True):
    speed_mps: Annotated[Annotated[Positive, ONE] | Annotated[tuple[Positive, Positive], LIST], BY_SHAPE]
    pause_s: NonNegative = 0.0


class AntennaTable(_Table, frozen=True):
    beamwidth_deg: Annotated[Positive, Field(le=360)]
    gain_dbi: Annotated[Finite, Field(ge=-100, le=100)] = 0.0
    side_lobe_db: Loss = 30.0
    pattern: Literal["parabolic", "flat-top"] = "parabolic"


class NetworkTable(ReadOptions):
    positions: Annotated[Annotated[File, ONE] | Annotated[Points, LIST] | Data, BY_SHAPE] | None = None
    random: RandomLayout | None = None
    gains: Annotated[Annotated[File, ONE] | Annotated[Matrices, LIST] | Data, BY_SHAPE] | None = None
    movement: File | None = None
    waypoint: RandomWaypoint | None = None
    ids: tuple[Id, ...] | None = None
    links: Annotated[Annotated[Literal["all", "listed"], ONE] | Annotated[Pairs, LIST], BY_SHAPE] = "all"
    range_m: Positive | None = None
    path_loss_exponent: Annotated[Positive, Field(le=12)] = 4.0
    shadowing_db: Annotated[NonNegative, Field(le=50)] = 0.0
    spreading_gain: Factor = 128.0
    sinr_gap: Factor = 1.0
    log_base: Annotated[Positive, Field(gt=1)] | None = None
    rate_scale: Factor = 1.0
    noise_w: NodeWatts | None = None
    max_link_power_w: Watts | None = None
    max_node_power_w: NodeWatts | None = None
    mean_node_power_w: NodeWatts | None = None
    rate_table: RateTable | None = None
    rate_table_bps: RateTable | None = None
    interference: Literal["sinr", "node", "two-hop"] = "sinr"
    link_rates: Annotated[Annotated[File, ONE] | Annotated[LinkRates, LIST] | Data, BY_SHAPE] | None = None
    conflicts: tuple[tuple[tuple[Id, Id], tuple[Id, Id]], ...] | None = None
    path_loss: Literal["free-space", "two-ray", "log-distance"] | None = None
    frequency_hz: Factor | None = None
    antenna_height_m: Factor | None = None
    reference_loss_db: Loss | None = None
    bandwidth_hz: Factor | None = None
    packet_bytes: Factor | None = None
    noise_figure_db: Loss | None = None
    bands: Annotated[Count, Field(le=MAX_BANDS)] = 1
    one_band_per_link: bool = False
    max_sinr_db: Decibels | None = None
    duplex: Literal["half", "per-band", "full"] = "half"
    self_interference_db: Annotated[NonNegative, Field(le=400)] | None = None
    antenna: AntennaTable | None = None
    delivery_ratio: DeliveryRatio = 1.0

    def implied(self) -> dict[str, Any]:
        """The defaults that other keys change."""
        return {"spreading_gain": 1.0} if self.bandwidth_hz else {}

    def packets(self, bps: float, slot_s: float | None) -> float:
        """Bits a second as packets a slot."""
        assert slot_s is not None and self.packet_bytes is not None
        return bps * slot_s / (8 * self.packet_bytes)

    @field_validator("rate_table", "rate_table_bps")
    @classmethod
    def _steps_rise(cls, steps: Any) -> Any:
        if any(a[0] >= b[0] or a[1] >= b[1] for a, b in pairwise(steps or ())):
            raise ValueError("Give [sinr_db, rate] steps in which both rise, such as [[5, 1.0], [12, 2.0]]")
        return steps

    @field_validator("conflicts")
    @classmethod
    def _two_links(cls, pairs: Any) -> Any:
        if any(first == second for first, second in pairs or ()):
            raise ValueError("A link cannot conflict with itself. Name two links in each pair")
        return pairs

    @model_validator(mode="before")
    @classmethod
    def _convert(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        keys = dict(keys)
        for key in ("positions", "gains"):
            if isinstance(keys.get(key), list) and len(keys[key]) > MAX_NODES:
                raise ValueError(f"{key} has {len(keys[key]):,} nodes; the limit is {MAX_NODES:,}")
        if "graph" in keys:
            keys = graph_keys(keys.pop("graph"), keys) | keys
        if keys.get("bandwidth_hz") is not None:
            keys.setdefault("spreading_gain", 1.0)
        for stem in POWER_KEYS:
            if f"{stem}_dbm" in keys:
                if f"{stem}_w" in keys:
                    raise ValueError(f"both {stem}_w and {stem}_dbm are given. Keep one")
                keys[f"{stem}_w"] = _watts(f"{stem}_dbm", keys.pop(f"{stem}_dbm"))
        return keys

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        given = [key for key in ("positions", "random", "movement") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"both {given[0]} and {given[1]} place the nodes. Keep one")
        if not given and self.gains is None and self.link_rates is None:
            raise ValueError("no nodes are given. Add positions, random, gains, movement or link_rates")
        if self.movement and self.waypoint:
            raise ValueError("both movement and waypoint move the nodes. Keep one")
        if self.gains is not None and (self.movement or self.waypoint or self.random):
            raise ValueError("measured gains cannot follow a random or moving layout. Keep one of the two")
        if not given and self.range_m is not None:
            raise ValueError("range_m needs positions. Add them, or remove it")
        if not given and self.antenna is not None:
            raise ValueError("antenna needs positions, to know where beams point. Add them, or remove it")
        return self

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        """Keys that convert a file's numbers would otherwise pass over inline ones in silence."""
        if isinstance(self.gains, tuple) and (
            self.gain_units not in (None, "linear")
            or self.measured_tx_power_dbm is not None
            or self.symmetric
        ):
            raise ValueError(
                "gain_units, measured_tx_power_dbm and symmetric apply to a gains file. Inline gains are "
                "linear, with both directions given: convert them, or give a file or an array with the keys"
            )
        if self.columns and isinstance(self.positions, tuple) and not self.data_keys():
            raise ValueError(
                "columns applies to a file, and inline positions are x, y, z. Give a file or a DataFrame"
            )
        return self


def _watts(key: str, dbm: Any) -> Any:
    if isinstance(dbm, dict):
        return {node: _watts(key, value) for node, value in dbm.items()}
    if isinstance(dbm, list):
        return [_watts(key, value) for value in dbm]
    if isinstance(dbm, str):
        with suppress(ValueError):
            dbm = float(dbm)
    if isinstance(dbm, bool) or not isinstance(dbm, int | float) or not -300 <= dbm <= 200:
        raise ValueError(f"{key} is {dbm!r}. Give a number of dBm, from -300 to 200")
    return 10 ** ((dbm - 30) / 10)


class FlowTable(TrafficOptions):
    source: Id
    destination: Destinations
    name: Id | None = None
    rate: FlowRate | None = None
    rate_bps: FlowRate | None = None
    traffic: Annotated[Annotated[File, ONE] | Data, BY_SHAPE] | None = None
    scale: NonNegative = 1.0
    repeat_slots: Slots | None = None
    arrivals: Plugin = "constant"
    arrival_options: dict[str, Any] = Field({})
    on_slots: MeanSlots = 10.0
    off_slots: MeanSlots = 30.0
    priority: Factor = 1.0
    deadline_slots: Slots | None = None

    @field_validator("rate", "rate_bps")
    @classmethod
    def _in_order(cls, rate: Any) -> Any:
        if isinstance(rate, tuple) and (not rate or any(a[0] >= b[0] for a, b in pairwise(rate))):
            raise ValueError("Give [slot, rate] pairs with rising slots, such as [[0, 3.0], [50, 6.0]]")
        return rate

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        if sum(key is not None for key in (self.rate, self.rate_bps, self.traffic)) != 1:
            raise ValueError("give either rate, in packets a slot, or rate_bps, or a traffic file or array")
        return self


class ChannelTable(BaseModel, frozen=True, extra="allow"):
    """Every key but `model` is an option of the model."""

    model: Plugin


class AdmissionTable(_Table, frozen=True):
    v: Positive
    alpha: Positive = 1.0


class FailureTable(_Table, frozen=True):
    node: Id | None = None
    link: tuple[Id, Id] | None = None
    from_slot: Slot
    to_slot: Slot | None = None
    drop: bool = False

    @model_validator(mode="after")
    def _one_victim(self) -> Self:
        if (self.node is None) == (self.link is None):
            raise ValueError("give either node = id or link = [id, id]")
        if self.to_slot is not None and self.to_slot <= self.from_slot:
            raise ValueError("to_slot, the first slot back in service, must be after from_slot")
        if self.drop and self.link:
            raise ValueError("drop empties a node's queues, and a link has none. Remove it")
        return self
