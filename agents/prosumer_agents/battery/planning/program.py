"""A battery's plan under a month's bill, as one linear program for Clarabel.

It is slower than the search of `month.py` on hourly steps. But it cannot fail to settle, and its
time grows only as the steps do, however short they are. It has no discount.

Each step mixes a few sizes of step, which is exact for a battery with no fade. Readings are shares
of capacity, and prices are $/MWh.
"""

from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import NamedTuple, TypeAlias

import clarabel
import numpy as np
from scipy import sparse

from prosumer_agents.battery.physics import draw
from prosumer_agents.battery.planning.cycle import FREE, REPEATS, Problem
from prosumer_agents.battery.planning.margins import Margins
from prosumer_agents.battery.planning.rules import MonthlyCosts
from prosumer_agents.battery.planning.sessions import Stays
from prosumer_agents.battery.sessions import fastest_pace
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import NO_TOP
from prosumer_agents.homes.monthly import BUYING

_SIZES_WITH_FADE = 6

Linear: TypeAlias = sparse.csr_array
"""Linear expressions, with a row for each and a column for each variable."""


class Optimum(NamedTuple):
    """The program's answer. The last three are as a `Search` holds them."""

    steps: Array
    read: Array
    ceilings: Array
    importing: Array
    beyond: Array


def cheapest(
    problem: Problem,
    costs: MonthlyCosts,
    top: float,
    netted_with: Array | None = None,
    stays: Stays | None = None,
) -> Optimum | None:
    """Find the plan with the least bill, or return None if the solver fails.

    `netted_with` numbers the steps, so that those whose energy is netted together are equal. With
    `stays`, the device is a vehicle that has those sessions.
    """
    (buy, sell, _, floor), terms = problem.outlook, costs.terms
    net, margins = problem.outlook.net[:, 0], Margins(costs)
    by_month = 2 * (costs.rises.size + costs.limits.size)
    by_slot = 4 * stays.starts[-1] if stays else 0
    program = _Program((2 * _SIZES_WITH_FADE + 3) * len(net) + by_month + by_slot)
    steps, change = _vehicle(program, problem, stays) if stays else _battery(program, problem)
    if (spilling := np.flatnonzero(net < floor)).size:
        spilled = program.variables(len(spilling))
        program.at_most(spilled, floor - net[spilling])
        change = change + _summing(spilling, len(net)) @ spilled
    near_floor = np.flatnonzero(net < floor + 1)
    program.at_most(-change[near_floor], net[near_floor] - floor)
    if top < NO_TOP:
        program.at_most(change, np.maximum(top - net, 0))
    peaks = _peaks(program, costs, change, net)

    # The tiers of imports that rise count at their mean rise, and all else as with no battery.
    steps_in = costs.sums(np.ones(len(net)))[..., None] * terms.rise[BUYING].clip(0)
    rise = steps_in.sum(axis=1) / np.bincount(terms.month)[:, None]
    rises = np.broadcast_to(terms.rise[BUYING] > 0, steps_in.shape)
    margins.beyond.value[:, BUYING][rises] = 0.0
    if terms.nets:
        hourly = 1 - costs.weight[terms.month]
        buy, sell = hourly * buy, hourly * np.minimum(sell, buy)
    else:
        buy, sell = margins.priced(problem.outlook)[:2]
    cell = np.arange(len(net)) if netted_with is None else netted_with
    imports, _ = _energy(program, cell, change, net, buy, sell)
    month, before = terms.month[np.unique(cell, return_index=True)[1]], costs.sides[:, BUYING]
    if terms.nets:
        buy, sell = (costs.weight[:, None] * price for price in margins.netted_prices())
        nets = _summing(costs.cell, buy.size) @ change, (costs.nets + costs.sums(net)).ravel()
        imports, netted = _energy(program, np.arange(buy.size), *nets, buy.ravel(), sell.ravel())
        month, before = np.indices(buy.shape)[0].ravel(), 0 * before
    totals, (months, tiers) = _summing(month, len(rise)) @ imports, np.nonzero(rise)
    limits = costs.limits[:, BUYING].max(axis=1)[months, tiers] - before[months]
    _, passed = program.excess(
        totals[months], -limits, (costs.weight[:, None] * rise)[months, tiers]
    )

    if not program.solve():
        return None
    importing, beyond = margins.importing.value, margins.beyond.value
    if terms.nets:
        importing = program.share(netted, (buy - sell).ravel()).reshape(buy.shape)
    shares = np.zeros_like(rise)
    shares[months, tiers] = program.share(passed, (costs.weight[:, None] * rise)[months, tiers])
    beyond[:, BUYING] += rises * shares[:, None]
    ceilings = program.value(peaks).reshape(costs.lowest.shape)
    return Optimum(program.value(steps), net + program.value(change), ceilings, importing, beyond)


class _Program:
    """A linear program that is built a block at a time. Its variables are not negative.

    Every expression has `room` columns, since more variables come after it. Spare ones are cut off.
    """

    def __init__(self, room: int) -> None:
        self._room, self._count, self._cost = room, 0, Linear((1, room))
        self._equal: list[tuple[Linear, Array]] = []
        self._at_most: list[tuple[Linear, Array]] = []

    def variables(self, count: int) -> Linear:
        self._count += count
        new = sparse.eye_array(count, self._room, k=self._count - count, format="csr")
        self.at_most(-new, np.zeros(count))
        return new

    def pay(self, amounts: Linear, prices: Array | float) -> None:
        self._cost += Linear(np.full((1, amounts.shape[0]), prices)) @ amounts

    def equal(self, amounts: Linear, values: Array) -> None:
        self._equal.append((amounts, values))

    def at_most(self, amounts: Linear, bounds: Array) -> slice:
        """Add these constraints, and return their place among the inequalities."""
        first = sum(len(each) for _, each in self._at_most)
        self._at_most.append((amounts, bounds))
        return slice(first, first + len(bounds))

    def excess(self, amounts: Linear, offset: Array, prices: Array) -> tuple[Linear, slice]:
        """Pay for max(amounts + offset, 0), and return that with the place of its constraints."""
        excess = self.variables(len(offset))
        self.pay(excess, prices)
        return excess, self.at_most(amounts - excess, -offset)

    def solve(self) -> bool:
        blocks, bounds = zip(*self._equal, *self._at_most, strict=True)
        rows = sparse.csc_matrix(sparse.vstack(blocks, "csr")[:, : self._count])
        equalities, bound = sum(len(values) for _, values in self._equal), np.concatenate(bounds)
        cones = clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(bound) - equalities)
        cost = self._cost[:, : self._count].toarray()[0]
        linear = sparse.csc_matrix((self._count,) * 2)
        # Refining each iteration's equations triples the time, and is seldom needed.
        for refines in False, True:
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.iterative_refinement_enable = False, refines
            program = linear, cost, rows, bound, [*cones], settings
            found = _solve_interruptibly(clarabel.DefaultSolver(*program))
            self._values, self._duals = np.array(found.x), np.array(found.z)[equalities:]
            if str(found.status) == "Solved":
                break
        return "Solved" in str(found.status)

    def value(self, amounts: Linear) -> Array:
        return np.asarray(amounts[:, : self._count] @ self._values)

    def share(self, place: slice, prices: Array) -> Array:
        """Find what share of its price one more unit of each `excess` would cost."""
        return np.asarray(self._duals[place] / np.maximum(prices, 1e-9)).clip(0, 1)


def _solve_interruptibly(solver: clarabel.DefaultSolver) -> clarabel.DefaultSolution:
    """Solve in another thread, so that this one can take Ctrl-C and stop it."""
    stop = Event()
    solver.set_termination_callback(lambda _: stop.is_set())
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(solver.solve).result()
        finally:
            stop.set()


def _battery(program: _Program, problem: Problem) -> tuple[Linear, Linear]:
    """Add the battery, and return its steps and its draws."""
    physics, count = problem.physics, len(problem.centre)
    each_way = _SIZES_WITH_FADE if physics.charge_fade or physics.discharge_fade else 1
    sizes = physics.limit * np.delete(np.linspace(-1, 1, 2 * each_way + 1), each_way)
    amounts = [(size, program.variables(count) / physics.limit) for size in sizes]
    program.at_most(sum(share for _, share in amounts), np.ones(count))
    steps = sum(size * share for size, share in amounts)
    program.pay(sum(-size * share for size, share in amounts[:each_way]), physics.wear)
    charge, first = program.variables(count), np.zeros(count)
    program.at_most(charge, np.ones(count))
    before = sparse.eye_array(count, k=-1, format="csr")
    if problem.first_charge == REPEATS:
        before += sparse.eye_array(count, k=count - 1)
    else:
        first[0] = problem.first_charge
    program.equal(charge - before @ charge - steps, first)
    if problem.first_charge != REPEATS and problem.last_charge != FREE:
        program.equal(charge[[-1]], np.array([problem.last_charge]))
    return steps, sum(draw(physics, size) * share for size, share in amounts)


def _vehicle(program: _Program, problem: Problem, stays: Stays) -> tuple[Linear, Linear]:
    """Add a vehicle's sessions, and return what they gain and what they draw, by hour."""
    (owner, hours, plugged), sessions = stays.by_slot(), stays.sessions
    own, lasts = sessions[owner], stays.starts[1:] - 1
    taking, giving, missing = (program.variables(len(owner)) for _ in range(3))
    program.at_most(taking + giving, plugged)
    program.at_most(missing, np.maximum(own["depth"], own["energy"]))
    taken, given = taking.multiply(own["power"][:, None]), giving.multiply(own["giving"][:, None])
    spare = own["pace"] * fastest_pace(sessions, problem.outlook.net[:, 0].copy())[hours]
    program.at_most(Linear(taken - given), np.minimum(own["power"], spare) * plugged)
    gained, is_first = taken - given / problem.physics.efficiency**2, np.diff(owner, prepend=-1) > 0
    before = sparse.diags_array(1.0 * ~is_first[1:], offsets=-1) @ missing
    program.equal(Linear(missing - before + gained), is_first * own["missing"])
    # An import limit may leave a session short, so the last slot's energy is only made very dear.
    program.pay(missing[lasts], 1e3 * np.abs(problem.outlook.buy).max() + 1e6)
    by_hour = _summing(hours, len(problem.centre))
    return by_hour @ gained, by_hour @ (taken - given)


def _peaks(program: _Program, costs: MonthlyCosts, change: Linear, net: Array) -> Linear:
    """Add the demand charges, and return their peaks, by month and then by charge."""
    peaks, (steps, charges) = program.variables(costs.lowest.size), np.nonzero(costs.terms.counts)
    program.at_most(-peaks, -costs.lowest.ravel())
    own = np.ravel_multi_index((costs.terms.month[steps], charges), costs.lowest.shape)
    program.at_most(change[steps] - peaks[own], -net[steps])
    # A peak that costs nothing would otherwise have no best value.
    program.at_most(peaks, np.maximum(costs.lowest, costs.idle_peaks + 2).ravel())
    for rise, above in zip(costs.rises.T, costs.above.T, strict=True):
        program.excess(peaks, -np.resize(above, costs.lowest.size), rise.T.ravel() + 1e-9)
    return peaks


def _energy(
    program: _Program, cell: Array, change: Linear, net: Array, buy: Array, sell: Array
) -> tuple[Linear, slice]:
    """Pay for each cell's net energy at its mean prices, and return its imports' `excess`."""
    summing = _summing(cell, cell.max() + 1)
    buy, sell = (summing @ price / np.bincount(cell) for price in (buy, sell))
    program.pay(summing @ change, sell)
    return program.excess(summing @ change, summing @ net, buy - sell + 1e-9)


def _summing(group: Array, groups: int) -> sparse.csr_array:
    """Make the matrix that adds up items by their `group`."""
    items = np.arange(len(group))
    return sparse.csr_array((np.ones(len(group)), (group, items)), (groups, len(group)))
