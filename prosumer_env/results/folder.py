"""The folder that `--out` names. It serves one job at a time, and only `--force` overwrites it."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from prosumer_env.errors import InputError
from prosumer_env.findings import Record
from prosumer_env.results import checkpoint, netcdf
from prosumer_env.results.files import write_together

REPORT_NAME = "report.html"
POLICY_NAME = "policy.npz"
BILLS_NAME = "bills.csv"
RUNS_NAME = "runs"
_FINISHED_NAMES = (netcdf.FILE_NAME, REPORT_NAME, POLICY_NAME)

Folder = str | os.PathLike[str]


class OutputFolder:
    """A job's output folder, as a context manager that creates it and holds its lock.

    Entering it raises `InputError` if another job holds the lock, or if earlier work is there and
    neither `force` nor `resume` allows that. `exports` names the job's CSV files. On a disk that
    cannot lock files, it holds no lock.
    """

    def __init__(
        self, path: Path, exports: Iterable[str] = (), *, force: bool = False, resume: bool = False
    ) -> None:
        self.path, self._force, self._resume = path, force, resume
        self._finished_names = (*_FINISHED_NAMES, *exports)
        self.checkpoint_path = path / checkpoint.FILE_NAME
        self._earlier: dict[Path, int] = {}
        self._lock = ExitStack()

    def __enter__(self) -> Self:
        from prosumer_agents.locks import file_lock

        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.enter_context(file_lock(self.path / ".lock", timeout_s=0))
        except TimeoutError:
            raise InputError(
                f"Another run is using {self.path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot use {self.path} as a folder: {error.strerror}. Choose another."
            ) from None
        if obstacle := self._obstacle():
            self._lock.close()
            raise InputError(obstacle)
        self._earlier = self._saved_runs() if self._force else {}
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.close()

    def require_same_job(self, is_own: Callable[[Record], bool]) -> Record | None:
        """Return the folder's finished result, or None if it has none or `force` is set.

        It raises `InputError` if `is_own` says that the result is another job's.
        """
        if self._force or not self._holds(netcdf.FILE_NAME):
            return None
        record = netcdf.read_record(self.path)
        if not is_own(record):
            raise InputError(
                f"{self.path} holds the finished result of another scenario or command. "
                "Choose another folder, or add --force to replace it."
            )
        return record

    def save(
        self, files: Mapping[str, bytes | memoryview], exports_of: Callable[[str], Iterable[str]]
    ) -> None:
        """Write `files` in order, and then delete whatever else earlier jobs wrote here.

        `exports_of` names a study's CSV files. Only those of the replaced result's study go, since
        a file such as `prices.csv` may otherwise be the user's own. A policy stays, since it
        may have taken hours to train.
        """
        stale = {netcdf.FILE_NAME, checkpoint.FILE_NAME}
        if study := netcdf.study_of(self.path / netcdf.FILE_NAME):
            stale.update(exports_of(study))
        elif self._holds(REPORT_NAME):  # Only `bill` saves a page with no result.
            stale.add(BILLS_NAME)
        write_together({self.path / name: content for name, content in files.items()})
        unchanged = self._earlier.items() & self._saved_runs().items()
        for path in [*(self.path / name for name in stale - set(files)), *dict(unchanged)]:
            path.unlink(missing_ok=True)

    def _saved_runs(self) -> dict[Path, int]:
        """Return the time at which each of a sweep's runs was written, by its path."""
        return {run: run.stat().st_mtime_ns for run in self.path.glob(f"{RUNS_NAME}/*-seed*.nc")}

    def _holds(self, name: str) -> bool:
        return (self.path / name).exists()

    def _obstacle(self) -> str | None:
        """Return the reason why the job may not use this folder, or None if it may."""
        own_work = self._holds(checkpoint.FILE_NAME) or self._holds(netcdf.FILE_NAME)
        if self._force or (self._resume and own_work):
            return None
        if self._holds(checkpoint.FILE_NAME):
            return (
                f"{self.path} holds an unfinished simulation. Continue it with simulate --resume, "
                "or add --force to drop it."
            )
        for name in filter(self._holds, self._finished_names):
            return (
                f"{self.path} already holds {name}. Choose another folder, or add --force to "
                "replace it."
            )
        return None


def new_run_folder() -> Path:
    """Name a folder under `runs/` by the time and the process, so that no other job has it."""
    return Path("runs") / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
