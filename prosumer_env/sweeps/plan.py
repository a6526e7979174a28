"""List the runs of a sweep: every seed under every combination of settings."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast

from prosumer_env.errors import InputError
from prosumer_env.findings import Facts
from prosumer_env.jobs import load_scenario
from prosumer_env.scenarios.fields import Scenario, require_at_most
from prosumer_env.scenarios.overrides import as_toml_value
from prosumer_env.sweeps.task import Job, Outcome

MOST_RUNS = 100_000


@dataclass(frozen=True)
class SweepRun:
    """One run of a sweep, which is one seed under one setting.

    Its `key` is the name of its saved file, and is derived from its job and its scenario.
    """

    settings: Facts
    seed: int
    key: str

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.settings.items()) or "as given"


@dataclass(frozen=True)
class SweepPlan:
    """All the runs of a sweep.

    By each run's key, `scenarios` holds the scenario of a run that can start, and `failures` holds
    the error of one whose settings are invalid.
    """

    runs: list[SweepRun] = field(default_factory=list)
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    failures: dict[str, Outcome] = field(default_factory=dict)


def key_of(job: Job, fingerprint: str, seed: int) -> str:
    """Build a run's key from its job, its seed, and its `unseeded` scenario's `fingerprint`."""
    return job.prefixed(f"{fingerprint[:16]}-seed{seed}")


def unseeded(scenario: Scenario) -> Scenario:
    """Copy a scenario with a seed of 0, so that all its seeds share one fingerprint."""
    return scenario.model_copy(update={"seed": 0})


def keys_in(joined: str, scenario: Scenario) -> list[str]:
    """Split the dotted keys that plus signs join.

    A plus joins keys if one of the scenario's fields follows it, unless it is in a name there.
    """
    joint, toml = rf"\+(?=({'|'.join(type(scenario).model_fields)})(\+|$))", scenario.to_toml()
    parts = (part if part in toml else re.sub(joint, "\0", part) for part in joined.split("."))
    return ".".join(parts).split("\0")


def _choices(joined: str, values: Sequence[object], base: Scenario) -> list[Facts]:
    """List the settings that one entry of `vary` gives, each with a value for each of its keys."""
    keys = keys_in(joined, base)
    rows = [as_toml_value("", value) if len(keys) > 1 else [value] for value in values]
    for row in rows:
        if not isinstance(row, list) or len(row) != len(keys):
            raise InputError(
                f"{joined} takes {len(keys)} values at a time, but got {row}. In --vary, put a "
                "colon between them, and quotes around any value that holds a colon itself."
            )
    pairs = (zip(keys, cast(list[object], row), strict=True) for row in rows)
    return [cast(Facts, {key: as_toml_value(key, value) for key, value in each}) for each in pairs]


def plan_runs(
    job: Job, base: Scenario, seeds: int, vary: Mapping[str, Sequence[object]]
) -> SweepPlan:
    """Plan `seeds` runs, counting up from the scenario's seed, for each combination in `vary`.

    An invalid setting becomes a failure in the plan. If no setting is valid, it raises
    `InputError`.
    """
    if seeds < 1 or not all(len(values) for values in vary.values()):
        raise InputError("There is nothing to run. Give 1 seed or more, and a value for each key.")
    count = seeds * math.prod(len(values) for values in vary.values())
    require_at_most(count, MOST_RUNS, "runs", "Split the sweep.")
    plan, choices = SweepPlan(), [_choices(key, values, base) for key, values in vary.items()]
    for index, parts in enumerate(itertools.product(*choices)):
        settings = {key: value for part in parts for key, value in part.items()}
        if len(settings) < sum(map(len, parts)):
            raise InputError(f"A key is varied twice in {', '.join(vary)}. Name each once.")
        try:
            varied = load_scenario(base, settings)
        except InputError as error:
            plan.failures[str(index)] = Outcome.of(error)
            plan.runs.extend(SweepRun(settings, base.seed + n, str(index)) for n in range(seeds))
            continue
        fingerprint = unseeded(varied).fingerprint()
        for seed in range(varied.seed, varied.seed + seeds):
            key = key_of(job, fingerprint, seed)
            plan.runs.append(SweepRun(settings, seed, key))
            plan.scenarios[key] = varied.model_copy(update={"seed": seed})
    if not plan.scenarios:
        raise InputError(plan.failures["0"].error)
    return plan
