"""Planning under a month's bill: a search around the exact plan of `cycle.py`.

The search moves the ceilings of `ceilings.py` and the marginal prices of `margins.py` one step with
each plan. Where the two keep upsetting each other, the linear program of `program.py` ends it.
"""

from collections.abc import Callable

import numpy as np

from prosumer_agents.battery.behind_meter import Outlook, caps_of
from prosumer_agents.battery.planning.ceilings import first_ceilings, improve, lowest_by_step
from prosumer_agents.battery.planning.cycle import Path, Problem, refine_path
from prosumer_agents.battery.planning.margins import Margins
from prosumer_agents.battery.planning.rules import MeterRules, MonthlyCosts
from prosumer_agents.battery.planning.sessions import Stays
from prosumer_agents.contracts import Array
from prosumer_agents.homes.ledger import DEMAND, statements

PRECISE = 3e-6
"""A search has ended once its ceilings and its marginal prices move by less than this."""

_MOST_PASSES = 60
_MOST_PLANS = 200


class Search:
    """The ceilings and marginal prices of one home's months, which improve with each plan."""

    def __init__(self, costs: MonthlyCosts, top: float) -> None:
        self.costs, self._top, self._ceilings = costs, top, first_ceilings(costs)
        self._dearest = float(costs.rises.sum(axis=(1, 2)).max())
        self._margins = Margins(costs) if costs.has_totals else None

    @property
    def stride(self) -> float:
        """How far the ceilings still move."""
        return float(self._ceilings.stride.max())

    @property
    def strides(self) -> Array:
        """How far each month's ceilings still move."""
        return self._ceilings.stride

    @property
    def drift(self) -> float:
        """How far the marginal prices still move."""
        return self._margins.moved if self._margins else 0.0

    @property
    def ceilings(self) -> Array:
        """The import that each demand charge allows, in shares of capacity, as [month, charge]."""
        return np.maximum(self._ceilings.level, self._ceilings.lowest)

    def posed(self, problem: Problem) -> Problem:
        """Pose the problem at the present ceilings and marginal prices."""
        outlook = self._margins.priced(problem.outlook) if self._margins else problem.outlook
        ceiling = lowest_by_step(self.costs.terms.month, self.costs.terms.counts, self.ceilings)
        # Any penalty above the charges is exact. At twice, the slope is as steep on both sides.
        caps = caps_of(outlook, self._top, ceiling, 2 * self._dearest)
        return problem._replace(outlook=outlook, caps=caps)

    def learn(self, problem: Problem, path: Path) -> None:
        """Take one step, given the plan for a problem that was `posed`."""
        if self._dearest:
            improve(self._ceilings, self.costs, problem, path)
        if self._margins:
            self._margins.learn(path.read, 1 / float(np.mean(1 / problem.stiffness)))

    def finish(self, problem: Problem, stays: Stays | None) -> Array | None:
        """Move to the linear program's answer, and return its readings, or None if it has none."""
        from prosumer_agents.battery.planning.program import cheapest

        best = cheapest(problem, self.costs, self._top, stays=stays)
        if best is None:
            return None
        self._ceilings.level[:] = best.ceilings
        if self._margins:
            self._margins.importing.value, self._margins.beyond.value = best.importing, best.beyond
        return best.read

    def demand_cost(self, read: Array) -> float:
        """Find the demand charges on some readings, in $ per MWh of capacity."""
        costs = self.costs
        (months,) = statements(costs.terms, np.zeros(1), np.zeros(1), costs.kw * read[None])
        return float(months[:, DEMAND].sum()) * 1000 / costs.capacity_kwh


def search_for(rules: MeterRules | None, outlook: Outlook) -> Search | None:
    """Begin a search for a home's months, or return None if no price depends on the month."""
    terms = rules.terms if rules else None
    if rules and terms and (terms.nets or terms.rise.any() or terms.demand_rise.any()):
        return Search(MonthlyCosts(terms, rules, outlook), rules.top)
    return None


def solve(
    problem: Problem, search: Search | None, precision: float = PRECISE, stays: Stays | None = None
) -> tuple[Problem, Path, bool]:
    """Solve a problem, with a search over its months if it has one.

    With `stays`, the device is a vehicle that has those sessions, and they keep its plan.
    Each pass makes the hours' curves exact at the steps of the pass before. The result is the
    problem as it was last posed, its path, and whether that path had stopped changing.
    """
    hours, outlook = len(problem.centre), problem.outlook
    path, refine = Path(*np.zeros((4, hours))), stays.refine if stays else refine_path
    if search is None:
        return problem, path, _settles(refine, problem, path)
    pull = np.full(hours, np.abs(outlook.buy).mean() + 1e-3)
    read, shortest, has_totals = search.costs.idle, np.ones(1), search.costs.has_totals
    for _ in range(_MOST_PLANS):
        # Marginal prices settle only if the plan does not jump with them.
        pulled = problem._replace(stiffness=pull, centre=read) if has_totals else problem
        change, read = refine(posed := search.posed(pulled), path), path.read.copy()
        search.learn(posed, path)
        # A month that has settled still moves a little, and twelve are seldom still at once.
        shortest = np.minimum(shortest, search.strides)
        if max(shortest.max(), search.drift) < precision and change < max(30 * precision, 1e-3):
            return posed, path, True
    # A search that still moves so little is in a valley that is all but level.
    is_level = max(search.stride, search.drift) < 100 * precision
    if is_level or (best := search.finish(problem, stays)) is None:
        return posed, path, is_level
    posed = search.posed(problem._replace(stiffness=pull, centre=best) if has_totals else problem)
    return posed, path, _settles(refine, posed, path)


def _settles(refine: Callable[[Problem, Path], float], problem: Problem, path: Path) -> bool:
    """Refine a path until it stops changing, and say whether it did."""
    return any(refine(problem, path) < 1e-6 for _ in range(_MOST_PASSES))
