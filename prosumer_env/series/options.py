"""The options that tell the reader about a file, and the notes and warnings that it gives back."""

import json
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from prosumer_env.errors import InputError
from prosumer_env.series.zones import zone_name

DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal[".", ","]
StampSide = Literal["start", "end"]
Unit = Literal["kW", "W", "kWh", "Wh", "per-MWh", "per-kWh", "cents-per-kWh"]
Quantity = Literal["power", "price", "energy"]
ValueKind = Literal["counter", "held"]
MissingRule = Literal["zero"]

STEPS_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


@dataclass(frozen=True)
class Options:
    """The options that say how to read a file. None leaves the choice to the reader."""

    column: str | Sequence[str] | None = None
    where: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    sheet: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    stamps: StampSide | None = None
    time_column: str | None = None
    step_minutes: int | None = None
    encoding: str | None = None
    timezone: str | None = None
    unit: Unit | Literal["MWh"] | None = None
    values: ValueKind | None = None
    missing: MissingRule | None = None
    home_column: str | None = None
    measures: Quantity | None = None
    """The quantity that the values must be, if the caller knows it.

    If it is set, the values are converted from the header's unit, unless `unit` gives one.
    """
    issued: str | None = None
    """The column that says when each row of a forecast was issued."""
    is_forecast: bool = False
    run_zone: str | None = None
    """For a forecast: the zone in whose standard time its days begin, if the run has one."""
    series_times: str | None = None
    """For a forecast that takes `stamps` from its series: that series' note on its time columns."""

    @property
    def columns(self) -> list[str]:
        """The names of the columns that are asked for, which are summed."""
        return [self.column] if isinstance(self.column, str) else list(self.column or ())

    @property
    def quantity(self) -> Quantity | None:
        """The quantity of the values, as `measures` or else `unit` gives it."""
        return self.measures or (self.unit and ("price" if "per" in self.unit else "power"))

    def __post_init__(self) -> None:
        allowed = {
            "date_order": get_args(DateOrder),
            "decimal": get_args(DecimalMark),
            "stamps": get_args(StampSide),
            "step_minutes": STEPS_MINUTES,
            "unit": ("kWh", "Wh", "MWh") if self.measures == "energy" else get_args(Unit),
            "values": get_args(ValueKind),
            "missing": get_args(MissingRule),
        }
        for name, choices in allowed.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                listed = ", ".join(map(repr, choices))
                raise InputError(f"{name} cannot be {value!r}. Choose from: {listed}.")
        if self.timezone is not None:
            object.__setattr__(self, "timezone", zone_name(self.timezone))


@dataclass
class Remarks:
    """Notes on how a file was read, by topic, and warnings of what the user should check."""

    notes: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __or__(self, other: "Remarks") -> "Remarks":
        return Remarks(self.notes | other.notes, self.warnings + other.warnings)


def setting(name: str, value: str | int) -> str:
    """Write an option for a message, both as a flag of `profile` and as a scenario's field."""
    flag = f"--{name.replace('_', '-')} {_in_shell(str(value))}"
    return f"{flag} (in a scenario, {name} = {_in_toml(value)})"


def where_setting(column: str, value: str) -> str:
    """Write a row filter for a message, both as a flag and as a scenario's field."""
    flag = _in_shell(f"{column}={value}")
    return f"--where {flag} (in a scenario, where = {{ {_in_toml(column)} = {_in_toml(value)} }})"


def _in_toml(value: str | int) -> str:
    return json.dumps(value, ensure_ascii=False)


def _in_shell(word: str) -> str:
    if all(letter.isalnum() or letter in "-_=" for letter in word):
        return word
    # Every shell takes double quotes, but most still expand these inside them.
    return shlex.quote(word) if set(word) & set('"$`\\!') else f'"{word}"'
