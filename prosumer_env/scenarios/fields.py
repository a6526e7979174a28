"""The base of every scenario, and the kinds of value that its fields hold."""

import hashlib
import json
import os
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import date, datetime, time
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import tomli_w
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from prosumer_agents import DeviceError
from prosumer_env.errors import InputError, suggest, writable
from prosumer_grids import Grid, GridError

FORMAT_VERSION = 1
MOST_DAYS = 36_500
MOST_AGENTS = 20_000_000
MOST_RECORDED = 200_000_000
"""The most prices that one run may record, counted as steps times buses."""

Table = dict[str, object]
"""A scenario's fields, or a section's, before they are checked."""

Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Size = Annotated[float, Field(ge=0, le=1e9)]
Positive = Annotated[float, Field(ge=1e-9, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
OneOrMany = Annotated[
    Annotated[Size, Tag("<one>")] | Annotated[list[Size], Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<one>"),
]


def _printable(name: str) -> str:
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name):
        raise ValueError("a name cannot hold line breaks or other control characters. Remove them.")
    return name


Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_printable)]


def _day(value: object) -> date:
    day = value
    if isinstance(value, str):
        with suppress(ValueError):
            day = datetime.fromisoformat(value.strip())
    if isinstance(day, datetime) and day == day:  # pandas' NaT is a datetime, unequal to itself
        if day.time() != time():
            raise ValueError(f"a run begins at midnight. Give only the day, as {day.date()}.")
        day = day.date()
    if not isinstance(day, date) or isinstance(day, datetime):
        raise ValueError(f"{str(value)[:60]!r} is not a date. Write year-month-day, as 2023-04-10.")
    if not 1900 <= day.year < 2200:
        raise ValueError(f"{day} is out of range. Give a date from 1900 to 2199.")
    return day


def _zone(value: object) -> str:
    from prosumer_env.series.zones import zone_name

    # On a command line, an offset of whole hours is parsed as a number.
    return zone_name(f"{value:+}" if type(value) is int else str(value))


Day = Annotated[date, BeforeValidator(_day)]
Zone = Annotated[str, BeforeValidator(_zone)]

_PLACEHOLDER_START = "<from Python: "


class Input(ABC):
    """A field's value that stands for a file or an object, and keeps what it read."""

    @abstractmethod
    def digest(self) -> str:
        """Return the SHA-256 of what was read, in hex."""

    @abstractmethod
    def in_toml(self) -> str: ...


_Source = Input | Path | Grid
"""The kinds of value, besides plain ones, that a checked scenario can hold."""


def placeholder(what: str, digest: str) -> str:
    """Write the text that a saved scenario holds in place of an object that is in no file."""
    return f"{_PLACEHOLDER_START}{what}, SHA-256 {digest}>"


def refuse_placeholder(text: object) -> None:
    """Raise `InputError` if this is what `to_toml` wrote in place of an object."""
    if isinstance(text, str) and text.startswith(_PLACEHOLDER_START):
        what = text.removeprefix(_PLACEHOLDER_START).rpartition(", SHA-256")[0]
        raise InputError(
            f"this was a {what} passed from Python, which a saved scenario names but does not "
            "hold. Pass it again in `overrides`, or save it to a file and name that file here."
        )


def beside_scenario(value: object, info: ValidationInfo) -> Path:
    """Resolve a path in the first of the scenario's folders that has it, or else in the last."""
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise ValueError(f"{value!r} is not a path. Give one in quotes.")
    refuse_placeholder(value)
    folders: list[Path] = (info.context or {}).get("folders", [Path()])
    places = [(folder / path_of(value).expanduser()).absolute() for folder in folders]
    return next(filter(os.path.isfile, places), places[-1])


def path_of(name: str | os.PathLike[str]) -> Path:
    """Make a path of a name, in UTF-8 if the locale cannot spell it, as most disks hold it so."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return Path(os.fsdecode(writable(os.fspath(name)).encode()))
    return Path(name)


class Section(BaseModel):
    """The base of every table in a scenario file: frozen, strict, and with no unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        strict=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        arbitrary_types_allowed=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: object) -> object:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return table


class Solver(Section):
    """The settings that say when the search for the equilibrium stops."""

    tolerance: float = Field(
        1e-4,
        ge=1e-12,
        le=0.1,
        description="Largest residual, as a share of the fleets' power and of their price effect; "
        "smooth fleets are held to a twentieth of it",
    )
    max_iterations: int = Field(1000, ge=1, le=100_000, description="Rounds before it gives up")


class Scenario(Section):
    """A checked scenario, with the users' files that it names already read.

    Get one from `load_scenario`. Each study adds its own fields.

    The fields are read-only attributes, nested as in the TOML file. To change one, pass the
    scenario to `load_scenario` with overrides.

    Examples
    --------
    >>> from prosumer_env import load_scenario
    >>> scenario = load_scenario("ieee14")
    >>> scenario.study, [group.name for group in scenario.population]
    ('prosumers', ['consumers', 'prosumers'])
    >>> load_scenario(scenario, {"days": 7}).days, scenario.days
    (7, 100)
    """

    format_version: int = Field(FORMAT_VERSION, ge=1, description="Version of this file format")
    study: str = Field(description="Which study's fields follow")
    days: int = Field(1, ge=1, le=MOST_DAYS, description="Length of a simulation")
    seed: int = Field(0, ge=0, lt=2**63, description="The source of every random draw")
    solver: Solver = Field(default_factory=Solver, description="When the solver stops")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.check()
        for source in _inputs(self.to_table()):
            if isinstance(source, Path):
                with suppress(OSError):  # Whoever needs the file says what is wrong with it.
                    self._digest(source)
        return self

    def check(self) -> None:
        """Read the files that it names, and raise `InputError` if its fields do not agree.

        `load_scenario` has already called it. Each study overrides it with its own checks.

        Examples
        --------
        >>> from prosumer_env import load_scenario
        >>> load_scenario("ieee14").check() is None
        True
        """

    def to_toml(self) -> str:
        """Write the scenario as TOML text, with every default filled in.

        An object that was passed from Python, such as a `pandapowerNet`, becomes a placeholder.

        Examples
        --------
        >>> import tomllib
        >>> from prosumer_env import load_scenario
        >>> tomllib.loads(load_scenario("ieee14").to_toml())["solver"]["horizon"]
        'day'
        """
        return writable(tomli_w.dumps(_map_inputs(self.to_table(), _in_toml)))

    def fingerprint(self) -> str:
        """Return a SHA-256, in hex, of the scenario's values and of its files' contents.

        Moving a file does not change it. Defaults are left out, so neither does a field that a
        later release adds.

        Examples
        --------
        >>> from prosumer_env import load_scenario
        >>> usual = load_scenario("ieee14").fingerprint()
        >>> [load_scenario("ieee14", {"seed": seed}).fingerprint() == usual for seed in (0, 1)]
        [True, False]
        """
        return fingerprint_of(self)

    def inputs(self) -> dict[str, str]:
        """Return the SHA-256 of each file or object as loaded, by the name that `to_toml` gives.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from prosumer_env import load_scenario
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "load.csv")
        ...     _ = path.write_text("load\\n" + "1.5\\n" * 24)
        ...     profile = {"population.prosumers.load.profile": {"file": str(path)}}
        ...     inputs = load_scenario("ieee14", profile).inputs()
        >>> [pathlib.Path(name).name for name in inputs]
        ['load.csv']
        """
        return {_in_toml(source): self._digest(source) for source in _inputs(self.to_table())}

    def to_table(self) -> dict[str, Any]:
        """Return the fields as nested dictionaries and lists, without those that are None.

        Examples
        --------
        >>> from prosumer_env import load_scenario
        >>> load_scenario("ieee14").to_table()["population"][1]["battery"]["capacity_kwh"]
        60.0
        """
        return _as_table(self)

    @cached_property
    def _file_digests(self) -> dict[Path, str]:
        """The SHA-256 of each file, taken on loading, since it may change or go during a run."""
        return {}

    def _digest(self, source: _Source) -> str:
        if not isinstance(source, Path):
            return source.digest()
        if source not in self._file_digests:
            self._file_digests[source] = hashlib.sha256(source.read_bytes()).hexdigest()
        return self._file_digests[source]


def fingerprint_of(scenario: Scenario, edit: Callable[[Table], None] = lambda _: None) -> str:
    """Return the scenario's fingerprint, after `edit` has changed a copy of its values.

    `edit` is given the table of the values that differ from their defaults, to change in place.
    """
    edit(table := _as_table(scenario, defaults=False))
    digested = _map_inputs(table, scenario._digest)
    fields = json.dumps(digested, default=date.isoformat, sort_keys=True)
    return hashlib.sha256(fields.encode()).hexdigest()


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Put the field's `key` before the message of any bad input that the block raises."""
    try:
        yield
    except (InputError, GridError, DeviceError) as error:
        raise InputError(f"{key}: {error}") from None


def require_unique_names(key: str, names: Iterable[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InputError(f"{key}: two are named '{name}'. Give each a name of its own.")
        seen.add(name)


def require_at_most(number: float, limit: int, what: str, remedy: str) -> None:
    if number > limit:
        raise InputError(f"{number:,.0f} {what} are beyond the limit of {limit:,}. {remedy}")


def require_runnable(key: str, noun: str, simulated: int, recorded: int) -> None:
    """Refuse a run that simulates too many of the devices under `key`, or records too much."""
    require_at_most(simulated, MOST_AGENTS, f"simulated {noun}", f"Lower {key}.sample.")
    require_at_most(recorded, MOST_RECORDED, "recorded values", "Lower days.")


def _as_table(section: Section, defaults: bool = True) -> Table:
    def plain(value: object) -> object:
        if isinstance(value, Section):
            return _as_table(value, defaults)
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return list(map(plain, value)) if isinstance(value, list) else value

    return {
        key: plain(own)
        for key, field in type(section).model_fields.items()
        if (own := getattr(section, key)) is not None
        and (defaults or own != field.get_default(call_default_factory=True))
    }


def _map_inputs(table: Table, change: Callable[[_Source], object]) -> Table:
    """Copy a table, applying `change` to each file and each object from Python in it."""

    def changed(value: object) -> object:
        if isinstance(value, dict):
            return _map_inputs(value, change)
        if isinstance(value, list | tuple):
            return list(map(changed, value))
        return change(value) if isinstance(value, _Source) else value

    return {key: changed(value) for key, value in table.items()}


def _inputs(table: Table) -> list[_Source]:
    found: list[_Source] = []
    _map_inputs(table, found.append)
    return found


def _in_toml(source: _Source) -> str:
    if isinstance(source, Grid):
        return placeholder(f"grid {str(source.name)!r}", source.digest())
    return str(source) if isinstance(source, Path) else source.in_toml()


def steps_in_day(key: str, step: float, day: float) -> int:
    """Return how many steps make a day, or raise `InputError` if they do not divide it.

    `step` and `day` are in the same unit, and `key` names the field for the message.
    """
    steps = round(day / step)
    if abs(steps * step - day) > 1e-6 * day:
        raise InputError(f"{key}: {step:g} does not divide a day evenly. Try {day / steps:.8g}.")
    return steps
