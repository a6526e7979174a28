"""Keep converted named networks on disk, so that later runs need not import pandapower."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

from prosumer_grids.grid import Grid

FORMAT_VERSION = 3  # raise this whenever `Grid` or the conversion changes


def fetch(name: str) -> Grid | None:
    """Return the cached grid, or None if it is missing or damaged."""
    try:
        with _path(name).open("rb") as file, np.load(file) as arrays:
            grid = Grid.from_arrays(arrays)
    except Exception:  # damage surfaces as any of a dozen errors, and all mean the same
        return None
    return grid if grid.name == name else None  # some file systems ignore case


def store(grid: Grid) -> None:
    """Cache a grid atomically, if it is the same each time and the cache can be written."""
    if "kerber" in grid.name or grid.name.startswith("kb_"):  # these draw their cables at random
        return
    with contextlib.suppress(OSError, ImportError):
        path = _path(grid.name)
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder) / path.name
            np.savez(draft, allow_pickle=False, **grid.to_arrays())
            draft.replace(path)


def _path(name: str) -> Path:
    from importlib.metadata import version

    from platformdirs import user_cache_path

    folder = f"grids-{FORMAT_VERSION}-pandapower-{version('pandapower')}"
    return user_cache_path("prosumer-env", appauthor=False) / folder / f"{name}.npz"
