"""Which agents ran, and whether a saved run is the one that a job would make."""

import hashlib
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from prosumer_agents.battery.policies.trained import TrainedPolicy
from prosumer_env.findings import Findings
from prosumer_env.jobs.digest import digest_of
from prosumer_env.results import checkpoint, netcdf
from prosumer_env.results.folder import OutputFolder
from prosumer_env.saved_policies.models import essence_of
from prosumer_env.scenarios.fields import Scenario, Section
from prosumer_env.studies.study import Agents

_OWN_AGENTS = "scenario"
_BEGAN_AS: dict[str, str] = {}
"""The fingerprint with which an agent began a run, by the one with which this process left it."""


def label_of(agents: Agents) -> str:
    """The name under which a result lists these agents."""
    if agents is None:
        return _OWN_AGENTS
    if isinstance(agents, str | os.PathLike):
        return str(os.fspath(agents))
    return str(getattr(agents, "__name__", type(agents).__name__))


def fingerprint_findings(fingerprint: str | Mapping[str, str]) -> Findings:
    """The findings that record a run's fingerprint, or several runs' by label."""
    if isinstance(fingerprint, Mapping):
        fingerprint = {label: each for label, each in fingerprint.items() if each}
    return Findings({"agent_fingerprint": fingerprint} if fingerprint else {})


class Identity:
    """A run's scenario and agents. Take it before the run, which changes an agent's state."""

    def __init__(self, scenario: Scenario, agents: Agents) -> None:
        self._scenario, self._agents, self.label = scenario, agents, label_of(agents)
        self._is_code = not isinstance(agents, str | os.PathLike | None)
        path = Path(self.label)
        is_file = not self._is_code and path.suffix and path.is_file()
        self._file = path.read_bytes() if is_file else None
        self.fingerprint = self._take_fingerprint()
        """A hash of a user's agent or policy. It is empty for a built-in kind."""

    def digest(self) -> str:
        """A hash of the job, which a checkpoint or a result must match to be resumed."""
        if self._is_code:
            return self._with_scenario(f"agent {self.fingerprint}".encode())
        return self._with_scenario(self._file or self.label.encode())

    def expected_in(self, folder: OutputFolder) -> str:
        """`digest`, or another under which the folder holds this same run."""
        saved = _saved_identity(folder) if self._is_code else None
        began_as = _BEGAN_AS.get(self.fingerprint)
        if began_as and saved == self._with_scenario(f"agent {began_as}".encode()):
            self.fingerprint = began_as
        elif saved == self._with_scenario(self.label.encode()):
            warnings.warn(
                f"{folder.path} was saved by release 1.0.0, which noted only the name of its "
                f"agent, {self.label}, so the agent cannot be verified. If it has changed since, "
                "start again with --force and without --resume.",
                stacklevel=3,
            )
            return saved
        return self.digest()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Note how the run leaves an agent, so that the same object can resume it in a notebook."""
        try:
            yield
        finally:
            if self._is_code:
                _BEGAN_AS[digest_of(essence_of(self._agents))] = self.fingerprint

    def _with_scenario(self, agents: bytes) -> str:
        return hashlib.sha256(self._scenario.fingerprint().encode() + agents).hexdigest()

    def _take_fingerprint(self) -> str:
        if self._is_code:
            return digest_of(essence_of(self._agents))
        files = self._file or (_policy_files(self._scenario) if self.label == _OWN_AGENTS else b"")
        return hashlib.sha256(files).hexdigest() if files else ""


def _saved_identity(folder: OutputFolder) -> str | None:
    if folder.checkpoint_path.exists():
        return checkpoint.identity_in(folder.checkpoint_path)
    if (folder.path / netcdf.FILE_NAME).exists():
        return netcdf.read_record(folder.path)._identity
    return None


def _policy_files(part: object) -> bytes:
    """The policies that a scenario has read, since a sweep's worker cannot open their files."""
    if isinstance(part, TrainedPolicy):
        from prosumer_env.saved_policies.file import policy_bytes

        return bytes(policy_bytes(part))
    if isinstance(part, Section):
        part = list(vars(part).values())
    return b"".join(map(_policy_files, part)) if isinstance(part, list) else b""
