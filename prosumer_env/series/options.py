"""What the user may say about a file, and what the reader says back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from prosumer_env.errors import InputError

DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal[".", ","]
StampSide = Literal["start", "end"]

STEPS_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


@dataclass(frozen=True)
class Options:
    """The arguments of `read_series`. None leaves the choice to the reader."""

    column: str | None
    where: Mapping[str, str]
    sheet: str | None
    date_order: DateOrder | None
    decimal: DecimalMark | None
    stamps: StampSide | None
    time_column: str | None
    step_minutes: int | None

    def __post_init__(self) -> None:
        allowed = {
            "date_order": get_args(DateOrder),
            "decimal": get_args(DecimalMark),
            "stamps": get_args(StampSide),
            "step_minutes": STEPS_MINUTES,
        }
        for name, choices in allowed.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                listed = ", ".join(map(repr, choices))
                raise InputError(f"{name} cannot be {value!r}. Choose from: {listed}.")


@dataclass
class Remarks:
    """How the file was read, and what the user should check."""

    notes: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def setting(name: str, value: str | int) -> str:
    """An option spelled both ways: as a flag of `profile`, and as a field of a scenario."""
    in_toml = f'"{value}"' if isinstance(value, str) else value
    return f"--{name.replace('_', '-')} {_in_shell(str(value))} (in a scenario, {name} = {in_toml})"


def where_setting(column: str, value: str) -> str:
    """A row filter spelled both ways."""
    flag = _in_shell(f"{column}={value}")
    return f'--where {flag} (in a scenario, where = {{ "{column}" = "{value}" }})'


def _in_shell(word: str) -> str:
    return word if all(letter.isalnum() or letter in "-_=" for letter in word) else f'"{word}"'
