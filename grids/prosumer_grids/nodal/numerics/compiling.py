"""The decorators that compile the market's kernels with Numba, and cache them on disk."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import TypeVar, cast

from filelock import FileLock
from numba import config, njit
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.types import Type
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Counting references would double both the compile time and the run time. Numba has no public name
# for this option, so a test checks that it still takes effect.
_INNER = {"_nrt": False, **_OPTIONS}
_LONGEST_COMPILE_S = 300


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk.

    Numba notices an edit only to the function's own file. It names its cache files after the
    function, so a digest in that name makes it notice an edit to anything that is inlined too.
    """
    digest = _sources_digest()
    function.__qualname__ += f"_{digest}"
    try:
        compiled = njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return cast(Function, njit(nogil=True, **_OPTIONS)(function))
    if not config.DISABLE_JIT:
        _remove_outdated(Path(compiled.stats.cache_path), digest)
        _lock_cache(compiled)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function into the kernels that call it. It cannot allocate."""
    return cast(Function, register_jitable(**_INNER)(function))


def allocating(function: Function) -> Function:
    """Compile a function that makes arrays into the kernels that call it."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def reduction(function: Function) -> Function:
    """Compile a sum as `inner` does, but let its terms be regrouped into SIMD lanes."""
    options = {"fastmath": {"reassoc"}, **_INNER}
    return cast(Function, register_jitable(**options)(function))


def _lock_cache(compiled: Dispatcher) -> None:
    """Let one process at a time load or compile this kernel, and the rest then find it on disk.

    Numba's cache takes no lock, so two processes could file different signatures under one name.
    """
    function, compile_unlocked = compiled.py_func, compiled.compile
    path = Path(f"{compiled.stats.cache_path}/{function.__module__}.{function.__name__}.lock")

    def compile_locked(signature: str | tuple[Type, ...]) -> object:
        # Numba's own lock comes first, as it does when another kernel is the caller.
        with global_compiler_lock, ExitStack() as held:
            with suppress(OSError):  # The lock's file cannot be made, or its holder hangs.
                held.enter_context(_file_lock(path, _LONGEST_COMPILE_S))
            return compile_unlocked(signature)

    compiled.compile = compile_locked  # type: ignore[method-assign, assignment]


def _file_lock(path: Path, timeout_s: float) -> AbstractContextManager[object]:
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


def _sources_digest() -> str:
    """Hash the folders that hold kernels, and the modules whose constants and types they use."""
    folder = Path(__file__).parents[1]
    sources = sorted(
        [*folder.rglob("*.py"), *folder.parent.glob("*.py"), *folder.parent.glob("revealed/*.py")]
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def _remove_outdated(cache: Path, digest: str) -> None:
    with suppress(OSError):
        for path in cache.glob("*.nb[ci]"):
            if digest not in path.name:
                path.unlink(missing_ok=True)
