"""How the market's kernels are compiled."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

from numba import config, njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Counting references would double both the compile time and the run time. Numba has no public name
# for this option, so a test checks that it still takes effect.
_INNER = {"_nrt": False, **_OPTIONS}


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
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function into the kernels that call it. It cannot allocate."""
    return cast(Function, register_jitable(**_INNER)(function))


def allocating(function: Function) -> Function:
    """As `inner`, for a function that makes arrays."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def reduction(function: Function) -> Function:
    """As `inner`, for a sum whose terms may be regrouped into SIMD lanes."""
    options = {"fastmath": {"reassoc"}, **_INNER}
    return cast(Function, register_jitable(**options)(function))


def _sources_digest() -> str:
    """Of `nodal/`, and of the modules above it, whose constants and types kernels use."""
    folder = Path(__file__).parents[1]
    sources = sorted([*folder.rglob("*.py"), *folder.parent.glob("*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def _remove_outdated(cache: Path, digest: str) -> None:
    with contextlib.suppress(OSError):
        for path in cache.glob("*.nb[ci]"):
            if digest not in path.name:
                path.unlink(missing_ok=True)
