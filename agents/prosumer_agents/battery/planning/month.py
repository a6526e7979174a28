"""Planning under a month's bill: a search around the exact plan of `cycle.py`.

**Demand charges.** With a ceiling C on the meter, a charge of w for each unit of peak is one more
kink in each hour's cost. The bill is convex in the ceilings, and its slope is

    w − Σ_t μ_t

where μ_t is the kink's shadow price, which the plan's worth gives. The slope jumps where the
battery can hold no lower ceiling, and charges that share hours are coupled. So each month's
ceilings follow Shor's r-algorithm, which needs no smoothness: it steps against the slope, and
shrinks space along each change of slope. With one step for each plan, it follows a moving optimum.

**Tiers and netting.** Each hour is planned at the month's marginal price. It rises while the
month's total is beyond a limit and falls while it is short, which is a primal-dual iteration. That
finds the optimum if tiers rise alike in all periods.

**What is not convex** is approximated. A falling tier of energy counts if the idle home reaches
it. A falling demand charge has its mean price up to the idle peak. Minimums are left out.

This use of both methods is this project's. Readings are shares of capacity, and prices are $/MWh.
"""

from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.behind_meter import ImportCaps, Outlook, caps_of
from prosumer_agents.battery.physics import marginal_draw
from prosumer_agents.battery.planning.cycle import Path, Problem, refine_path
from prosumer_agents.contracts import Array
from prosumer_agents.homes.ledger import DEMAND, statements
from prosumer_agents.homes.meter import NO_TOP, reading
from prosumer_agents.homes.monthly import BUYING, SELLING, Terms
from prosumer_agents.kernels import inner, kernel

PRECISE = 3e-6
"""A search has ended once its ceilings move by less than this."""

_MOST_PASSES = 60
_MOST_PLANS = 600
_PATIENCE = 200
"""After so many plans, a search that still moves is in a valley that is all but level."""
_SHRINKING, _STRETCHING, _HASTENING = 3.0, 1.5, 1.2
_SHORTEST_STEP = 3e-7
_ON_THE_KINK = 1e-6
"""A reading this near its ceiling is on it. Where plans tie, rounding moves it nearly as far."""


class MeterRules(NamedTuple):
    """What a home's plan must heed beyond each hour's prices: its month, and its import limit."""

    terms: Terms | None
    """The tariff's monthly parts over exactly the hours that are planned, if they matter."""
    capacity_kwh: float
    top: float = NO_TOP
    """The highest reading to which the battery may charge, in shares of capacity."""
    reached_kw: Array | None = None
    """The peak that each demand charge has already seen in the first month."""


class _Ceilings(NamedTuple):
    """The state of the r-algorithm. Each array starts with [month, charge]."""

    level: Array
    """The ceiling that the search has come to, in shares of capacity."""
    lowest: Array
    """The ceiling below which a charge saves nothing more."""
    metric: Array
    """A matrix for each month, whose root is the length of a step in each direction."""
    slope: Array
    """The slope of the bill in each ceiling, where the present line of steps began."""
    step: Array
    taken: Array
    """How many steps each month has taken along that line."""
    stride: Array
    """The length of each month's longest recent step."""


class Search:
    """The ceilings and marginal prices of one home's months, which improve with each plan."""

    def __init__(self, terms: Terms, rules: MeterRules, outlook: Outlook) -> None:
        idle = reading(outlook.net[:, 0], outlook.floor)
        firsts = np.searchsorted(terms.month, np.arange(len(terms.minimum)))
        peaks = np.maximum.reduceat(idle[:, None] * terms.counts, firsts).clip(0)
        self._kw = rules.capacity_kwh / terms.step_hours
        """The import in kW when the meter reads 1, in shares of capacity for each step."""
        self._terms, self._rules = _with_convex_demand(terms, self._kw * peaks), rules
        self._rises = self._terms.demand_rise * 1000 / terms.step_hours
        self._ceilings = self._first_ceilings(peaks)
        self._dearest = float(self._rises.sum(axis=(1, 2)).max())
        has_totals = terms.nets or terms.rise.any()
        self._margins = _Margins(terms, rules.capacity_kwh, idle) if has_totals else None

    @property
    def has_totals(self) -> bool:
        return self._margins is not None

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
        ceiling = _lowest_by_step(self._terms.month, self._terms.counts, self.ceilings)
        # Any penalty above the charges is exact. At twice, the slope is as steep on both sides.
        caps = caps_of(outlook, self._rules.top, ceiling, 2 * self._dearest)
        return problem._replace(outlook=outlook, caps=caps)

    def learn(self, problem: Problem, path: Path) -> None:
        """Take one step, given the plan for a problem that was `posed`."""
        if self._dearest:
            terms = self._terms
            charges = terms.month, terms.counts, self._rises, terms.above_kw / self._kw
            _move_ceilings(self._ceilings, _slopes(self._ceilings, *charges, problem, path))
        if self._margins:
            self._margins.learn(path.read, 1 / float(np.mean(1 / problem.stiffness)))

    def demand_cost(self, read: Array) -> float:
        """Find the demand charges on some readings, in $ per MWh of capacity."""
        (months,) = statements(self._terms, np.zeros(1), np.zeros(1), self._kw * read[None])
        return float(months[:, DEMAND].sum()) * 1000 / self._rules.capacity_kwh

    def _first_ceilings(self, peaks: Array) -> _Ceilings:
        terms = self._terms
        lowest = np.tile(terms.floor_kw / self._kw, (len(peaks), 1))
        if self._rules.reached_kw is not None:
            lowest[0] = np.maximum(lowest[0], self._rules.reached_kw / self._kw)
        spread = (0.2 * peaks + 0.02 * terms.step_hours)[..., None] * np.eye(peaks.shape[1])
        stride = np.full(len(peaks), float(self._rises.any()))
        line = np.zeros_like(peaks), np.zeros_like(peaks), np.zeros(len(peaks), int)
        return _Ceilings(np.maximum(peaks / 2, lowest), lowest, spread**2, *line, stride)


def _with_convex_demand(terms: Terms, peaks_kw: Array) -> Terms:
    """Replace a demand charge whose price falls below the idle peak by its mean up to that peak."""
    rise, beyond_kw = terms.demand_rise, (peaks_kw[..., None] - terms.above_kw).clip(0)
    chord = np.zeros_like(rise)
    chord[..., 0] = (rise * beyond_kw).sum(axis=2) / np.maximum(peaks_kw, 1e-9)
    falls = (rise * beyond_kw < 0).any(axis=2, keepdims=True)
    return terms._replace(demand_rise=np.where(falls, chord, rise.clip(0)))


def search_for(rules: MeterRules | None, outlook: Outlook) -> Search | None:
    """Begin a search for a home's months, or return None if no price depends on the month."""
    terms = rules.terms if rules else None
    if rules and terms and (terms.nets or terms.rise.any() or terms.demand_rise.any()):
        return Search(terms, rules, outlook)
    return None


def solve(
    problem: Problem, search: Search | None, precision: float = PRECISE
) -> tuple[Problem, Path, bool]:
    """Solve a problem, with a search over its months if it has one.

    Each pass makes the hours' curves exact at the steps of the pass before. The result is the
    problem as it was last posed, its path, and whether that path had stopped changing.
    """
    hours, outlook = len(problem.centre), problem.outlook
    path = Path(*np.zeros((4, hours)))
    if search is None:
        return problem, path, any(refine_path(problem, path) < 1e-6 for _ in range(_MOST_PASSES))
    pull = np.full(hours, np.abs(outlook.buy).mean() + 1e-3)
    read, shortest = reading(outlook.net[:, 0], outlook.floor), np.ones(1)
    for count in range(_MOST_PLANS):
        # Marginal prices settle only if the plan does not jump with them.
        pulled = problem._replace(stiffness=pull, centre=read) if search.has_totals else problem
        change, read = refine_path(posed := search.posed(pulled), path), path.read.copy()
        search.learn(posed, path)
        if count >= _PATIENCE and search.stride < 100 * precision:
            return posed, path, True
        # A month that has settled still moves a little, and twelve are seldom still at once.
        shortest = np.minimum(shortest, search.strides)
        if max(shortest.max(), search.drift) < precision and change < max(30 * precision, 1e-3):
            return posed, path, True
    return posed, path, False


class _Share:
    """Numbers from 0 to 1, each of which rises while its excess is positive."""

    def __init__(self, excess: Array) -> None:
        self.value, self._excess, self._haste = 1.0 * (excess > 0), excess, np.ones_like(excess)

    def follow(self, excess: Array, gain: Array) -> float:
        """Move each number with its excess, and return the largest move.

        A battery shifts a month's total only a little, so moves that keep their direction grow.
        """
        is_steady = (excess * self._excess > 0) & (self.value != (excess > 0))
        self._haste = (self._haste * np.where(is_steady, _HASTENING, 1 / _SHRINKING)).clip(1, 1e4)
        before, foreseen = self.value, 2 * excess - self._excess
        self.value, self._excess = (before + self._haste * gain * foreseen / 2).clip(0, 1), excess
        return float(np.abs(self.value - before).max())


class _Margins:
    """The marginal prices of energy in each month, under tiers or netting.

    For each tier, a number from 0 to 1 says how far the marginal price has passed into it.
    Under netting, each period also lies somewhere between its selling and its buying price.
    """

    def __init__(self, terms: Terms, capacity_kwh: float, idle: Array) -> None:
        self._terms, self._limits = terms, terms.above_kwh / capacity_kwh
        self._shape = len(terms.minimum), terms.rise.shape[1]
        self._cell = np.ravel_multi_index((terms.month, terms.period), self._shape)
        self._steps = np.maximum(self._sums(np.ones(len(idle))), 1)
        self._importing, self._beyond = map(_Share, self._totals(idle))
        self.moved = 1.0

    def priced(self, outlook: Outlook) -> Outlook:
        """Give each hour of an outlook the marginal prices of its month and its period."""
        if self._terms.nets:
            buy, sell = self._netted_prices()
            price = (sell + self._importing.value * (buy - sell)).ravel()[self._cell]
            return outlook._replace(buy=price, sell=price)
        added = self._added()
        buy = outlook.buy + added[:, BUYING].ravel()[self._cell]
        sell = outlook.sell + added[:, SELLING].ravel()[self._cell]
        return outlook._replace(buy=buy, sell=np.minimum(sell, buy))

    def learn(self, read: Array, stiffness: float) -> None:
        """Move the marginal prices toward those that the totals of these readings call for.

        The gains are those at which the iteration is sure to settle, at this `stiffness`.
        """
        (nets, excess), rise = self._totals(read), self._terms.rise
        steps = self._steps.sum(axis=1).reshape(-1, 1, 1, 1)
        self.moved = self._beyond.follow(
            excess, stiffness / steps / np.where(rise > 0, rise, np.inf)
        )
        if self._terms.nets:
            buy, sell = self._netted_prices()
            gain = stiffness / self._steps / (buy - sell + 1e-9)
            self.moved = max(self.moved, self._importing.follow(nets, gain))

    def _added(self) -> Array:
        """Find what the tiers add to each price, in $/MWh, as [month, side, period]."""
        return np.asarray((self._beyond.value * self._terms.rise).sum(axis=3))

    def _netted_prices(self) -> tuple[Array, Array]:
        buy, sell = (self._terms.prices + self._added()).swapaxes(0, 1)
        return buy, np.minimum(sell, buy)

    def _totals(self, read: Array) -> tuple[Array, Array]:
        """Find each period's net import, and by how much each side's total passes each tier."""
        nets = self._sums(read)
        sides = [
            (sign * nets).clip(0) if self._terms.nets else self._sums((sign * read).clip(0))
            for sign in (1, -1)
        ]
        return nets, np.sum(sides, axis=2).T[..., None, None] - self._limits

    def _sums(self, by_step: Array) -> Array:
        """Add up a series by month and period, as [month, period]."""
        return np.bincount(self._cell, by_step, int(np.prod(self._shape))).reshape(self._shape)


@kernel
def _lowest_by_step(month: Array, counts: Array, ceilings: Array) -> Array:
    lowest = np.full(len(month), NO_TOP)
    for step in range(len(month)):
        for charge in range(counts.shape[1]):
            if counts[step, charge]:
                lowest[step] = min(lowest[step], ceilings[month[step], charge])
    return lowest


@kernel
def _slopes(
    state: _Ceilings,
    month: Array,
    counts: Array,
    rises: Array,
    above: Array,
    problem: Problem,
    path: Path,
) -> Array:
    """Find the bill's slope in each ceiling. An hour's shadow price goes to the one that binds."""
    slopes, ceilings = np.zeros_like(state.level), np.maximum(state.level, state.lowest)
    for step, own in enumerate(month):
        for charge in range(counts.shape[1]):
            if counts[step, charge] and ceilings[own, charge] == problem.caps.ceiling[step, 0]:
                slopes[own, charge] -= _shadow_price(problem, problem.caps, path, step)
                break
    for own, charge in np.ndindex(slopes.shape):
        steepest = 0.0
        for tier in range(above.shape[1]):
            steepest += rises[own, charge, tier]
            if ceilings[own, charge] >= above[charge, tier]:
                slopes[own, charge] += rises[own, charge, tier]
        if state.level[own, charge] < state.lowest[own, charge]:
            slopes[own, charge] = min(slopes[own, charge], 0.0) - steepest
    return slopes


@inner
def _shadow_price(problem: Problem, caps: ImportCaps, path: Path, time: int) -> float:
    """Find by how much the worth of the hour's last unit exceeds its price."""
    over, step = path.read[time] - caps.ceiling[time, 0], path.steps[time]
    if abs(over) > _ON_THE_KINK:
        return caps.penalty if over > 0 else 0.0
    worth = path.worth[time] - problem.flatness * step + (problem.physics.wear if step < 0 else 0.0)
    pull = problem.stiffness[time] * (path.read[time] - problem.centre[time])
    price = max(worth, 0.0) / marginal_draw(problem.physics, step, step >= 0)
    return float(min(max(price - problem.outlook.buy[time] - pull, 0.0), caps.penalty))


@kernel
def _move_ceilings(state: _Ceilings, slopes: Array) -> None:
    """Take one step of the r-algorithm: along the line while the bill falls, and else turning."""
    charges = slopes.shape[1]
    along = np.empty(charges)
    for month, slope in enumerate(slopes):
        metric, step, first = state.metric[month], state.step[month], state.slope[month]
        if _dot(slope, step) < 0:
            state.taken[month] += 1
            if state.taken[month] > 2:
                _scale(step, _STRETCHING)
                _scale(metric.reshape(-1), _STRETCHING**2)
        else:
            for charge in range(charges):
                first[charge] = slope[charge] - first[charge] if state.taken[month] else 0.0
            _unit(metric, first, along)
            for row in range(charges):
                for column in range(charges):
                    metric[row, column] -= (1 - _SHRINKING**-2) * along[row] * along[column]
                metric[row, row] += _SHORTEST_STEP**2
                first[row] = slope[row]
            _unit(metric, slope, step)
            _scale(step, -1.0)
            state.taken[month] = 1
        for charge in range(charges):
            state.level[month, charge] += step[charge]
        state.stride[month] = max(np.sqrt(_dot(step, step)), state.stride[month] / 3)


@inner
def _unit(metric: Array, slope: Array, direction: Array) -> None:
    """Write H·g/√(g·H·g), or zero for no slope."""
    for row in range(len(slope)):
        direction[row] = _dot(metric[row], slope)
    size = _dot(direction, slope)
    _scale(direction, 1 / np.sqrt(size) if size > 0 else 0.0)


@inner
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@inner
def _scale(values: Array, factor: float) -> None:
    for place in range(len(values)):
        values[place] *= factor
