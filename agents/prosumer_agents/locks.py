"""Locks between processes, on the disks that have them."""

import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from tempfile import TemporaryFile

from filelock import FileLock


def file_lock(path: Path, timeout_s: float) -> AbstractContextManager[object]:
    """Return a lock on this file, or a stand-in that locks nothing if its disk has no `flock`.

    Some clusters' shared disks have none. Depending on its version, `filelock` then raises, waits
    as if the lock were held, or takes any leftover file for a holder. So `flock` is first tried on
    a file that nobody else can hold.
    """
    if sys.platform != "win32":
        import fcntl

        with TemporaryFile(dir=path.parent) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return nullcontext()
    return FileLock(path, timeout=timeout_s)
