"""The options that several commands share, and what their text means."""

import inspect
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from prosumer_env.errors import InputError

if TYPE_CHECKING:
    from prosumer_env.jobs import Result
    from prosumer_env.scenarios.fields import Scenario
    from prosumer_env.studies.study import Agents

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A built-in name (see `scenarios`) or a TOML file.")
]
AcCheck = Annotated[
    str | None,
    Option(
        metavar="HOURS", help="Check these hours of the run, as in 18,42, with an AC power flow."
    ),
]
Force = Annotated[bool, Option("--force", help="Replace what the --out folder already holds.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]


@dataclass(frozen=True)
class Shared:
    """The options of every command that runs a scenario."""

    days: Annotated[int | None, Option(metavar="N", help="Simulate this many days.")] = None
    seed: Annotated[int | None, Option(metavar="N", help="Use this seed.")] = None
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a field, as in population.prosumers.battery.power_kw=20. Can be repeated.",
        ),
    ] = None
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Save results.nc, CSV files and report.html here.")
    ] = None
    force: Force = False
    as_json: Json = False
    in_full: Annotated[bool, Option("--all", help="Print every table, and not just one.")] = False

    def load(self, name: str, ac_check: str | None = None) -> "Scenario":
        """Load a scenario, with the changes of `--set`, `--days`, `--seed` and `--ac-check`."""
        from prosumer_env.jobs import load_scenario
        from prosumer_env.scenarios.overrides import parse_value

        overrides = {key: parse_value(text) for key, text in pairs("--set", self.settings).items()}
        hours = parse_list(ac_check) if ac_check else None
        flags = {"days": self.days, "seed": self.seed, "grid.ac_check": hours}
        return load_scenario(name, overrides | {k: v for k, v in flags.items() if v is not None})

    def run(self, job: partial["Result"]) -> "Result":
        """Give the job its `out`, `force` and `progress`, and print what it finds."""
        from prosumer_env.cli.terminal import run_and_show

        job = partial(job, out=self.out, force=self.force)
        return run_and_show(job, self.out, self.as_json, self.in_full)


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `Shared`, which it receives as its first argument.

    Typer finds options in a function's signature, so the wrapper's signature lists each of them.
    """
    _, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(Shared).parameters
    parameters = [*own, *shared.values()]

    @wraps(command)
    def expanded(**given: object) -> None:
        chosen = {name: given.pop(name) for name in shared}
        command(Shared(**chosen), **given)  # type: ignore[arg-type]

    vars(expanded)["__signature__"] = inspect.Signature(parameters)
    expanded.__annotations__ = {each.name: each.annotation for each in parameters}
    return expanded


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    """Parse a repeated KEY=VALUE option into a dict.

    An '=' just after a dot belongs to the key, since a name in a dotted key may start with one.
    """
    return dict(_pair(flag, text, r"(?<=[^.])=") for text in texts or [])


def grouped_pairs(flag: str, texts: list[str] | None) -> dict[str, list[str]]:
    """Parse a repeated KEY=VALUE option into a list of values for each key, which holds no '='."""
    found: dict[str, list[str]] = {}
    for key, value in (_pair(flag, text, r"(?<=.)=") for text in texts or []):
        found.setdefault(key, []).append(value)
    return found


def _pair(flag: str, text: str, equals_sign: str) -> tuple[str, str]:
    if not (cut := re.search(equals_sign, text)):
        raise InputError(f"{flag} {text} has no value. Write it as {flag} KEY=VALUE.")
    return text[: cut.start()].strip(), text[cut.end() :]


def parse_list(text: str) -> list[object]:
    """Parse values that are separated by commas. A value may itself be a TOML list or table."""
    from prosumer_env.scenarios.overrides import parse_value

    values = parse_value(f"[{text}]")
    return values if isinstance(values, list) else [parse_value(part) for part in text.split(",")]


def parse_tuples(text: str) -> list[list[object]]:
    """Parse text such as 0:900,300:600. Within quotes or brackets, neither sign separates."""
    from prosumer_env.scenarios.overrides import parse_value

    rows, start = [list[object]()], 0
    for cut in re.finditer(r"[:,]|\Z", text):
        value = parse_value(piece := text[start : cut.start()].strip())
        if not (cut[0] and value == piece and piece.startswith(tuple("'\"[{"))):
            rows[-1].append(value)
            rows, start = rows + [[]] * (cut[0] == ","), cut.end()
    return rows


def agents_from(text: str) -> dict[str, "Agents"]:
    """Parse the comma-separated list of `--agents`, and key each agent by the text naming it."""
    return {name: agent_from(name) for name in map(str.strip, text.split(",")) if name}


def agent_from(text: str) -> "Agents":
    """Import the class that `module:Class` names. Return a kind's name or a path unchanged."""
    module, colon, name = text.partition(":")
    if not (colon and name.isidentifier() and all(map(str.isidentifier, module.split(".")))):
        return text
    sys.path.insert(0, str(Path.cwd()))
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(
            f"Cannot load --agents {text}: {error}. Name a class in a module that is installed "
            "or in this folder."
        ) from None
