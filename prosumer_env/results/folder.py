"""The folder that `--out` names: one job at a time, and nothing overwritten unasked."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from prosumer_env.errors import InputError
from prosumer_env.results import checkpoint, netcdf
from prosumer_env.results.files import write_together
from prosumer_env.results.result import Result

REPORT_NAME = "report.html"
POLICY_NAME = "policy.npz"
_CSV_NAMES = ("prices.csv", "response-prices.csv", "bills.csv")
_FINISHED_NAMES = (netcdf.FILE_NAME, REPORT_NAME, POLICY_NAME, *_CSV_NAMES)

Folder = str | os.PathLike[str]


class OutputFolder:
    """Holds the folder's lock while it is entered."""

    def __init__(self, path: Path, *, force: bool = False, resume: bool = False) -> None:
        from filelock import FileLock

        self.path, self._force, self._resume = path, force, resume
        self.checkpoint_path = path / checkpoint.FILE_NAME
        self._lock = FileLock(path / ".lock", timeout=0)

    def __enter__(self) -> Self:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except TimeoutError:
            raise InputError(
                f"Another run is using {self.path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot use {self.path} as a folder: {error.strerror}. Choose another."
            ) from None
        if obstacle := self._obstacle():
            self._lock.release()
            raise InputError(obstacle)
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def require_same_job(self, identity: str) -> Result | None:
        """The finished result in the folder, if any. It must be this job's, unless forced out."""
        if self._force or not self._holds(netcdf.FILE_NAME):
            return None
        result = netcdf.load_result(self.path)
        if result._identity != identity:
            raise InputError(
                f"{self.path} holds the finished result of another scenario or command. "
                "Choose another folder, or add --force to replace it."
            )
        return result

    def save(self, result: Result, extras: Mapping[str, bytes | memoryview] = {}) -> None:
        """Write everything. `results.nc` comes last, since it marks the job as finished."""
        from prosumer_env.report.page import render
        from prosumer_env.results.spreadsheet import csv_files

        files = {**extras, **csv_files(result), REPORT_NAME: render(result).encode()}
        files[netcdf.FILE_NAME] = netcdf.to_netcdf(result)
        write_together({self.path / name: content for name, content in files.items()})
        for outdated in {*_CSV_NAMES, checkpoint.FILE_NAME} - set(files):
            (self.path / outdated).unlink(missing_ok=True)

    def _holds(self, name: str) -> bool:
        return (self.path / name).exists()

    def _obstacle(self) -> str | None:
        own_work = self._holds(checkpoint.FILE_NAME) or self._holds(netcdf.FILE_NAME)
        if self._force or (self._resume and own_work):
            return None
        if self._holds(checkpoint.FILE_NAME):
            return (
                f"{self.path} holds an unfinished simulation. Continue it with simulate --resume, "
                "or add --force to drop it."
            )
        for name in filter(self._holds, _FINISHED_NAMES):
            return (
                f"{self.path} already holds {name}. Choose another folder, or add --force to "
                "replace it."
            )
        return None


@contextmanager
def output_folder(
    out: Folder | None, *, force: bool, resume: bool = False
) -> Iterator[OutputFolder | None]:
    """Claim the folder before any work is done, if there is one."""
    if out is None:
        yield None
        return
    with OutputFolder(Path(out), force=force, resume=resume) as folder:
        yield folder


def new_run_folder() -> Path:
    """A name under `runs/` that no other job has."""
    return Path("runs") / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"


def rebuild_report(folder: Path) -> Path:
    """Write the page again from `results.nc`, and return its path."""
    from prosumer_env.report.page import render

    page = render(netcdf.load_result(folder)).encode()
    path = (folder.parent if folder.is_file() else folder) / REPORT_NAME
    write_together({path: page})
    return path
