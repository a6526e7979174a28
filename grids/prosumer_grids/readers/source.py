"""Tell what kind of source a grid is, and hand it to its reader."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

from prosumer_grids.errors import GridError
from prosumer_grids.grid import Grid
from prosumer_grids.readers import cache
from prosumer_grids.readers.matpower.case import convert_case
from prosumer_grids.readers.matpower.syntax import Case, parse_case
from prosumer_grids.readers.text import read_text


@dataclass(frozen=True)
class GridSourceCopy:
    """A grid file's name and text, for a process that cannot reach the file."""

    name: str
    text: str = field(repr=False)


# A pandapowerNet is a mapping.
GridSource: TypeAlias = str | os.PathLike[str] | GridSourceCopy | Mapping[str, Any]


def load_grid(source: GridSource) -> Grid:
    """Read a grid, and reduce it to its DC approximation.

    Parameters
    ----------
    source
        The name of a network in `pandapower.networks`, the path of a MATPOWER `.m` file or a
        pandapower `.json` file, or a `pandapowerNet`, which is left unchanged. No code in a file is
        run. A named network is converted once, and kept in the user's cache folder.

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
    """The source as it is now, in a form that can be pickled and needs no file."""
    if _is_name(source) or isinstance(source, GridSourceCopy):
        return source
    if isinstance(source, str | os.PathLike):
        return _copy_file(Path(source))
    from prosumer_grids.readers.pandapower.entries import bare_copy

    return bare_copy(open_source(source)[1])


def open_source(source: GridSource) -> tuple[str, Any]:
    """A name for messages, and the source as a MATPOWER `Case` or a `pandapowerNet`."""
    if _is_name(source):
        from prosumer_grids.readers.pandapower.named import build_named

        return source, build_named(source)
    if isinstance(source, str | os.PathLike):
        source = _copy_file(Path(source))
    if isinstance(source, GridSourceCopy):
        return source.name, _parse(source)
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        return str(source.get("name") or "the pandapower network"), source
    raise GridError(
        f"A {type(source).__name__} is not a grid. Give the name of a network in "
        "pandapower.networks, the path of a .m or .json file, or a pandapowerNet."
    )


def _is_name(source: GridSource) -> TypeGuard[str]:
    return isinstance(source, str) and source.isidentifier()


def _copy_file(path: Path) -> GridSourceCopy:
    if path.suffix.lower() not in (".m", ".json"):
        raise GridError(
            f"{path} is neither a MATPOWER .m file, a pandapower .json file nor the name of a "
            "network in pandapower.networks. Save the grid with MATPOWER's savecase or "
            "pandapower.to_json."
        )
    return GridSourceCopy(path.name, read_text(path))


def _parse(file: GridSourceCopy) -> Any:
    if file.name.lower().endswith(".m"):
        return parse_case(file.name, file.text)
    from prosumer_grids.readers.pandapower.json_file import parse_net

    return parse_net(file.name, file.text)


def convert(name: str, opened: Any) -> Grid:
    """Make a grid of what `open_source` returns."""
    if isinstance(opened, Case):
        return convert_case(name, opened)
    from prosumer_grids.readers.pandapower.net import convert_net

    return convert_net(name, opened)
