"""The mean field of batteries that know their whole cycle, be it a day or a year."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from prosumer_agents.battery.behind_meter import Outlook
from prosumer_agents.battery.fleets.base import BatteryFleet, BatteryResponse
from prosumer_agents.battery.physics import LOWEST_PRICE, draw
from prosumer_agents.battery.planning.cycle import REPEATS, Path, Problem, solve_cycle, tabulate
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array, Response
from prosumer_agents.kernels import kernel
from prosumer_agents.meter import reading

_MOST_REFINEMENTS = 60
_GUIDANCE = 0.1
"""The stiffness that keeps a follower on its fleet's path, as a share of a typical price."""


@dataclass(frozen=True, kw_only=True)
class CycleResponse(BatteryResponse):
    """A response with the problem that it solves, and its path."""

    problem: Problem = field(repr=False)
    path: Path = field(repr=False)

    def interest(self, best: Self) -> float:
        held = float(np.roll(best.path.worth, 1) @ self.path.charge)
        return (1 / self.problem.discount - 1) * held

    def wasted(self) -> Array:
        """What the fleet draws in each hour, in MW, beyond what its steps need."""
        own = _own_readings(self.problem, self.path.steps)
        return self.capacity_mwh * (self.path.read - own)

    def tables(
        self, first: int, hours: int, points: int, *, guided: bool = True, by_price: bool = False
    ) -> tuple[Array, Array]:
        """The best step and the worth at even points of charge, as `tabulate` gives them.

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
        ties = not physics.fades or outlook.sell.min() <= 1e-3 * _size(outlook)
        stiffness = np.full(len(times), _GUIDANCE * _size(outlook) * (guided and ties))
        window = problem._replace(outlook=outlook, stiffness=stiffness, centre=path.read)
        steps, worth = np.empty((hours, 3 if by_price else 1, points)), np.empty((hours, points))
        tabulate(window, path, 31 if is_day else 3, steps, worth)
        return steps, worth


@dataclass(frozen=True)
class CycleFleet(BatteryFleet):
    """A fleet solved exactly by `solve_cycle`, which needs one known net load for each hour."""

    first_charge: float = REPEATS
    """Where it starts, if its hours are no cycle."""

    def give_mw(self, typical_price: float) -> float:
        """By its whole capacity over a typical price, unless its tariff ignores the market."""
        return self.capacity_mwh / typical_price if self.home.tariff.exposure else 0.0

    def respond(self, prices: Array) -> CycleResponse:
        """Each pass makes the hours' curves exact at the steps of the pass before."""
        problem = self._problem(prices, *np.zeros((2, len(prices))))
        path = Path(*np.zeros((4, len(prices))))
        for _ in range(_MOST_REFINEMENTS):
            before, path = path, solve_cycle(problem, path)
            if settled := bool(np.abs(path.steps - before.steps).max() < 1e-6):
                break
        return self._response(prices, problem, path, settled)

    def approach(
        self, prices: Array, target_mw: Array, slope_mw: Array, last: Response | None
    ) -> CycleResponse:
        """One pass serves, since the steps stop changing as the solver converges."""
        stiffness = self.capacity_mwh * max(self.home.tariff.exposure, 1.0) / slope_mw
        problem = self._problem(prices, stiffness, target_mw / self.capacity_mwh)
        start = last.path if isinstance(last, CycleResponse) else Path(*np.zeros((4, len(prices))))
        return self._response(prices, problem, solve_cycle(problem, start), True)

    def _problem(self, prices: Array, stiffness: Array, target: Array) -> Problem:
        outlook = self.home.outlook(prices[:, 0])
        centre = target + reading(outlook.net[:, 0], outlook.floor)
        # Fixed prices tie exactly, and the choice among the ties must outweigh the discount.
        fixed_ties = not (self.physics.fades or self.home.tariff.exposure)
        flatness = (1e-3 if fixed_ties else 1e-6) * _size(outlook)
        terms = self.discount, flatness, self.first_charge
        return Problem(self.physics, outlook, stiffness, centre, *terms)

    def _response(
        self, prices: Array, problem: Problem, path: Path, settled: bool
    ) -> CycleResponse:
        outlook = problem.outlook
        idle = reading(outlook.net[:, 0], outlook.floor)
        return CycleResponse(
            prices=prices,
            demand_mw=self.capacity_mwh * (path.read - idle)[:, None],
            settled=settled,
            capacity_mwh=self.capacity_mwh,
            outlook=outlook,
            imports=np.maximum(path.read, 0),
            exports=np.minimum(path.read, 0),
            wear=self.physics.wear * float(np.maximum(-path.steps, 0).sum()),
            problem=problem,
            path=path,
        )


def _size(outlook: Outlook) -> float:
    """A price of the right order, which a few spikes do not move."""
    roots = np.sqrt(np.abs(outlook.buy))
    return max(float(roots.sum() / len(roots)) ** 2, 1e3 * LOWEST_PRICE)


@kernel
def _own_readings(problem: Problem, steps: Array) -> Array:
    read = np.empty(len(steps))
    for time, step in enumerate(steps):
        net = problem.outlook.net[time, 0] + draw(problem.physics, step)
        read[time] = reading(net, problem.outlook.floor)
    return read
