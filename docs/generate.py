"""Writes the reference pages that follow from the code. Run it after changing a field or a flag."""

import json
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import annotated_types
import typer
from pydantic.fields import FieldInfo

from prosumer_env.cli import app
from prosumer_env.scenarios.fields import Scenario, Section
from prosumer_env.scenarios.files import DataFile, HomesFile, PriceFile, SeriesFile
from prosumer_env.scenarios.forecasts import ForecastFile, ForecastSeries
from prosumer_env.scenarios.loading import built_in_scenarios
from prosumer_env.scenarios.sessions import SessionsFile
from prosumer_env.studies.registry import STUDIES, study_named

NOTICE = "<!-- Written by docs/generate.py. -->"
BOUNDS = {
    annotated_types.Ge: "≥",
    annotated_types.Gt: ">",
    annotated_types.Le: "≤",
    annotated_types.Lt: "<",
}

SCENARIOS = """# Scenario fields

A scenario is a TOML file. `prosumer-env scenarios NAME` prints a built-in to start from. An unknown
key is an error, and paths are relative to the file. `study` picks one of the four sets of fields
below, and defaults to `prosumers`.

`--set KEY=VALUE` and `load_scenario`'s overrides change a field by its dotted key. Below, `*`
stands for an entry's name, or in a list for its position from 0, as in
`population.prosumers.agents` or `grid.wind.0.noise`. A value is read as TOML, or else as text. A
path given this way is looked for in the current folder first. Setting a table's `file` drops its
`forecast`, unless that is set too.

A *profile* is a built-in name, a list of numbers that spans a day, or a
[file](#a-profile-from-a-file).
The names are `caiso-load`, `caiso-solar`, `caiso-wind`, `gb-winter-load` and `gb-winter-wind`. On a
grid, a profile is averaged to hours and divided by its largest hour. Dated files are
[lined up by date](time-series.md#lining-files-up). `noise = 0.2` multiplies each value by its own
triangular draw from 0.8 to 1.2.

A field of type *file* takes the same options, and reads every column in its own units.
Only homes take `column` there, and [sessions](#a-file-of-sessions) have options of their own.
A *column*, as in [a history](../models/history.md), is one column
of a dated file or a sum of several, and is never rescaled. *Columns* are a list of them.
In Python, a `pandas.Series` or `DataFrame` with a time index serves as a file. A tariff's `sell`
has the fields of its `buy`, or is `"buy"`.
"""
SESSIONS = """## A file of sessions

`vehicle.sessions` takes `file`, `where`, `sheet`, `date_order`, `decimal`, `encoding` and
`timezone` as above, and these. [Charging sessions](time-series.md#charging-sessions) says how
columns are guessed.
"""
COMMANDS = """# Commands

`scripts/run COMMAND` installs what the command needs and saves to a new folder under `runs/`. Once
the package is installed, `prosumer-env COMMAND` does the same work and saves only with `--out`.
`SCENARIO` is a built-in name or a TOML file, and defaults to `ieee14`.

With `--json`, standard output is one JSON object, whose keys [Results](results.md) lists. Progress
and warnings go to standard error.

| Exit status | Meaning |
|---|---|
| 0 | Success |
| 2 | Bad input. One message names the file, the field or row, and the remedy |
| 3 | A solver did not converge. The last round is still printed and saved |
| 130 | Stopped by Ctrl-C |

A sweep in which some runs failed exits with the highest of their statuses.
"""


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(
        f"| {' | '.join(cell.replace('|', ' or ') for cell in line)} |\n" for line in lines
    )


def field_rows(section: type[Section], prefix: str = "") -> Iterator[list[str]]:
    for key, field in section.model_fields.items():
        parts = list(_parts(field.annotation))
        inner = [
            p
            for p in parts
            if isinstance(p, type) and issubclass(p, Section) and not issubclass(p, DataFile)
        ]
        many = list in parts or dict in parts
        kind = ("tables" if many else "table") if inner else _kind(parts, field)
        kind = "price" if _has(parts, SeriesFile) and inner else kind
        if prefix.startswith("history.") and kind == "profile":  # Only a file will do there.
            kind = "columns" if many else "column"
        yield [f"`{prefix}{key}`", kind, _default(field), field.description or ""]
        for each in inner if Literal not in parts else ():  # `sell` has the fields of `buy`.
            yield from field_rows(each, f"{prefix}{key}.{'*.' if many else ''}")


def _parts(annotation: Any) -> Iterator[Any]:
    yield get_origin(annotation) or annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _has(parts: list[Any], kind: type) -> bool:
    return any(isinstance(part, type) and issubclass(part, kind) for part in parts)


def _kind(parts: list[Any], field: FieldInfo) -> str:
    if _has(parts, SeriesFile) and ForecastFile not in parts:
        return "profile"
    if _has(parts, DataFile):
        return "files" if list in parts else "file"
    if date in parts:
        return "date"
    if Literal in parts and list not in parts:
        return ", ".join(f'`"{part}"`' for part in parts if isinstance(part, str))
    if list in parts and float in parts and "<one>" in repr(field.annotation):
        return "number or list"
    names = {dict: "table", list: "list", bool: "true or false", int: "integer", float: "number"}
    limits = [
        f"{sign} {value:g}"
        for rule in field.metadata
        if (sign := BOUNDS.get(type(rule)))
        and abs(value := getattr(rule, type(rule).__name__.lower())) < 1e9
    ]
    kind = next((name for python_type, name in names.items() if python_type in parts), "text")
    return f"{kind} {', '.join(limits).replace('≥ 1e-09', '> 0')}".strip()


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return (
        ""
        if field.default_factory or field.default in (None, [], {})
        else f"`{json.dumps(field.default)}`"
    )


def scenarios_page() -> str:
    header = ["Key", "Type", "Default", "Meaning"]
    built_ins = [
        [f"`{name}`", text.partition("\n")[0].lstrip("# ")]
        for name, text in built_in_scenarios().items()
    ]
    common = [row for row in field_rows(Scenario) if row[0] != "`study`"]
    parts = [SCENARIOS, "## Built-ins\n", table(["Name", "What it is"], built_ins)]
    parts += ["## Every study\n", table(header, common)]
    for name in STUDIES:
        rows = [row for row in field_rows(study_named(name).schema) if row not in common]
        parts += [
            f'## `study = "{name}"`\n',
            table(header, [r for r in rows if r[0] not in ("`study`", "`solver`")]),
        ]
    options = {
        row[0]: row for kind in (HomesFile, ForecastSeries, PriceFile) for row in field_rows(kind)
    }
    options |= {row[0]: row for row in field_rows(ForecastFile) if row[0] not in options}
    parts += ["## A profile from a file\n", table(header, list(options.values()))]
    own = [row for row in field_rows(SessionsFile) if row != options.get(row[0])]
    parts += [SESSIONS, table(header, own)]
    return "\n".join([f"{NOTICE}\n", *parts])


def commands_page() -> str:
    parts, described = [COMMANDS], {}
    for name, command in typer.main.get_command(app).commands.items():
        rows, repeated = [], []
        for option in command.params:
            flag = option.opts[0] if option.opts[0].startswith("-") else ""
            value = (
                "" if getattr(option, "is_flag", False) else option.metavar or option.name.upper()
            )
            row = [f"`{' '.join(filter(None, (flag, value)))}`", option.help or ""]
            (rows if described.setdefault(tuple(row), name) == name else repeated).append(row)
        parts += [
            f"## {name}\n",
            f"{command.help}\n",
            *([table(["Argument", "Meaning"], rows)] if rows else []),
        ]
        parts += (
            [f"It also takes {', '.join(row[0] for row in repeated)}, as above.\n"]
            if repeated
            else []
        )
    return "\n".join([f"{NOTICE}\n", *parts])


def pages() -> dict[Path, str]:
    folder = Path(__file__).parent / "reference"
    return {folder / "scenarios.md": scenarios_page(), folder / "commands.md": commands_page()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
