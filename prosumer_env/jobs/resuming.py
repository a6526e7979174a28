"""Resume a simulation from its checkpoint, but only if it will end as an unbroken run would."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from prosumer_agents.contracts import Population
from prosumer_env.errors import InputError
from prosumer_env.findings import RESULTS_AS_OF, Findings, Record
from prosumer_env.jobs.earlier_releases import check_release
from prosumer_env.jobs.identity import Identity
from prosumer_env.results import netcdf
from prosumer_env.results.checkpoint import Checkpoint, Provenance, provenance_of
from prosumer_env.results.folder import OutputFolder
from prosumer_env.simulation import Simulation

_ADVICE = "Have state() return the very arrays in which the agent keeps all that it remembers."


class Resumption:
    """Finds what one simulation can resume from its output folder, and keeps its checkpoints.

    It raises `InputError` if the folder holds the run of another scenario, seed or agent.
    """

    def __init__(self, folder: OutputFolder, identity: Identity, resume: bool, force: bool) -> None:
        def is_own(saved: Record) -> bool:
            return identity.matches(Provenance(saved._identity, saved._as_of), folder.path)

        self._folder, self._identity, path = folder, identity, folder.checkpoint_path
        self._continues = resume and (path.exists() or not force)
        self._saved = provenance_of(path) if self._continues and path.exists() else None
        self.finished: Record | None = None
        """The saved result, if this same simulation has already finished in the folder."""
        self._as_of, self.findings = RESULTS_AS_OF, Findings()
        if self._saved and not identity.matches(self._saved, folder.path):
            raise InputError(
                f"{path} is from another scenario, seed or agent. Resume with the same ones: your "
                "own agent needs the same code, parameters and starting state. Or: Use --force "
                "without --resume to start again, or choose another folder."
            )
        if not self._saved:
            self.finished = folder.require_same_job(is_own)
        if self.finished:
            check_release(folder.path / netcdf.FILE_NAME, self.finished._as_of)

    @contextmanager
    def checkpointing(self, run: Simulation[Population]) -> Iterator[Callable[[], None]]:
        """Restore `run` from any checkpoint, and yield the function to call after each step.

        That function saves new checkpoints. If the agents cannot be restored exactly, the run
        starts again with a warning, unless the agent has already played part of it, which is an
        error.
        """
        memory = partial(self._identity.memory_in, run)
        checkpoint = Checkpoint(self._folder.checkpoint_path, run, memory)
        is_restored = bool(self._saved and run.resumable and checkpoint.restore())
        if self._continues and not is_restored and self._identity.has_run_in(self._folder.path):
            raise InputError(
                f"This agent remembers hours that {self._folder.path} does not hold, so it would "
                f"resume into a different run. Pass a new one. {_ADVICE}"
            )
        if self._saved and is_restored:
            self._note(self._saved)
        elif self._saved and run.resumable:
            warnings.warn(
                "These agents remember more than their checkpoint can give back to them, so the "
                f"run starts again from its first day. {_ADVICE}",
                stacklevel=4,
            )
        with self._identity.running_in(self._folder.path):
            if run.resumable:
                with checkpoint.keeping(self._identity.digest(), self._as_of) as after_step:
                    yield after_step
            else:
                message = "These agents have no state() method, so no checkpoint is kept."
                warnings.warn(message, stacklevel=4)
                yield lambda: None

    def _note(self, provenance: Provenance) -> None:
        """Record which release began the restored run, and warn of what that leaves uncertain."""
        self._as_of = provenance.as_of
        self.findings = check_release(self._folder.checkpoint_path, self._as_of, stacklevel=6)
        if self._identity.may_remember and not provenance.memory:
            warnings.warn(
                "That release did not note what an agent remembers. If yours keeps anything "
                "outside state(), as a function with a memory does, this is a different run.",
                stacklevel=5,
            )
