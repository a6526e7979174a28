"""Keeping cached machine code in step with all the source that went into it."""

import hashlib
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

_IMPORT = re.compile(rb"^from (prosumer_agents[\w.]*) import", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Hash a module's source and all that it imports from this package, directly or not."""
    path = Path(__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imported = "".join(source_digest(name.decode()) for name in _IMPORT.findall(source))
    return hashlib.sha256(source + imported.encode()).hexdigest()[:12]


@cache
def drop_outdated(module: str, folder: str) -> None:
    """Delete what was compiled from a module's earlier source."""
    for path in Path(folder).glob(f"{module.rpartition('.')[2]}.*.nb[ic]"):
        if source_digest(module) not in path.name:
            with suppress(OSError):
                path.unlink()
