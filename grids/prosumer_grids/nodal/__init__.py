"""DC economic dispatch, solved island by island from the last hour's solution."""

from prosumer_grids.nodal.market import NodalMarket

__all__ = ["NodalMarket"]
