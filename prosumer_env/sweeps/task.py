"""The job that a sweep repeats, and how a worker does one run of it."""

import hashlib
import os
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Self, TypeAlias, cast

from prosumer_env.errors import InputError, exit_status, suggest
from prosumer_env.findings import RESULTS_AS_OF, Summary
from prosumer_env.jobs import Result, compare, open_study, simulate, solve
from prosumer_env.jobs.identity import CarriedPolicy, Identity
from prosumer_env.jobs.running import by_label
from prosumer_env.results.netcdf import to_netcdf
from prosumer_env.saved_policies.file import load_policy
from prosumer_env.saved_policies.models import agent_of, is_model
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.studies.study import Agents, OneKind
from prosumer_env.sweeps.run_warnings import CaughtWarnings, collect_warnings

JOBS = ("solve", "simulate", "compare")
AgentChoice: TypeAlias = Agents | Sequence[Agents] | Mapping[str, Agents]


@dataclass(frozen=True)
class Outcome:
    """What one run gave: its summary and its netCDF file, or else its error and exit status."""

    summary: Summary = field(default_factory=dict)
    netcdf: bytes = b""
    error: str = ""
    status: int = 0
    warnings: CaughtWarnings = field(default_factory=dict)
    key: str = ""
    """The name of the run's file without its suffix, if the run was loaded from a saved file."""
    as_of: str = RESULTS_AS_OF

    @classmethod
    def of(cls, error: BaseException) -> "Outcome":
        """Build the outcome of a run that failed with this error."""
        return cls(error=str(error) or type(error).__name__, status=exit_status(error))


@dataclass(frozen=True)
class Job:
    """The job that each run of a sweep does, with any agents that replace the usual ones."""

    name: str
    agents: bytes = b""
    """The pickled dict of agents by label, or empty for the usual ones.

    They travel pickled so that each run gets its own copy, and no scheduler unpickles them.
    """
    fingerprint: str = ""
    """A short hash of the agents, which is empty for the usual ones."""
    left_out: frozenset[str] = frozenset()
    """The study's default kinds of agent that a comparison leaves out."""

    def prefixed(self, name: str) -> str:
        """Prefix `name` with the job's name and fingerprint, so that no other job shares it.

        `simulate` with the usual agents adds no prefix.
        """
        parts = "" if self.name == "simulate" else self.name, self.fingerprint, name
        return "-".join(filter(None, parts))

    def identity(self, scenario_fingerprint: str) -> str:
        return self.prefixed(f"sweep {scenario_fingerprint}")

    def resuming(self, scenarios: Mapping[str, Scenario], saved: Mapping[str, Outcome]) -> Self:
        """Return the job that continues the `saved` runs.

        A comparison keeps to the kinds of agent in its saved runs, even if a later release has
        added more to the study's defaults.
        """
        if self.name != "compare" or self.agents:
            return self
        one_seed_each = {key.rpartition("-seed")[0]: key for key in saved}.values()
        lacking = (
            set(open_study(scenarios[key]).default_kinds()) - set(saved[key].summary["results"])
            for key in one_seed_each
        )
        return replace(self, left_out=frozenset().union(*lacking))

    def run(self, scenario: Scenario, with_file: bool) -> Outcome:
        """Do one run, and return its outcome with any error and warnings.

        The scenario carries its files' contents, and `with_file` puts the result's netCDF file in
        the outcome, so the worker needs no shared disk.
        """
        with collect_warnings() as caught:
            try:
                result = self._result(scenario)
            except Exception as error:
                return replace(Outcome.of(error), warnings=caught)
        return Outcome(result.summary, to_netcdf(result) if with_file else b"", warnings=caught)

    def _result(self, scenario: Scenario) -> Result:
        agents: dict[str, Agents] = pickle.loads(self.agents) if self.agents else {}
        if self.left_out:
            agents = {k: k for k in open_study(scenario).default_kinds() if k not in self.left_out}
        if self.name == "compare":
            return compare(scenario, agents or None)
        return solve(scenario) if self.name == "solve" else simulate(scenario, *agents.values())


def job_of(name: str, scenario: Scenario, agents: AgentChoice) -> Job:
    """Check a job's name and agents, and build the `Job`, before any worker is started."""
    import cloudpickle  # type: ignore[import-untyped]

    if name not in JOBS:
        raise InputError(f"A sweep has no job '{name}'. {suggest(str(name), JOBS)}")
    if agents is None:
        return Job(name)
    kinds, study = by_label(agents), open_study(scenario)
    if name == "solve":
        raise InputError("solve runs no agents. Leave --agents out, or choose another --job.")
    if name == "simulate" and len(kinds) > 1:
        raise InputError("simulate runs one kind of agent. Name one, or add --job compare.")
    for kind in kinds.values():
        study.check_agents(kind)
    known = {label: Identity(scenario, kind) for label, kind in kinds.items()}
    names = sorted((label, each.fingerprint or each.label) for label, each in known.items())
    try:
        packed = cloudpickle.dumps({label: _portable(kind) for label, kind in kinds.items()})
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"These agents cannot be sent to a worker: {error}. Pass a class, which is made there."
        ) from None
    return Job(name, packed, hashlib.sha256(ascii(names).encode()).hexdigest()[:8])


def _portable(kind: Agents) -> Agents:
    """Prepare an agent for a worker, which lacks a policy's file and a model's environment."""
    if isinstance(kind, Mapping):
        return {name: cast(OneKind, _portable(own)) for name, own in kind.items()}
    if isinstance(kind, str | os.PathLike) and Path(kind).suffix:
        policy = load_policy(kind)
        parts = {part.name: getattr(policy, part.name) for part in fields(policy)}
        return CarriedPolicy(**parts, path=os.fspath(kind), content=Path(kind).read_bytes())
    return agent_of(kind) if is_model(kind) else kind
