"""Saving a simulation as it goes, and taking it up again."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prosumer_agents.contracts import Population, State
from prosumer_env.errors import InputError
from prosumer_env.findings import UNMARKED
from prosumer_env.results.files import pack, unpack, write_together
from prosumer_env.simulation import Simulation

FILE_NAME = "checkpoint.npz"
FORMAT_VERSION = 1
_REMEDY = "Use --force without --resume to start again, or choose another folder."


class Provenance(NamedTuple):
    """Which job a saved run belongs to, and which release began it."""

    identity: str
    """A digest that tells the job from all others."""
    as_of: str
    """The mark of the release that began it."""
    memory: str = ""
    """A digest of all that a user's agents remembered when it was saved."""


def provenance_of(path: Path) -> Provenance:
    header, _ = unpack(path, "checkpoint", FORMAT_VERSION, _REMEDY)
    defaults = {"identity": "", "results_as_of": UNMARKED, "memory": ""}
    return Provenance(*(str(header.get(key, default)) for key, default in defaults.items()))


class Checkpoint:
    """One run's checkpoint. `memory` digests a user's agents, and is empty for built-in ones."""

    def __init__(self, path: Path, run: Simulation[Population], memory: Callable[[], str]) -> None:
        self._path, self._run, self._memory = path, run, memory
        self._due = 0.0

    def restore(self) -> bool:
        """Restore the run from the checkpoint, and return whether that succeeded.

        If a user's agents cannot be restored exactly, the run is left as it was.
        """
        header, saved = unpack(self._path, "checkpoint", FORMAT_VERSION, _REMEDY)
        live, is_users = self._run.state(), bool(self._memory())
        for name, array in live.items():
            found = saved.get(name)
            if found is None or (found.shape, found.dtype) != (array.shape, array.dtype):
                if is_users:  # Their arrays may have grown.
                    return False
                raise InputError(f"{self._path} is damaged: '{name}' does not fit. {_REMEDY}")
        before = {name: array.copy() for name, array in live.items() if is_users}
        _copy(saved, live)
        if is_users and not (
            _holds(self._run.state(), saved) and header.get("memory") in (None, self._memory())
        ):
            _copy(before, live)
            return False
        return True

    def _save(self, identity: str, as_of: str) -> None:
        started, state = time.monotonic(), self._run.state()
        header = {
            "kind": "checkpoint",
            "format_version": FORMAT_VERSION,
            "identity": identity,
            "results_as_of": as_of,
            "memory": self._memory(),
        }
        write_together({self._path: pack(header, state)})
        now = time.monotonic()
        self._due = now + max(1.0, 20 * (now - started))  # At most a twentieth of the time.

    @contextmanager
    def keeping(self, identity: str, as_of: str) -> Iterator[Callable[[], None]]:
        """Yield the function to call after each step, which saves checkpoints at midnights.

        After Ctrl-C, the run goes on to the end of its simulated day, saves, and then stops.
        """
        with deferred_interrupt() as interrupted:

            def after_step() -> None:
                day, step = divmod(self._run.time, self._run.calendar.steps_per_day)
                if step == 0 and (interrupted.is_set() or time.monotonic() >= self._due):
                    self._save(identity, as_of)
                    if interrupted.is_set():
                        raise KeyboardInterrupt(
                            f"Saved day {day} in {self._path.parent}. Add --resume to continue."
                        )

            yield after_step


def _copy(source: State, live: State) -> None:
    for name, array in live.items():
        np.copyto(array, source[name])


def _holds(state: State, saved: State) -> bool:
    """Check that a run's state equals the saved one. It differs if `state()` returned copies.

    An earlier release may have saved more than a run now needs, but never more of an agent's own.
    """
    owed = state.keys() | {name for name in saved if ".policy." in name}
    return all(n in state and n in saved and state[n].tobytes() == saved[n].tobytes() for n in owed)


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Note the first Ctrl-C instead of raising it. A second one raises as usual."""
    interrupted = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return

    def note(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    previous = signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, previous)
