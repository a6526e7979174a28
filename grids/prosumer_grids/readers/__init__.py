"""Read a grid from a name, a file or a pandapower network."""

from prosumer_grids.readers.source import GridSource, load_grid

__all__ = ["GridSource", "load_grid"]
