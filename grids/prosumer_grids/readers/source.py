"""Tell what kind of source a grid is, and hand it to its reader."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias, TypeGuard, cast

from prosumer_grids.errors import GridError
from prosumer_grids.grid import Grid
from prosumer_grids.readers import cache
from prosumer_grids.readers.matpower.case import convert_case
from prosumer_grids.readers.matpower.mat_file import parse_mat
from prosumer_grids.readers.matpower.syntax import Case, parse_case
from prosumer_grids.readers.pandapower.protocol import Net
from prosumer_grids.readers.text import read_bytes, read_text


@dataclass(frozen=True)
class GridSourceCopy:
    """A grid file's name and text, or its bytes, for a process that cannot reach the file."""

    name: str
    text: str | bytes = field(repr=False)


# A pandapowerNet is a mapping.
GridSource: TypeAlias = str | os.PathLike[str] | GridSourceCopy | Mapping[str, object]


def load_grid(source: GridSource) -> Grid:
    """Read a grid, and reduce it to its DC approximation.

    Parameters
    ----------
    source
        The name of a network in `pandapower.networks`, the path of a MATPOWER `.m` or `.mat` file
        or of a pandapower `.json` file, or a `pandapowerNet`, which is left unchanged. No code in a
        file is run. A named network is converted once, and kept in the user's cache folder.

    Raises
    ------
    GridError
        If the source cannot be read, or holds something that the DC model cannot represent.

    Examples
    --------
    >>> from prosumer_grids import load_grid
    >>> grid = load_grid("case14")
    >>> len(grid.buses), len(grid.lines), round(grid.load_mw.sum())
    (14, 20, 259)
    """
    if not _is_name(source):
        return convert(*open_source(source))
    grid = cache.fetch(source)
    if grid is None:
        grid = convert(*open_source(source))
        cache.store(grid)
    return grid


def snapshot(source: GridSource) -> GridSource:
    """Copy the source as it is now, into a form that can be pickled and needs no file."""
    if _is_name(source) or isinstance(source, GridSourceCopy):
        return source
    if isinstance(source, str | os.PathLike):
        return _copy_file(Path(source))
    from prosumer_grids.readers.pandapower.entries import bare_copy

    return cast(GridSource, bare_copy(cast(Net, open_source(source)[1])))


def open_source(source: GridSource) -> tuple[str, Case | Net]:
    """Return a name for messages, and the source as a MATPOWER `Case` or a `pandapowerNet`."""
    if _is_name(source):
        from prosumer_grids.readers.pandapower.named import build_named

        return source, build_named(source)
    if isinstance(source, str | os.PathLike):
        source = _copy_file(Path(source))
    if isinstance(source, GridSourceCopy):
        return source.name, _parse(source)
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        return str(source.get("name") or "the pandapower network"), cast(Net, source)
    raise GridError(
        f"A {type(source).__name__} is not a grid. Give the name of a network in "
        "pandapower.networks, the path of a .m, .mat or .json file, or a pandapowerNet."
    )


def _is_name(source: GridSource) -> TypeGuard[str]:
    return isinstance(source, str) and source.isidentifier()


def _copy_file(path: Path) -> GridSourceCopy:
    if path.suffix.lower() == ".mat":
        return GridSourceCopy(path.name, read_bytes(path))
    if path.suffix.lower() not in (".m", ".json"):
        raise GridError(
            f"{path} is neither a MATPOWER .m or .mat file, a pandapower .json file nor the name "
            "of a network in pandapower.networks. Save the grid with MATPOWER's savecase or "
            "pandapower.to_json."
        )
    return GridSourceCopy(path.name, read_text(path))


def _parse(file: GridSourceCopy) -> Case | Net:
    if isinstance(file.text, bytes):
        return parse_mat(file.name, file.text)
    if file.name.lower().endswith(".m"):
        return parse_case(file.name, file.text)
    from prosumer_grids.readers.pandapower.json_file import parse_net

    return parse_net(file.name, file.text)


def convert(name: str, opened: Case | Net) -> Grid:
    """Make a grid of what `open_source` returns."""
    if isinstance(opened, Case):
        return convert_case(name, opened)
    from prosumer_grids.readers.pandapower.net import convert_net

    return convert_net(name, opened)
