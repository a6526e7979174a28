"""Changing a scenario's fields by dotted key, as `--set` does."""

import copy
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, time
from pathlib import Path

import numpy as np

from prosumer_env.errors import InputError, suggest
from prosumer_env.scenarios.fields import Table, path_of

_PATH_KEYS = {"file", "case", "agent", "urdb"}


def parse_value(text: str) -> object:
    """Parse a TOML value, or return the text itself if it is none, so names need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def with_overrides(table: Table, overrides: Mapping[str, object]) -> Table:
    """Return a copy of a scenario's table, with each dotted key set to its new value.

    An entry of a list is picked by its name or its position.
    """
    table = copy.deepcopy(table)
    for key in filter(lambda key: key.endswith(".file"), overrides):
        with suppress(InputError):  # Its table may come with an earlier override.
            if isinstance(parent := _place(table, key)[0], dict):
                parent.pop("forecast", None)  # That is of the series which is being replaced.
    for key, value in overrides.items():
        try:
            parent, slot = _place(table, key)
        except InputError as error:
            raise InputError(f"cannot set {key}: {error}") from None
        parent[slot] = as_toml_value(key, value)  # type: ignore[index]
    return table


def _place(parent: object, key: str) -> tuple[Table, str] | tuple[list[object], int]:
    """Return the table or list that holds a dotted key, and the key's slot in it.

    Tables on the way that do not exist yet are made.
    """
    if isinstance(parent, list):
        index, rest = _find_entry(parent, key)
        return _place(parent[index], rest) if rest else (parent, index)
    if isinstance(parent, dict):
        name, _, rest = key.partition(".")
        return _place(parent.setdefault(name, {}), rest) if rest else (parent, name)
    raise InputError(f"{parent!r} is a single value, with no '{key}' in it. Set it whole.")


def _find_entry(entries: list[object], key: str) -> tuple[int, str]:
    names = {
        str(entry["name"]): index
        for index, entry in enumerate(entries)
        if isinstance(entry, dict) and "name" in entry
    }
    labels = {str(index): index for index in range(len(entries))} | names
    for label in sorted(labels, key=len, reverse=True):  # A name may itself hold dots.
        if key == label or key.startswith(f"{label}."):
            return labels[label], key[len(label) + 1 :]
    wanted = key.partition(".")[0]
    raise InputError(f"the list has no entry '{wanted}'. {suggest(wanted, names or labels)}")


def as_toml_value(key: str, value: object) -> object:
    """Convert a Python value to the form in which TOML would give it.

    A file's path is made absolute if the file is found from the working directory.
    """
    if type(value) is dict:
        return {name: as_toml_value(name, item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return (value.astype(str) if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, date | time):
        return value.isoformat()  # A sweep saves its settings as JSON, which has no dates.
    if isinstance(value, list | tuple | range):
        return [as_toml_value(key, item) for item in value]
    if isinstance(value, str | Path):
        path = path_of(value)
        with suppress(OSError):  # Text too long to be a file's name is no path.
            if key.rpartition(".")[2] in _PATH_KEYS and path.suffix and path.is_file():
                return str(path.absolute())
        return str(value)
    return value
