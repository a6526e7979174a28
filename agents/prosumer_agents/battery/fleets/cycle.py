"""The mean field of batteries that know their whole cycle, be it a day or a year."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from prosumer_agents.battery.behind_meter import Outlook
from prosumer_agents.battery.fleets.base import BatteryFleet, BatteryResponse
from prosumer_agents.battery.physics import draw
from prosumer_agents.battery.planning.cycle import (
    REPEATS,
    Path,
    Problem,
    problem_of,
    tabulate,
    typical_price,
)
from prosumer_agents.battery.planning.month import Search, search_for, solve
from prosumer_agents.battery.planning.proximal import ProximalSteps
from prosumer_agents.battery.planning.rules import MeterRules
from prosumer_agents.battery.planning.sessions import Stays
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import NO_TOP, reading
from prosumer_agents.kernels import kernel

_GUIDANCE = 0.1
"""The stiffness that keeps a follower on its fleet's path, as a share of a typical price."""


@dataclass(frozen=True, kw_only=True)
class CycleResponse(BatteryResponse):
    """A response with the problem that it solves, and its path."""

    problem: Problem = field(repr=False)
    path: Path = field(repr=False)
    search: Search | None = field(default=None, repr=False)
    stays: Stays | None = field(default=None, repr=False)
    """The plan of each session, if the device is a vehicle."""

    @property
    def worth(self) -> Array:
        """The worth of stored energy in $/MWh. A vehicle's is per MWh at its charger."""
        return self.path.worth * (self.problem.physics.efficiency if self.stays else 1.0)

    def cost_beside(self, best: Self) -> float:
        """Add the charges on a month's peaks, or the penalty for passing a given ceiling."""
        caps, read = self.problem.caps, self.path.read
        if self.search:
            peaks = self.search.demand_cost(read)
        else:
            peaks = caps.penalty and caps.penalty * float((read - caps.ceiling[:, 0]).clip(0).sum())
        return super().cost_beside(best) + self.capacity_mwh * peaks + self.own_cost

    def interest(self, best: Self) -> float:
        held = float(best.path.worth[np.arange(-1, len(self.path.charge) - 1)] @ self.path.charge)
        return (1 / self.problem.discount - 1) * held

    def ceiling_at(self, hour: int) -> float:
        """Give the reading that the plan stays under in an hour, in shares of capacity."""
        caps = self.problem.caps
        return float(caps.ceiling[hour % len(caps.ceiling), 0]) if caps.penalty else NO_TOP

    def wasted(self) -> Array:
        """Find what the fleet draws in each hour, in MW, beyond what its steps need."""
        own = _own_readings(self.problem, self.path.steps)
        return self.capacity_mwh * (self.path.read - own)

    def tables(
        self, first: int, hours: int, points: int, *, guided: bool = True, by_price: bool = False
    ) -> tuple[Array, Array]:
        """Tabulate the best step and the worth at even points of charge, as `tabulate` does.

        Where plans tie, as with no fade or at a price of zero, the market needs the one that
        the fleet took. `guided` steps lean toward it, just enough to settle the tie.
        """
        problem, path, physics = self.problem, self.path, self.problem.physics
        # A battery forgets its charge after a few fillings. A short cycle can afford many more.
        ahead = int(min(max(4 / physics.limit, 2 * DAY_HOURS), 14 * DAY_HOURS))
        is_day = len(path.steps) == DAY_HOURS
        times = (first + np.arange(hours + (60 * DAY_HOURS if is_day else ahead))) % len(path.steps)
        if problem.first_charge != REPEATS:
            times = np.arange(first, len(path.steps))
        buy, sell, net, floor = problem.outlook.during(times)
        path = Path(*(part[times] for part in path))
        shift = problem.stiffness[times] * (path.read - problem.centre[times])
        outlook = Outlook(buy + shift, sell + shift, net, floor)
        typical = typical_price(outlook.buy)
        ties = not physics.fades or outlook.sell.min() <= 1e-3 * typical
        stiffness = np.full(len(times), _GUIDANCE * typical * (guided and ties))
        window = problem._replace(outlook=outlook, stiffness=stiffness, centre=path.read)
        window = window._replace(caps=problem.caps.during(times))
        steps, worth = np.empty((hours, 3 if by_price else 1, points)), np.empty((hours, points))
        tabulate(window, path, 31 if is_day else 3, steps, worth)
        return steps, worth


@dataclass(frozen=True)
class CycleFleet(BatteryFleet):
    """A fleet solved exactly by `refine_path`, which needs one known net load for each hour."""

    first_charge: float = REPEATS
    """The charge from which it starts, if its hours are no cycle."""
    smoothing: float = 0.0
    """The $/MWh that it adds to its marginal cost at full power, and in proportion below that."""

    @property
    def flatness(self) -> float:
        """What `smoothing` adds to the flatness of its problem."""
        return self.smoothing * self.battery.capacity_kwh / self.battery.power_kw

    def stays(self) -> Stays | None:
        """Make room for the plans of its sessions, of which a battery has none."""
        return None

    def suggested_slope_mw(self, typical_price: float) -> float | Array:
        """Suggest its whole capacity for a typical price, unless its tariff ignores the market."""
        return self.capacity_mwh / typical_price if self.home.tariff.exposure else 0.0

    @classmethod
    def batch(cls, fleets: Sequence[Self], steps: int) -> "CycleBatch":
        """Lay out fleets side by side for the solver's proximal steps."""
        return CycleBatch(fleets, steps)

    def respond(self, prices: Array) -> CycleResponse:
        if self.home.terms is None or self.home.tariff.exposure:
            return self._best_response(prices)
        return replace(self._at_fixed_prices, prices=prices)

    def _best_response(self, prices: Array) -> CycleResponse:
        problem = self._problem(prices)
        search, stays = self._search(problem), self.stays()
        return self._response(prices, stays, search, *solve(problem, search, stays=stays))

    @cached_property
    def _at_fixed_prices(self) -> CycleResponse:
        """The best response under a tariff that ignores the market. It is kept, as it is slow."""
        assert self.home.terms
        return self._best_response(np.zeros((len(self.home.terms.month), 1)))

    def _problem(self, prices: Array) -> Problem:
        outlook, fixed = self.home.outlook(prices[:, 0]), not self.home.tariff.exposure
        problem = problem_of(self.physics, outlook, self.discount, fixed=fixed)
        problem = problem._replace(flatness=problem.flatness + self.flatness)
        return problem._replace(first_charge=self.first_charge, caps=self.home.caps(outlook))

    def _search(self, problem: Problem) -> Search | None:
        rules = MeterRules(self.home.terms, self.battery.capacity_kwh, self.home.top)
        return search_for(rules, problem.outlook)

    def _response(
        self,
        prices: Array,
        stays: Stays | None,
        search: Search | None,
        problem: Problem,
        path: Path,
        settled: bool,
    ) -> CycleResponse:
        outlook = problem.outlook
        return CycleResponse(
            prices=prices,
            demand_mw=self.capacity_mwh * (path.read - _idle(outlook))[:, None],
            settled=settled,
            capacity_mwh=self.capacity_mwh,
            outlook=outlook,
            imports=np.maximum(path.read, 0),
            exports=np.minimum(path.read, 0),
            wear=self.physics.wear * float(np.maximum(-path.steps, 0).sum()),
            own_cost=self.capacity_mwh * self._smoothing_cost(path, stays),
            problem=problem,
            path=path,
            search=search,
            stays=stays,
        )

    def _smoothing_cost(self, path: Path, stays: Stays | None) -> float:
        return self.flatness * float(path.steps @ path.steps) / 2


class CycleBatch:
    """The `ProximalBatch` of some `CycleFleet`s, which turns their MW into shares of capacity."""

    def __init__(self, fleets: Sequence[CycleFleet], hours: int) -> None:
        self._fleets, self._prices = fleets, np.zeros((len(fleets), hours))
        problems = [fleet._problem(np.zeros((hours, 1))) for fleet in fleets]
        searches = [fleet._search(own) for fleet, own in zip(fleets, problems, strict=True)]
        homes, flatness = [fleet.home for fleet in fleets], [fleet.flatness for fleet in fleets]
        self._stays = [fleet.stays() for fleet in fleets]
        self._steps = ProximalSteps(homes, problems, searches, np.array(flatness), self._stays)
        self._idle = np.array([_idle(problem.outlook) for problem in problems])
        self._capacity_mwh = np.array([[fleet.capacity_mwh] for fleet in fleets])
        exposure = [[max(fleet.home.tariff.exposure, 1.0)] for fleet in fleets]
        self._exposed_mwh = self._capacity_mwh * exposure

    def step(self, prices: Array, target_mw: Array, slope_mw: Array) -> Array:
        """Take every fleet's proximal step, and return its demand in MW."""
        self._prices, centre = prices, target_mw / self._capacity_mwh + self._idle
        read = self._steps.take(prices, self._exposed_mwh / slope_mw, centre)
        return self._capacity_mwh * (read - self._idle)

    def responses(self) -> list[CycleResponse]:
        """Give the plan behind each fleet's latest demand."""
        stays = [
            own and own._replace(slots=self._steps.slots(n)) for n, own in enumerate(self._stays)
        ]
        return [
            fleet._response(self._prices[row, :, None], stays[row], *self._steps.solution(row))
            for row, fleet in enumerate(self._fleets)
        ]


def _idle(outlook: Outlook) -> Array:
    return reading(outlook.net[:, 0], outlook.floor)


@kernel
def _own_readings(problem: Problem, steps: Array) -> Array:
    read = np.empty(len(steps))
    for time, step in enumerate(steps):
        net = problem.outlook.net[time, 0] + draw(problem.physics, step)
        read[time] = reading(net, problem.outlook.floor)
    return read
