"""The scenario keys that say how a data file is read. Most are needed only where a file is ambiguous."""

import warnings
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from netsim.errors import NetsimWarning
from netsim.readers.in_memory import InMemory, Source
from netsim.readers.tables.units import KEYS, parse_unit

_FILES = ("positions", "gains", "movement", "link_rates", "delivery_ratio")
_SERVED = {  # the files that each of these keys is about
    "crs": ["positions", "movement"],
    "matrix_rows": ["gains", "link_rates", "delivery_ratio"],
    "rate_units": ["link_rates"],
    "time_units": ["movement", "traffic"],
    "traffic_units": ["traffic"],
}


class TableOptions(BaseModel):
    """Keys that every kind of data file shares."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    columns: tuple[str, ...] | dict[str, str] | None = None
    """Our name for each column in order, or a table from our names to the file's."""
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    hash_rows: Literal["data", "comments"] | None = None
    time_units: str | None = None

    @field_validator(*(key for key in KEYS if KEYS[key][0]), check_fields=False)
    @classmethod
    def _is_unit(cls, text: str | None, info: ValidationInfo) -> str | None:
        kinds, examples = KEYS[str(info.field_name)]
        if text is not None and not parse_unit(text, kinds):
            raise ValueError(f"Give a unit of {kinds[0]}, such as {' or '.join(examples)}")
        return text

    @model_validator(mode="after")
    def _has_file(self) -> Self:
        for key, files in _SERVED.items():
            given = [file for file in files if hasattr(self, file)]
            if getattr(self, key, None) and given and not any(map(self.source_of, given)):
                message = f"{key} applies to a file of {' or '.join(files)}. Remove it"
                if key != "time_units" or "traffic" not in type(self).model_fields:
                    raise ValueError(message)
                warnings.warn(f"{message}.", NetsimWarning, stacklevel=2)  # beside `rate`, it changes nothing
        return self

    def source_of(self, key: str) -> Source | None:
        """The file or the data in memory that a key holds for a reader. None if it is inline or absent."""
        value = getattr(self, key, None)
        return Path(value) if isinstance(value, str) else value if isinstance(value, InMemory) else None

    def data_keys(self) -> list[str]:
        """The keys of `[network]` that hold something for a reader."""
        return [key for key in _FILES if self.source_of(key)]

    def serves_several(self) -> bool:
        """Whether `[network]` has several files, so that a key may be meant for another."""
        return len(self.data_keys()) > 1


class ReadOptions(TableOptions):
    """Keys of `[network]`. They serve all of its files alike."""

    skip_unplaced: bool = False
    units: str | None = None
    crs: str | None = None
    gain_units: Literal["linear", "db", "loss_db"] | None = None
    rate_units: str | None = None
    matrix_rows: Literal["tx", "rx"] | None = None
    measured_tx_power_dbm: float | None = Field(default=None, ge=-200, le=200)
    symmetric: bool = False
    measured_channel: int | None = None
    dimensions: Literal[2, 3] | None = None


class TrafficOptions(TableOptions):
    """Keys of `[[flows]]` that describe its traffic file."""

    packet_bytes: float | None = Field(default=None, gt=0)
    traffic_units: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    year: int | None = Field(default=None, ge=1900, le=2999)
