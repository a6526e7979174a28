"""The base of every scenario, and the kinds of value that its fields hold."""

import hashlib
import json
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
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
from prosumer_env.errors import InputError, suggest
from prosumer_grids import GridError

FORMAT_VERSION = 1
MOST_DAYS = 36_500
MOST_AGENTS = 20_000_000
MOST_RECORDED = 200_000_000
"""Prices in one run: steps times buses."""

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


def beside_scenario(value: object, info: ValidationInfo) -> Path:
    """A path, taken from the folder of the scenario's file."""
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise ValueError(f"{value!r} is not a path. Give one in quotes.")
    folder: Path = (info.context or {}).get("folder", Path())
    return (folder / Path(value).expanduser()).absolute()


UserFile = Annotated[Path, BeforeValidator(beside_scenario)]


class Section(BaseModel):
    """A table of a scenario file."""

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
    """When the search for the equilibrium stops."""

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
    """

    format_version: int = Field(FORMAT_VERSION, ge=1, description="Version of this file format")
    study: str = Field(description="Which study's fields follow")
    days: int = Field(1, ge=1, le=MOST_DAYS, description="Length of a simulation")
    seed: int = Field(0, ge=0, lt=2**63, description="The source of every random draw")
    solver: Solver = Field(default_factory=Solver, description="When the solver stops")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.check()
        return self

    def check(self) -> None:
        """Read the files that it names, and raise `InputError` if its fields do not agree."""

    def to_toml(self) -> str:
        """The scenario with every default filled in."""
        return tomli_w.dumps(json.loads(json.dumps(self.to_table(), default=_describe)))

    def fingerprint(self) -> str:
        """A digest of its values and of its files' contents, wherever those files lie.

        Defaults are left out, so a field that a later release adds leaves the digest as it is.
        """
        fields = json.dumps(_as_table(self, defaults=False), default=_digest, sort_keys=True)
        return hashlib.sha256(fields.encode()).hexdigest()

    def to_table(self) -> dict[str, Any]:
        """Its fields as nested dictionaries and lists."""
        return _as_table(self)


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Name the field that any bad input inside the block came from."""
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


def _as_table(value: Any, defaults: bool = True) -> Any:
    if isinstance(value, Section):
        return {
            key: _as_table(own, defaults)
            for key, field in type(value).model_fields.items()
            if (own := getattr(value, key)) is not None
            and (defaults or own != field.get_default(call_default_factory=True))
        }
    return [_as_table(item, defaults) for item in value] if isinstance(value, list) else value


def _describe(source: Any) -> str:
    return str(source) if isinstance(source, Path) else str(source.name)


def _digest(source: Any) -> str:
    """Of a file, or of a grid that was passed from Python."""
    if isinstance(source, Path):
        return hashlib.sha256(source.read_bytes()).hexdigest()
    content = b"".join(array.tobytes() for array in source.to_arrays().values())
    return hashlib.sha256(content).hexdigest()


def steps_in_day(key: str, step: float, day: float) -> int:
    steps = round(day / step)
    if abs(steps * step - day) > 1e-6 * day:
        raise InputError(f"{key}: {step:g} does not divide a day evenly. Try {day / steps:.8g}.")
    return steps
