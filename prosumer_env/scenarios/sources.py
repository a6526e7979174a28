"""The files and pandas objects that a scenario's series come from.

A source keeps the bytes that it read, so a scenario can be sent whole to another process.
"""

import hashlib
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Self
from weakref import WeakValueDictionary

from pydantic import PlainValidator, ValidationInfo

from prosumer_env.scenarios.fields import Input, beside_scenario, placeholder

if TYPE_CHECKING:
    from prosumer_env.series import Series, sessions
    from prosumer_env.series.reader import Columns
    from prosumer_env.series.source import Source

BUILT_IN_FOLDER = Path(__file__).absolute().with_name("builtin")


@dataclass(eq=False)
class Contents:
    """A source's bytes and their SHA-256, with what was parsed from them, keyed by options."""

    source: "Source"
    digest: str
    series: "dict[str, Series]" = field(default_factory=dict)
    columns: "dict[str, Columns]" = field(default_factory=dict)
    logs: "dict[str, sessions.Sessions]" = field(default_factory=dict)


_in_use: WeakValueDictionary[tuple[Path, str], Contents] = WeakValueDictionary()


def _shared(source: "Source") -> Contents:
    """Return the one copy of a source's contents, which all the fields that name it share."""
    digest = hashlib.sha256(source.data).hexdigest()
    return _in_use.setdefault((source.path, digest), Contents(source, digest))


@cache
def _built_in(path: Path) -> Contents:
    """Read a built-in file once for all of a process's scenarios, since it never changes."""
    from prosumer_env.series.source import Source

    return _shared(Source.of_file(path))


class SeriesSource(Input):
    """A file, which is read once and when first needed, or a copy of a pandas object."""

    def __init__(self, path: Path, copied: Contents | None = None) -> None:
        self.path, self._copied = path, copied
        self._is_built_in = path.parent == BUILT_IN_FOLDER

    @cached_property
    def contents(self) -> Contents:
        from prosumer_env.series.source import Source

        if self._is_built_in:
            return _built_in(self.path)
        return self._copied or _shared(Source.of_file(self.path))

    @property
    def name(self) -> str:
        return self.path.name

    def digest(self) -> str:
        return self.contents.digest

    def in_toml(self) -> str:
        if self._copied:
            return placeholder(str(self.path), self.digest())
        return str(self)

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return self.name if self._is_built_in else str(self.path)

    def __repr__(self) -> str:
        return repr(self.in_toml())

    def __eq__(self, other: object) -> bool:
        if isinstance(other, SeriesSource):
            return self.in_toml() == other.in_toml()
        return self.path == other

    def __hash__(self) -> int:
        return hash(self.path)

    def __deepcopy__(self, memo: object) -> Self:
        return self


def is_in_memory(value: object) -> bool:
    """Check whether a field's value is a pandas object, and not a file's name or table."""
    if isinstance(value, str | Path | dict | SeriesSource):
        return False
    from prosumer_env.series.source import is_pandas

    return is_pandas(value)


def _source(value: object, info: ValidationInfo) -> SeriesSource:
    if isinstance(value, SeriesSource):
        return value
    if is_in_memory(value):
        from prosumer_env.series.source import Source

        copied = _shared(Source.of_pandas(value))
        return SeriesSource(copied.source.path, copied)
    path = beside_scenario(value, info)
    shipped = {each.name: each for each in BUILT_IN_FOLDER.glob("*.csv")}.get(str(value))
    return SeriesSource(shipped if shipped and not path.exists() else path)


SeriesInput = Annotated[SeriesSource, PlainValidator(_source)]
