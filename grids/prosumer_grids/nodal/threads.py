"""Share hours among plain threads. Numba's own pools abort a process that forks."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from numba import config

from prosumer_grids.nodal.hourly import BLOCK_HOURS

_SPANS_PER_THREAD = 4  # seasons differ in work, and a core may be busy with something else
_LEAST_BUS_HOURS = 1_500  # less than this is cleared before another thread has woken


def share_hours(clear_span: Callable[[int, int], None], hours: int, buses: int) -> None:
    """Call `clear_span(first, end)` on spans of whole blocks. The earliest error is raised."""
    blocks = -(-hours // BLOCK_HOURS)
    most_spans = min(blocks, hours * buses // _LEAST_BUS_HOURS)
    threads = min(config.NUMBA_NUM_THREADS, most_spans)
    if threads <= 1:
        clear_span(0, hours)
        return
    spans = min(threads * _SPANS_PER_THREAD, most_spans)
    edges = [min(blocks * span // spans * BLOCK_HOURS, hours) for span in range(spans + 1)]
    others = _pool(threads, os.getpid()).map(clear_span, edges[1:-1], edges[2:])
    clear_span(0, edges[1])
    list(others)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Start the threads once for each process, since a forked child inherits none of them."""
    return ThreadPoolExecutor(threads)
