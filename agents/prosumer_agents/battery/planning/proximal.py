"""The solver's proximal step for many batteries at once.

Their problems are stacked in arrays of [row, hour], so that one call of a kernel solves them all.
One pass of `refine_path` serves for a step, since paths stop changing as the solver converges.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.behind_meter import Home, ImportCaps, Outlook, forbidding_penalty
from prosumer_agents.battery.physics import BATTERY, physics_of
from prosumer_agents.battery.planning.cycle import (
    FLATNESS,
    Path,
    Problem,
    refine_path,
    typical_price,
)
from prosumer_agents.battery.planning.month import Search
from prosumer_agents.battery.planning.sessions import Stays, refine_sessions
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import NO_TOP
from prosumer_agents.kernels import formula, in_parallel, kernel

_NEARLY_FOUND = 1e-3
"""Until a search's ceilings move by less, its plan does not count as settled."""
_EARLY_ROUNDS, _LATE_PLANS, _FOUND = 100, 15, 1e-5
"""After the early rounds, a search whose ceilings are not yet found gets more plans in each.

With one, it can trail its optimum for ever, since each of its steps moves that optimum too.
"""
_THREAD_HOURS = 1500
"""The fewest hours of planning for which a thread is worth starting."""
_FLOOR, _DISCOUNT, _FLATNESS, _FIRST_CHARGE, _LAST_CHARGE, _PENALTY = range(6)
_BUY, _SELL, _STIFFNESS, _CENTRE = range(4)


class _Stack(NamedTuple):
    """The fields of many `Problem`s. Each array starts with the row."""

    laws: Array
    numbers: Array
    """The fields that are single numbers, as [row, field]."""
    series: Array
    """The prices, the stiffness and the centre, as [row, field, hour]."""
    net: Array
    ceiling: Array


class ProximalSteps:
    """Some problems of equal length, which are solved again and again at new prices and pulls.

    Each row has a home, whose tariff must follow the market, and that home's problem at any
    prices. Under a monthly tariff it also has a search, which takes one step with each plan.
    `flatness` is what each row adds to the usual one. A row that has `stays` is a vehicle.
    """

    def __init__(
        self,
        homes: Sequence[Home],
        problems: Sequence[Problem],
        searches: Sequence[Search | None],
        flatness: Array,
        stays: Sequence[Stays | None],
    ) -> None:
        self._homes, self._searches, self._flatness, self._rounds = homes, searches, flatness, 0
        rows, hours = len(problems), len(problems[0].centre)
        numbers = [
            (p.outlook.floor, p.discount, 0, p.first_charge, p.last_charge, home.penalty)
            for home, p in zip(homes, problems, strict=True)
        ]
        self._stack = _Stack(
            np.array([(0, 0, *problem.physics) for problem in problems], BATTERY),
            np.array(numbers, float),
            np.zeros((rows, 4, hours)),
            np.array([problem.outlook.net for problem in problems]),
            np.zeros((rows, hours, 1)),
        )
        for ceiling, problem in zip(self._stack.ceiling, problems, strict=True):
            ceiling[: len(problem.caps.ceiling)] = problem.caps.ceiling
        self._penalty = self._stack.numbers[:, _PENALTY].copy()
        self._is_limited = np.array([home.top < NO_TOP for home in homes])
        self._is_vehicle = [each is not None for each in stays]
        self._firsts = np.cumsum([0, *(len(each.sessions) if each else 0 for each in stays)])
        if parked := [each for each in stays if each]:
            sessions, _, _, smoothing = zip(*parked, strict=True)
            self._stays = Stays.of(np.concatenate(sessions), np.concatenate(smoothing))
        self._paths, self._hours = np.zeros((rows, 4, hours)), np.arange(hours)

    def take(self, lmp: Array, stiffness: Array, centre: Array) -> Array:
        """Solve every row's problem for these arrays of [row, hour], and return its readings."""
        stack, self._rounds = self._stack, self._rounds + 1

        def solve(first: int, stop: int) -> None:
            rows = slice(first, stop)
            stack.series[rows, _STIFFNESS] = stiffness[rows]
            stack.series[rows, _CENTRE] = centre[rows]
            self._plan(range(first, stop), lmp)
            for row in range(first, stop) if self._rounds > _EARLY_ROUNDS else ():
                for _ in range(_LATE_PLANS):
                    if (search := self._searches[row]) and search.stride > _FOUND:
                        self._plan(range(row, row + 1), lmp)

        in_parallel(solve, len(lmp), grain=-(-_THREAD_HOURS // len(self._hours)))
        return self._paths[:, 3]

    def solution(self, row: int) -> tuple[Search | None, Problem, Path, bool]:
        """Give a row's search, its problem as last posed, its path, and whether that is settled."""
        search = self._searches[row]
        settled = search is None or search.stride < _NEARLY_FOUND
        return search, _problem_in(self._stack, row), Path(*self._paths[row]), settled

    def slots(self, row: int) -> Array:
        """Give the latest `Stays.slots` of a vehicle's row."""
        return self._stays.slots[:, slice(*self._stays.starts[self._firsts[row : row + 2]])]

    def _plan(self, rows: range, lmp: Array) -> None:
        """Solve these rows' problems once, and move their searches one step."""
        self._price(rows, lmp)
        searches = [(row, search) for row in rows if (search := self._searches[row])]
        for row, search in searches:
            self._pose(row, search.posed(_problem_in(self._stack, row)))
        for is_vehicle, (first, *others) in groupby(rows, self._is_vehicle.__getitem__):
            alike = self._stack, self._paths, first, first + len(others) + 1
            if is_vehicle:
                _refine_vehicles(*alike, self._stays, self._firsts)
            else:
                _refine_rows(*alike)
        for row, search in searches:
            search.learn(_problem_in(self._stack, row), Path(*self._paths[row]))

    def _price(self, rows: range, lmp: Array) -> None:
        """Set these rows' prices, and the numbers that are in proportion to those."""
        for tariff, alike in groupby(rows, lambda row: self._homes[row].tariff):
            first, *others = alike
            own = slice(first, first + len(others) + 1)
            buy, sell = (price.T for price in tariff.prices(self._hours, lmp[own].T))
            series, numbers = self._stack.series[own], self._stack.numbers[own]
            series[:, _BUY], series[:, _SELL] = buy, sell
            numbers[:, _FLATNESS] = FLATNESS * typical_price(buy) + self._flatness[own]
            if (is_limited := self._is_limited[own]).any():
                forbidding = is_limited * forbidding_penalty(buy, sell)
                numbers[:, _PENALTY] = self._penalty[own] + forbidding

    def _pose(self, row: int, problem: Problem) -> None:
        stack, (ceiling, penalty) = self._stack, problem.caps
        stack.series[row, _BUY], stack.series[row, _SELL] = problem.outlook[:2]
        stack.ceiling[row, : len(ceiling)], stack.numbers[row, _PENALTY] = ceiling, penalty


@formula
def _problem_in(stack: _Stack, row: int) -> Problem:
    numbers, series = stack.numbers[row], stack.series[row]
    return Problem(
        physics_of(stack.laws[row]),
        Outlook(series[_BUY], series[_SELL], stack.net[row], numbers[_FLOOR]),
        series[_STIFFNESS],
        series[_CENTRE],
        numbers[_DISCOUNT],
        numbers[_FLATNESS],
        numbers[_FIRST_CHARGE],
        numbers[_LAST_CHARGE],
        ImportCaps(stack.ceiling[row], numbers[_PENALTY]),
        stack.net[row, :0],
    )


@kernel
def _refine_rows(stack: _Stack, paths: Array, first: int, stop: int) -> None:
    for row in range(first, stop):
        path = paths[row]
        refine_path(_problem_in(stack, row), Path(path[0], path[1], path[2], path[3]))


@kernel
def _refine_vehicles(
    stack: _Stack, paths: Array, first: int, stop: int, stays: Stays, firsts: Array
) -> None:
    for row in range(first, stop):
        path = Path(paths[row, 0], paths[row, 1], paths[row, 2], paths[row, 3])
        refine_sessions(_problem_in(stack, row), path, stays, firsts[row], firsts[row + 1])
