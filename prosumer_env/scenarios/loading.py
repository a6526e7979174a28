"""Load a scenario from a built-in's name or a TOML file, and check it."""

import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path

from pydantic import ValidationError

from prosumer_env.errors import InputError, require_known_format, suggest
from prosumer_env.scenarios.fields import FORMAT_VERSION, Scenario, Table, path_of
from prosumer_env.scenarios.overrides import with_overrides
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER
from prosumer_env.text import read_text

MOST_BYTES = 10_000_000

ScenarioLike = Scenario | str | os.PathLike[str]


def read_scenario(
    scenario: ScenarioLike,
    overrides: Mapping[str, object],
    schema_of: Callable[[str], type[Scenario]],
    default_study: str,
) -> Scenario:
    """Read a scenario, change it, and check it against the fields of the study that it names."""
    if isinstance(scenario, Scenario):
        if not overrides:
            return scenario
        label, table, folders = "scenario", scenario.to_table(), [Path()]
    else:
        label = os.fspath(scenario)
        text, folders = _source(label)
        table = parse_toml(label, text)
    try:
        table = with_overrides(table, overrides)
        require_known_format("this file", table.get("format_version", 1), FORMAT_VERSION)
        schema = schema_of(str(table.setdefault("study", default_study)))
        return schema.model_validate(table, context={"folders": folders})
    except ValidationError as error:
        raise InputError(f"{label}: {explain(error, table)}") from None
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def built_in_scenarios() -> dict[str, str]:
    """Return each built-in's TOML, by name."""
    entries = BUILT_IN_FOLDER.glob("*.toml")
    return dict(sorted((entry.stem, entry.read_text("utf-8")) for entry in entries))


def _source(name: str) -> tuple[str, list[Path]]:
    """Return a scenario's text, and the folders in which to look for the files that it names."""
    built_ins, path = built_in_scenarios(), path_of(name)
    if name in built_ins:
        return built_ins[name], [BUILT_IN_FOLDER, Path()]
    if not path.suffix and len(path.parts) <= 1 and not os.path.isfile(path):  # noqa: PTH113
        raise InputError(f"No scenario or file is named '{name}'. {suggest(name, built_ins)}")
    return read_text(path, max_bytes=MOST_BYTES), [path.parent]


def parse_toml(label: str, text: str) -> Table:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{label} is not valid TOML: {error}. Correct it, or start from the example that "
            "`prosumer-env scenarios ieee14` prints."
        ) from None


def explain(failure: ValidationError, table: Table) -> str:
    """Word pydantic's first error for a user, with the dotted key of the field at fault."""
    error = failure.errors()[0]
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        problem = "this key is required. Add it."
    else:
        shown = repr(error["input"])
        shown = shown if len(shown) <= 60 else f"{shown[:57]}…"
        rule = "should be a table" if error["type"] == "model_type" else error["msg"]
        problem = f"{shown} will not do. It {rule[rule.find('should') :]}."
    key = _dotted(error["loc"], table)
    return f"{key}: {problem}" if key else problem


def _dotted(location: tuple[int | str, ...], table: object) -> str:
    """Spell an error's location as `--set` would, with entries by name where they have one."""
    parts = []
    for part in location:
        if str(part).startswith("<"):  # The tag of a union's branch.
            continue
        if isinstance(table, list) and isinstance(part, int):
            table = table[part]
            name = table.get("name") if isinstance(table, dict) else None
        else:
            table, name = table.get(part) if isinstance(table, dict) else None, None
        parts.append(name if isinstance(name, str) and name.isprintable() and name else str(part))
    return ".".join(parts)
