"""One connected part of a grid, and the order in which solvers are tried on it."""

import copy
from threading import get_ident

import numpy as np

from prosumer_grids.bids import Bids
from prosumer_grids.clearing import Results
from prosumer_grids.nodal import hourly
from prosumer_grids.nodal.network import Topology
from prosumer_grids.nodal.problem import Offers
from prosumer_grids.nodal.search import active_set


class Island:
    """One connected part of a grid, which keeps its active set as the next hour's warm start."""

    def __init__(self, name: str, layout: hourly.Layout, network: Topology, offers: Offers) -> None:
        self._name, self._layout, self._network = name, layout, network
        self._offers = Offers._make(part.copy() for part in offers)
        self._active = active_set.allocate(network, len(offers.node))
        self._twins: dict[int, Island] = {}

    def for_thread(self) -> "Island":
        """Give this thread its own copy of the arrays that clearing changes, to clear blocks."""
        if (twin := self._twins.get(thread := get_ident())) is None:
            twin = self._twins[thread] = copy.copy(self)
            twin._offers = Offers._make(map(np.copy, self._offers))
            twin._active = active_set.ActiveSet._make(copy.copy(part) for part in self._active)
        return twin

    def clear(self, bids: Bids, results: Results, first: int, end: int, in_blocks: bool) -> None:
        """Clear the hours in `range(first, end)`, and add this island's part to `results`.

        With `in_blocks`, the warm start is dropped every `hourly.BLOCK_HOURS` hours.
        """
        while first < end:
            first = self._ascend(self._offers, bids, results, first, end, in_blocks)
            if first < end:
                self._solve_afresh(bids, results, first)
                first += 1

    def reset(self) -> None:
        active_set.forget(self._active)

    def _ascend(
        self, offers: Offers, bids: Bids, results: Results, first: int, end: int, in_blocks: bool
    ) -> int:
        return hourly.clear_hours(
            self._layout, self._network, offers, self._active, bids, results, first, end, in_blocks
        )

    def _solve_afresh(self, bids: Bids, results: Results, failed: int) -> None:
        """Clear an hour that failed: from a cold start with ties broken, or else by Clarabel."""
        self.reset()
        untied = _without_ties(self._offers)
        if self._ascend(untied, bids, results, failed, failed + 1, False) > failed:
            return
        from prosumer_grids.nodal.interior import solve_interior

        self.reset()
        demand_mw = np.zeros(self._layout.nodes)
        hourly.write_bids(self._layout, self._offers, bids, failed, demand_mw)
        solution = solve_interior(self._name, self._network, self._offers, demand_mw)
        hourly.add_results(self._layout, self._offers, solution, bids, results, failed)


def _without_ties(offers: Offers) -> Offers:
    """Move each price away from 0 by its own amount, within the tolerance for optimality."""
    share = np.random.default_rng(0).random(len(offers.price))
    most = 0.1 * hourly.TOLERANCE * np.where(offers.price > 0, 1, -1) + 5e-11 * offers.price
    return offers._replace(price=offers.price + share * most)
