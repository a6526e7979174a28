"""Collect the warnings of one run, on a worker whose other threads may be doing other runs."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

CaughtWarnings = dict[str, type[Warning]]
"""Each warning's text, with its nearest built-in category, which any machine can unpickle."""

_lock = threading.Lock()
_by_thread: dict[int, CaughtWarnings] = {}
_catching = ExitStack()
"""The warning filters that are in force while any run collects warnings.

Python's filters belong to the whole process, so the first run to start sets them for all, and the
last to finish restores them.
"""


@contextmanager
def collect_warnings() -> Iterator[CaughtWarnings]:
    """Collect this thread's warnings in the dict that is yielded, instead of showing them."""
    with _lock:
        if not _by_thread:
            _catch()
        caught = _by_thread[threading.get_ident()] = {}
    try:
        yield caught
    finally:
        with _lock:
            del _by_thread[threading.get_ident()]
            if not _by_thread:
                _catching.close()


def _catch() -> None:
    _catching.enter_context(warnings.catch_warnings(action="always", category=UserWarning))
    show = warnings.showwarning

    def route(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if (caught := _by_thread.get(threading.get_ident())) is None:
            show(message, category, *place, **more)
        else:
            caught[str(message)] = next(c for c in category.__mro__ if c.__module__ == "builtins")

    warnings.showwarning = route
