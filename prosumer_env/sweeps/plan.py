"""Which runs a sweep is made of."""

import itertools
import math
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
    """One seed under one setting. Its key names its file, and follows from its job and scenario."""

    settings: Facts
    seed: int
    key: str

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.settings.items()) or "as given"


@dataclass(frozen=True)
class SweepPlan:
    """Every run, and by key the scenarios of those that can start and the failures of the rest."""

    runs: list[SweepRun] = field(default_factory=list)
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    failures: dict[str, Outcome] = field(default_factory=dict)


def key_of(job: Job, fingerprint: str, seed: int) -> str:
    """`fingerprint` is that of the run's scenario, with a seed of 0."""
    return job.prefixed(f"{fingerprint[:16]}-seed{seed}")


def unseeded(scenario: Scenario) -> Scenario:
    return scenario.model_copy(update={"seed": 0})


def plan_runs(
    job: Job, base: Scenario, seeds: int, vary: Mapping[str, Sequence[object]]
) -> SweepPlan:
    """Every seed, counting up from the scenario's, under every combination of settings."""
    if seeds < 1 or not all(len(values) for values in vary.values()):
        raise InputError("There is nothing to run. Give 1 seed or more, and a value for each key.")
    count = seeds * math.prod(len(values) for values in vary.values())
    require_at_most(count, MOST_RUNS, "runs", "Split the sweep.")
    plan = SweepPlan()
    for index, values in enumerate(itertools.product(*vary.values())):
        pairs = zip(vary, values, strict=True)
        settings = cast(Facts, {key: as_toml_value(key, value) for key, value in pairs})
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
