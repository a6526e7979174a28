"""Compiling hot loops, and running them on every core."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.types import Type
from numba.extending import register_jitable

from prosumer_agents.contracts import Array
from prosumer_agents.kernel_cache import drop_outdated, source_digest
from prosumer_agents.locks import file_lock

Function = TypeVar("Function", bound=Callable[..., object])
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_FAST_MATH = {"nnan", "ninf", "nsz", "contract"}
_LEAN = {"_nrt": False}  # Numba has no public name for this. A test checks that it takes effect.
_LONGEST_COMPILE_S = 300


def kernel(function: Function, **more: object) -> Function:
    """Compile a function on first use, and keep the machine code on disk.

    If Python calls it, it may return one array or plain numbers, and must write any other results
    into its arguments. Numba crashes on Ctrl-C while it returns a named tuple or a tuple of arrays.
    """
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": _FAST_MATH,
        "no_cfunc_wrapper": True,
        **more,
    }
    # Numba watches only the function's own file, but it names the cache after the function.
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return cast(Function, numba.njit(**options)(function))
    if hasattr(compiled, "stats"):  # It is plain Python under NUMBA_DISABLE_JIT.
        drop_outdated(function.__module__, compiled.stats.cache_path)
        _lock_cache(compiled)
    return cast(Function, compiled)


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
                held.enter_context(file_lock(path, _LONGEST_COMPILE_S))
            return compile_unlocked(signature)

    compiled.compile = compile_locked  # type: ignore[method-assign, assignment]


def formula(function: Function) -> Function:
    """Mark a function that is plain NumPy when Python calls it, and compiled when a kernel does."""
    return cast(Function, register_jitable(error_model="numpy", fastmath=_FAST_MATH)(function))


single = cast(Callable[[float], float], np.float32)
"""Converts a number to single precision, which type checks still take for a `float`."""
whole = cast(Callable[[int], int], np.int64)
"""Converts an integer for a kernel's argument, as Numba compiles anew for each literal one."""


def lean_kernel(function: Function) -> Function:
    """Compile a kernel that allocates nothing, and so need not count references to its slices."""
    return kernel(function, **_LEAN)


def inner(function: Function) -> Function:
    """Mark a lean kernel that only kernels call. It gets no wrapper, which compiles slowly."""
    return cast(
        Function, register_jitable(error_model="numpy", fastmath=_FAST_MATH, **_LEAN)(function)
    )


def is_cached(function: Callable[..., object]) -> bool:
    """Whether a kernel's machine code is on disk, or could not be kept there anyway."""
    folder = getattr(getattr(function, "stats", None), "cache_path", None)
    return folder is None or any(Path(folder).glob(f"*.{function.__qualname__}-*.nbi"))


def summing_kernel(function: Function) -> Function:
    """Compile a lean kernel whose sums may be regrouped into SIMD lanes."""
    return kernel(function, fastmath=_FAST_MATH | {"reassoc"}, **_LEAN)


def in_parallel(work: Callable[[int, int], object], count: int, grain: int = 1) -> None:
    """Call `work(start, stop)` over `range(count)`, cut at multiples of `grain`.

    Plain threads serve because kernels release the GIL. Numba's own thread pools abort the
    process when it forks or when two threads enter them, as vector environments and Dask do.
    """
    grains = -(-count // grain)
    threads = max(1, min(numba.config.NUMBA_NUM_THREADS, grains))
    cuts = [min(count, grains * part // threads * grain) for part in range(threads + 1)]
    others = [_pool().submit(work, cuts[part], cuts[part + 1]) for part in range(1, threads)]
    work(cuts[0], cuts[1])
    for other in others:
        other.result()


def map_in_parallel(
    function: Callable[[Item], Outcome], items: Sequence[Item], grain: int = 1
) -> list[Outcome]:
    """Apply a function to each item. Threads take the items in turn, since their work may differ.

    A thread is started for each `grain` items, up to the number of cores.
    """
    found, places = dict[int, Outcome](), iter(range(len(items)))
    in_parallel(lambda *_: found.update((n, function(items[n])) for n in places), len(items), grain)
    return [found[place] for place in range(len(items))]


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, numba.config.NUMBA_NUM_THREADS - 1))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@kernel
def locate(share: float, points: int) -> tuple[int, float]:
    """Find the cell that holds `share` on an even grid over [0, 1], and how far into it that is."""
    position = min(max(share, 0.0), 1.0) * (points - 1)
    cell = min(int(position), points - 2)
    return cell, position - cell


@kernel
def interpolate(values: Array, share: float) -> float:
    """Read a function tabulated on an even grid over [0, 1]."""
    cell, weight = locate(share, len(values))
    return values[cell] + weight * (values[cell + 1] - values[cell])


@kernel
def deposit(density: Array, share: float, mass: float) -> None:
    """Split mass between the two nearest points, which keeps both its total and its mean."""
    cell, weight = locate(share, len(density))
    density[cell] += mass * (1.0 - weight)
    density[cell + 1] += mass * weight


@kernel
def density_of(shares: Array, masses: Array, points: int) -> Array:
    """Spread point masses into a density on an even grid over [0, 1]."""
    density = np.zeros(points)
    for index, share in enumerate(shares):
        deposit(density, share, masses[index])
    return density


@kernel
def sum_by_group(groups: Array, rows: Array, count: int) -> Array:
    """Add up the rows of a table within each of `count` groups. `groups` gives each row's."""
    total = np.zeros((count, rows.shape[1]))
    for row, group in enumerate(groups):
        for column in range(rows.shape[1]):
            total[group, column] += rows[row, column]
    return total
