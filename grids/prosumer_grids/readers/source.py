"""Tell what kind of source a grid is, and hand it to its reader."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from prosumer_grids.errors import GridError
from prosumer_grids.grid import Grid
from prosumer_grids.readers import cache
from prosumer_grids.readers.matpower import convert_case
from prosumer_grids.readers.matpower_syntax import Case, parse_case
from prosumer_grids.readers.text import read_text

GridSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]  # a pandapowerNet is a mapping


def load_grid(source: GridSource) -> Grid:
    """Read a network in `pandapower.networks`, a `.m` or `.json` file, or a `pandapowerNet`."""
    if not (isinstance(source, str) and source.isidentifier()):
        return convert(*open_source(source))
    grid = cache.fetch(source)
    if grid is None:
        grid = convert(*open_source(source))
        cache.store(grid)
    return grid


def open_source(source: GridSource) -> tuple[str, Any]:
    """A name for messages, and the source as a MATPOWER `Case` or a `pandapowerNet`."""
    if isinstance(source, str) and source.isidentifier():
        from prosumer_grids.readers.named import build_named

        return source, build_named(source)
    if isinstance(source, str | os.PathLike):
        return Path(source).name, _open_file(Path(source))
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        return str(source.get("name") or "the pandapower network"), source
    raise GridError(
        f"A {type(source).__name__} is not a grid. Give the name of a network in "
        "pandapower.networks, the path of a .m or .json file, or a pandapowerNet."
    )


def _open_file(path: Path) -> Any:
    suffix = path.suffix.lower()
    if suffix == ".m":
        return parse_case(path.name, read_text(path))
    if suffix == ".json":
        from prosumer_grids.readers.pandapower_json import parse_net

        return parse_net(path.name, read_text(path))
    raise GridError(
        f"{path} is neither a MATPOWER .m file, a pandapower .json file nor the name of a network "
        "in pandapower.networks. Save the grid with MATPOWER's savecase or pandapower.to_json."
    )


def convert(name: str, opened: Any) -> Grid:
    """Make a grid of what `open_source` returns."""
    if isinstance(opened, Case):
        return convert_case(name, opened)
    from prosumer_grids.readers.pandapower_net import convert_net

    return convert_net(name, opened)
