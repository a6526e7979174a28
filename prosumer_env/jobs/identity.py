"""Identify a run's agents, and decide whether a saved run is the one that a job would make.

An agent's *fingerprint* is a hash of its code and state before the run. Its *memory* is a hash that
changes whenever a run changes the agent. See `digest.py` for both.
"""

import hashlib
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from prosumer_agents.battery.policies.rules import UsersAgent
from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_agents.contracts import Population
from prosumer_env.errors import writable
from prosumer_env.findings import Findings
from prosumer_env.jobs.digest import digest_of
from prosumer_env.jobs.earlier_releases import fingerprint_as_of
from prosumer_env.results.checkpoint import Provenance
from prosumer_env.saved_policies.models import fingerprinted_parts, is_model
from prosumer_env.scenarios.fields import Scenario, Section
from prosumer_env.simulation import Simulation
from prosumer_env.studies.study import Agents

_OWN_AGENTS = "scenario"


class _Start(NamedTuple):
    """An agent's fingerprint and memory as it began a run, and the folder of that run."""

    fingerprint: str
    memory: str
    folder: Path


_STARTS: dict[str, _Start] = {}
"""How each agent began its run in this process, keyed by its memory when that run stopped."""


@dataclass(frozen=True)
class CarriedPolicy(TrainedPolicy):
    """A policy that carries its file's path and bytes to a machine that lacks the file.

    It has the same label and fingerprint there as the file has here.
    """

    path: str = field(kw_only=True)
    content: bytes = field(kw_only=True)


def label_of(agents: Agents) -> str:
    """Return the name under which a result lists these agents."""
    if agents is None:
        return _OWN_AGENTS
    if isinstance(agents, str | os.PathLike):
        return writable(os.fspath(agents))
    if isinstance(agents, CarriedPolicy):
        return writable(agents.path)
    if isinstance(agents, Mapping):
        return writable(", ".join(f"{name}: {label_of(own)}" for name, own in agents.items()))
    return str(getattr(agents, "__name__", type(agents).__name__))


def fingerprint_findings(fingerprint: str | Mapping[str, str]) -> Findings:
    """Record a run's fingerprint, or several runs' by label, as findings, unless empty."""
    if isinstance(fingerprint, Mapping):
        fingerprint = {label: each for label, each in fingerprint.items() if each}
    return Findings({"agent_fingerprint": fingerprint} if fingerprint else {})


class Identity:
    """The scenario and the agents that tell one run from any other.

    Create it before the run, since running changes an agent's state.
    """

    def __init__(self, scenario: Scenario, agents: Agents) -> None:
        self._scenario, self._agents, self.label = scenario, agents, label_of(agents)
        self._each = list(agents.values()) if isinstance(agents, Mapping) else [agents]
        codes = [
            a for a in self._each if not isinstance(a, str | os.PathLike | CarriedPolicy | None)
        ]
        self._is_code, self.may_remember = bool(codes), not all(map(is_model, codes))
        self._file = b"".join(_file_of(each) or b"" for each in self._each)
        if isinstance(agents, Mapping) and self._file:
            self._file += self.label.encode()
        self._first_memory = self._memory()
        self._start: _Start | None = None
        self.fingerprint = self._take_fingerprint()
        """A hash of a user's agent or policy. It is empty for a built-in kind."""

    def digest(self) -> str:
        """Hash the scenario and the agents. A checkpoint or a result must match to be resumed."""
        return _joined(self._scenario.fingerprint(), self._agents_as(self.fingerprint))

    def matches(self, saved: Provenance, folder: Path) -> bool:
        """Return whether the run that is `saved` in `folder` has this scenario and these agents.

        An agent object that has already played part of that run has been changed by it. If this
        process saw that happen, `fingerprint` is reset to the one with which the agent began.
        """
        scenarios = [self._scenario.fingerprint(), fingerprint_as_of(self._scenario, saved.as_of)]

        def is_of(agents: bytes) -> bool:
            return any(saved.identity == _joined(scenario, agents) for scenario in scenarios)

        start = _STARTS.get(self._first_memory)
        if start and is_of(self._agents_as(start.fingerprint)):
            self.fingerprint, self._start = start.fingerprint, start
        elif self._is_code and is_of(self.label.encode()):
            warnings.warn(
                f"{folder} was saved by release 1.0.0, which noted only the name of its "
                f"agent, {self.label}, so the agent cannot be verified. If it has changed since, "
                "start again with --force and without --resume.",
                stacklevel=4,
            )
            return True
        return is_of(self._agents_as(self.fingerprint))

    def has_run_in(self, folder: Path) -> bool:
        """Return whether the agent remembers part of this folder's run, so cannot restart it."""
        start = _STARTS.get(self._first_memory)
        is_same_run = start is self._start or (start and start.folder == folder.absolute())
        return bool(start and is_same_run and start.memory != self._first_memory)

    @contextmanager
    def running_in(self, folder: Path) -> Iterator[None]:
        """Note how the run leaves an agent, so that the same object can resume it in a notebook."""
        start = self._start or _Start(self.fingerprint, self._first_memory, folder.absolute())
        try:
            yield
        finally:
            if self._is_code:
                _STARTS[self._memory()] = start

    def memory_in(self, run: Simulation[Population]) -> str:
        """Hash all that a user's agents remember at this point of `run`. Others give ""."""
        if not any(isinstance(each, type) for each in self._each):
            return self._memory() if self.may_remember else ""
        policies = (getattr(population, "policy", None) for population in run.populations)
        agents = (policy.agent for policy in policies if isinstance(policy, UsersAgent))
        return _joined("".join(digest_of(agent, of_memory=True) for agent in agents), b"")

    def _memory(self) -> str:
        return digest_of(self._parts(), of_memory=True) if self._is_code else ""

    def _parts(self) -> object:
        if not isinstance(self._agents, Mapping):
            return fingerprinted_parts(self._agents)
        return {n: _file_of(a) or fingerprinted_parts(a) for n, a in self._agents.items()}

    def _agents_as(self, fingerprint: str) -> bytes:
        """Return the agents' part of the digest: `fingerprint`, a policy file or a kind's name."""
        if self._is_code:
            return f"agent {fingerprint}".encode()
        return self._file or self.label.encode()

    def _take_fingerprint(self) -> str:
        if self._is_code:
            return digest_of(self._parts())
        files = self._file or (_policy_files(self._scenario) if self.label == _OWN_AGENTS else b"")
        return hashlib.sha256(files).hexdigest() if files else ""


def _joined(scenario: str, agents: bytes) -> str:
    return hashlib.sha256(scenario.encode() + agents).hexdigest()


def _file_of(agents: Agents) -> bytes | None:
    if isinstance(agents, str | os.PathLike):
        path = Path(agents)
        return path.read_bytes() if path.suffix and path.is_file() else None
    return agents.content if isinstance(agents, CarriedPolicy) else None


def _policy_files(part: object) -> bytes:
    """Serialise the policies that a scenario has loaded. A sweep's worker cannot open the files."""
    if isinstance(part, TrainedPolicy):
        from prosumer_env.saved_policies.file import policy_bytes

        return bytes(policy_bytes(part))
    if isinstance(part, Section):
        part = list(vars(part).values())
    return b"".join(map(_policy_files, part)) if isinstance(part, list) else b""
