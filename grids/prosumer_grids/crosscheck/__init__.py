"""Cross-checks of the market against pandapower. Importing this takes seconds, as that does."""

from prosumer_grids.crosscheck.ac import AcCheck, ac_check
from prosumer_grids.crosscheck.export import to_pandapower
from prosumer_grids.crosscheck.market import PandapowerMarket

__all__ = ["AcCheck", "PandapowerMarket", "ac_check", "to_pandapower"]
