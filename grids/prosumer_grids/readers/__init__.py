"""Read a grid from a name, a file or a pandapower network."""

from prosumer_grids.readers.source import GridSource, GridSourceCopy, load_grid, snapshot

__all__ = ["GridSource", "GridSourceCopy", "load_grid", "snapshot"]
