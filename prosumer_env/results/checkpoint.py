"""Saving a simulation as it goes, and taking it up again."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from prosumer_agents.contracts import Population
from prosumer_env.errors import InputError
from prosumer_env.results.files import pack, unpack, write_together
from prosumer_env.simulation import Simulation

FILE_NAME = "checkpoint.npz"
FORMAT_VERSION = 1
_REMEDY = "Use --force without --resume to start again, or choose another folder."


def identity_in(path: Path) -> str:
    """The identity of the run that saved a checkpoint."""
    return str(unpack(path, "checkpoint", FORMAT_VERSION, _REMEDY)[0].get("identity"))


def require_identity(path: Path, identity: str) -> None:
    if identity_in(path) != identity:
        raise InputError(
            f"{path} is from another scenario, seed or agent. Resume with the same ones: your own "
            f"agent needs the same code, parameters and starting state. Or: {_REMEDY}"
        )


class Checkpoint:
    """One run's checkpoint. `identity` tells that run from all others."""

    def __init__(self, path: Path, run: Simulation[Population], identity: str) -> None:
        self._path, self._run, self._identity = path, run, identity
        self._due = 0.0

    def restore(self) -> None:
        """Put the run back where it was saved. `require_identity` tells whether it is this one."""
        _, saved = unpack(self._path, "checkpoint", FORMAT_VERSION, _REMEDY)
        for name, live in self._run.state().items():
            if name not in saved or (saved[name].shape, saved[name].dtype) != (
                live.shape,
                live.dtype,
            ):
                raise InputError(f"{self._path} is damaged: '{name}' does not fit. {_REMEDY}")
            np.copyto(live, saved[name])

    def save(self) -> None:
        started = time.monotonic()
        header = {
            "kind": "checkpoint",
            "format_version": FORMAT_VERSION,
            "identity": self._identity,
        }
        write_together({self._path: pack(header, self._run.state())})
        now = time.monotonic()
        self._due = now + max(1.0, 20 * (now - started))  # At most a twentieth of the time.

    @contextmanager
    def keeping(self) -> Iterator[Callable[[], None]]:
        """Give what to call after each step. Ctrl-C waits for midnight, and saves."""
        with deferred_interrupt() as interrupted:

            def after_step() -> None:
                day, step = divmod(self._run.time, self._run.calendar.steps_per_day)
                if step == 0 and (interrupted.is_set() or time.monotonic() >= self._due):
                    self.save()
                    if interrupted.is_set():
                        raise KeyboardInterrupt(
                            f"Saved day {day} in {self._path.parent}. Add --resume to continue."
                        )

            yield after_step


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
