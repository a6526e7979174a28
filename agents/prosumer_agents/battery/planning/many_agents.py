"""Find the best step of each of many agents, each under its own beliefs about prices.

A trial step a_0 fixes the worth ν of a unit stored, and with it the whole path of the charge e:

    ν_0 = c_0′(a_0),   ν_{t+1} = ν_t/β,   e_{t+1} = e_t + a_t(ν_t)

Here c is the hour's cost, a_t(ν) its best step, and β the discount. The trial is too large if e
passes 1 before it passes 0, and otherwise too small. So the best step is a monotone root, which
solves the Bellman equation of `table.py` with no grid. This method is this project's.

Agents are taken in blocks of 64. Each has one *lane*, a position in the block's arrays. No loop
over lanes has a branch, so the compiler turns those loops into SIMD instructions.

Each agent holds an interval that contains its best step. A *probe* tries one step, follows the
resulting path to see whether the step is too large or too small, and narrows the interval. An
agent's first two probes lie around the answer that last hour's worth predicts, and usually suffice.
Agents that need more are gathered into a separate block, which is probed when full.

At a negative price the plan is made on the convex hull of the hour's cost, which is a line.

`metering` is None at wholesale prices, and `paid` is None while no belief is negative. Numba
compiles each combination separately, so the plain case pays nothing for the others.
"""

import numpy as np

from prosumer_agents.battery.behind_meter import metered_step
from prosumer_agents.battery.physics import (
    LOWEST_PRICE,
    Physics,
    marginal_cost,
    margins,
    mixed_draw,
    step_from_margins,
    step_that_draws,
)
from prosumer_agents.battery.planning.one_agent import Metering, believed_prices
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import inner, kernel, single, whole

TOLERANCE = single(1e-4)
"""The width, as a share of capacity, of the bracket that holds each agent's best step."""

_LANES = 64
_FIRST_PROBE, _WARM_PROBES, _MOST_PROBES = map(whole, (0, 2, 40))
_NUDGE = single(0.48 * TOLERANCE)
_ZERO, _HALF, _ONE, _TWO, _FREE, _DEAREST = map(single, (0, 0.5, 1, 2, LOWEST_PRICE, 1e9))
_ROOT_FREE, _PER_FREE = single(LOWEST_PRICE**0.5), single(1 / LOWEST_PRICE)
_LONGEST_DRIFT = 60 * DAY_HOURS
_LONGEST_LOOK_AHEAD = 365 * DAY_HOURS
"""The most hours for which a path is followed.

Only a battery with nothing to gain stays clear of both bounds for so long.
"""

# A block is one flat array. These rows of `_LANES` numbers come first, and then those of each
# believed hour. Fixed offsets show the compiler that rows do not overlap.
_CHARGE, _LOW, _HIGH, _GUESS, _WORTH = range(0, 5 * _LANES, _LANES)
_STEP, _SELL, _BUY, _LEVEL, _DAY_BEFORE, _HOURS = range(5 * _LANES, 11 * _LANES, _LANES)
# An hour's rows: the root and the reciprocal of its prices, and the steps to its meter's kinks.
_ROOT_BUY, _PER_BUY, _ROOT_SELL, _PER_SELL, _BALANCE, _FLOOR, _ROWS = range(0, 7 * _LANES, _LANES)


@kernel
def plan_in_lanes(
    physics: Physics,
    beliefs: Array,
    metering: Metering | None,
    paid: bool | None,
    rows: Array,
    charge: Array,
    discount: float,
    worth: Array,
    steps: Array,
    start: int,
    stop: int,
) -> None:
    """Write the best `steps` of agents `start` to `stop`, and update their `worth`.

    `beliefs` is [row, agent], and `rows` picks the row for each hour of the next two days, of which
    the second repeats for ever. `charge` and `steps` are shares of capacity, and `worth` is in
    $/MWh, all as [agent]. All numbers but `charge` and `steps` are in single precision.
    """
    width = _ROOT_SELL if metering is None else _ROWS
    places = _HOURS + width * rows
    size = _HOURS + width * len(beliefs)
    if metering is not None:  # This hour's own net load is known, so it has rows of its own.
        places[0], size = size, size + width
    block, doubtful = np.ones(size, np.float32), np.ones(size, np.float32)
    agents, count, beta = np.empty(_LANES, np.int64), 0, single(discount)
    lanes = np.empty(_LANES, np.uint32)
    if metering is not None:
        for each in block, doubtful:
            _load_tariff(physics, each, metering, paid, rows[0])
    for first in range(start, stop, _LANES):
        last = min(first + _LANES, stop)
        _load_hours(physics, block, beliefs, metering, paid, rows[0], first, last)
        _load_agents(
            physics, block, metering, paid, places[0], charge[first:last], worth[first:last]
        )
        undecided = _search(
            physics, block, metering, paid, places, beta, _FIRST_PROBE, _WARM_PROBES
        )
        chosen, worths = steps[first:last], worth[first:last]
        for lane in range(last - first):
            chosen[lane], worths[lane] = block[_STEP + lane], block[_WORTH + lane]
        if count + undecided > _LANES:
            _finish(physics, doubtful, metering, paid, places, beta, agents[:count], worth, steps)
            count = 0
        _gather(block, metering, lanes, doubtful[count:])
        for place in range(undecided):
            agents[count + place] = first + lanes[place]
        count += undecided
    _finish(physics, doubtful, metering, paid, places, beta, agents[:count], worth, steps)


@inner
def _gather(block: Array, metering: Metering | None, lanes: Array, doubtful: Array) -> None:
    """List the undecided `lanes` of a block, and copy them to the first lanes of `doubtful`."""
    count = 0
    for lane in range(_LANES):
        lanes[count] = lane
        count += block[_HIGH + lane] - block[_LOW + lane] > TOLERANCE
    first, stop, width = _ROOT_BUY, _ROOT_SELL, _ROOT_SELL
    if metering is not None:  # Leave out the rows that all agents share.
        first = _ROOT_BUY if metering.buy_lmp or metering.sell_lmp else _BALANCE
        stop, width = _ROWS if metering.floor > -_DEAREST else _FLOOR, _ROWS
    for place in range(count):
        source, target = block[lanes[place] :], doubtful[place:]
        for row in range(0, _STEP, _LANES):
            target[row] = source[row]
        for row in range(first, stop, _LANES):
            for hour in range((len(block) - _HOURS) // width):
                index = np.uint32(_HOURS + row + hour * width)
                target[index] = source[index]


@inner
def _step(
    physics: Physics,
    metering: Metering | None,
    paid: bool | None,
    hour: Array,
    lane: int,
    sell: float,
    buy: float,
) -> float:
    """Return a lane's best step in one believed hour, at the worth whose `margins` are given."""
    at_buy = _at_price(physics, paid, hour[_ROOT_BUY + lane], hour[_PER_BUY + lane], sell, buy)
    if metering is None:
        return at_buy
    at_sell = _at_price(physics, paid, hour[_ROOT_SELL + lane], hour[_PER_SELL + lane], sell, buy)
    if metering.floor < -_DEAREST:
        return metered_step(at_buy, at_sell, _ZERO, hour[_BALANCE + lane], -_TWO)
    at_zero = step_from_margins(physics, _ROOT_FREE, _PER_FREE, sell, buy)
    return metered_step(at_buy, at_sell, at_zero, hour[_BALANCE + lane], hour[_FLOOR + lane])


@inner
def _at_price(
    physics: Physics, paid: bool | None, root: float, per_price: float, sell: float, buy: float
) -> float:
    """Return the best step at one price, given in the form that `_as_rows` returns."""
    step = step_from_margins(physics, root, per_price, sell, buy)
    if paid is None:
        return step
    return step if root > _ZERO else physics.limit if sell > root else -physics.limit


@inner
def _as_rows(physics: Physics, paid: bool | None, price: float) -> tuple[float, float]:
    """Return a price's square root and reciprocal, which are what a block's rows hold.

    For a negative price, the root is replaced by a threshold: the battery charges if the first of
    its `margins` is above it.
    """
    positive = max(price, _FREE)
    if paid is None:
        return np.sqrt(positive), _ONE / positive
    threshold = _hull_worth(physics, price) * physics.discharge_gain
    is_paid = price < -_FREE
    return threshold if is_paid else np.sqrt(positive), _ONE / (price if is_paid else positive)


@inner
def _hull_worth(physics: Physics, price: float) -> float:
    """Return the worth above which a battery charges at a negative price, on the convex hull."""
    return price * mixed_draw(physics) - _HALF * physics.wear


@inner
def _worth(
    physics: Physics,
    metering: Metering | None,
    paid: bool | None,
    hour: Array,
    lane: int,
    step: float,
) -> float:
    """Return the worth at which `step` is a lane's best step in this hour."""
    per_price = hour[_PER_BUY + lane]
    if metering is not None:
        per_sell = hour[_PER_SELL + lane] if step > hour[_FLOOR + lane] else _PER_FREE
        per_price = per_price if step > hour[_BALANCE + lane] else per_sell
    worth = marginal_cost(physics, _ONE / per_price, step, step > _ZERO)
    if paid is None:
        return worth
    return worth if per_price > _ZERO else _hull_worth(physics, _ONE / per_price)


@inner
def _load_tariff(
    physics: Physics, block: Array, metering: Metering, paid: bool | None, now: int
) -> None:
    """Fill the rows that all agents share if prices are fixed, or if exports have no limit."""
    beliefs = len(metering.hours)
    for place in range(beliefs + 1):
        hour = block[_HOURS + _ROWS * place :]
        known = place == beliefs
        buy, sell = believed_prices(metering, now if known else place, _ZERO, known)
        for lane in range(_LANES):
            hour[_ROOT_BUY + lane], hour[_PER_BUY + lane] = _as_rows(physics, paid, buy)
            hour[_ROOT_SELL + lane], hour[_PER_SELL + lane] = _as_rows(physics, paid, sell)
            hour[_FLOOR + lane] = -_TWO


@inner
def _load_hours(
    physics: Physics,
    block: Array,
    beliefs: Array,
    metering: Metering | None,
    paid: bool | None,
    now: int,
    a: int,
    b: int,
) -> None:
    """Fill a block with the beliefs of agents `a` to `b`."""
    if metering is None:
        for row in range(len(beliefs)):
            prices, hour = beliefs[row, a:b], block[_HOURS + _ROOT_SELL * row :]
            for lane in range(b - a):
                hour[_ROOT_BUY + lane], hour[_PER_BUY + lane] = _as_rows(
                    physics, paid, prices[lane]
                )
        return
    for place in range(len(beliefs) + 1):
        row = place if place < len(beliefs) else now
        prices, hour = beliefs[row, a:b], block[_HOURS + _ROWS * place :]
        known = place == len(beliefs)
        nets = metering.net_now[a:b] if known else metering.net[metering.hours[row], a:b]
        if metering.buy_lmp or metering.sell_lmp:
            for lane in range(b - a):
                buy, sell = believed_prices(metering, row, prices[lane], known)
                hour[_PER_BUY + lane], hour[_PER_SELL + lane] = buy, sell
            for lane in range(_LANES):
                buy, sell = hour[_PER_BUY + lane], hour[_PER_SELL + lane]
                hour[_ROOT_BUY + lane], hour[_PER_BUY + lane] = _as_rows(physics, paid, buy)
                hour[_ROOT_SELL + lane], hour[_PER_SELL + lane] = _as_rows(physics, paid, sell)
        if metering.floor > -_DEAREST:
            for lane in range(b - a):
                hour[_FLOOR + lane] = step_that_draws(physics, metering.floor - nets[lane])
        for lane in range(b - a):
            hour[_BALANCE + lane] = step_that_draws(physics, -nets[lane])


@inner
def _load_agents(
    physics: Physics,
    block: Array,
    metering: Metering | None,
    paid: bool | None,
    now: int,
    charge: Array,
    worth: Array,
) -> None:
    """Give each agent its widest bracket and its guess. Spare lanes get an empty bracket."""
    limit, hour = physics.limit, block[now:]
    block[:_STEP] = 0
    for lane in range(len(charge)):
        level, (sell, buy) = single(charge[lane]), margins(physics, worth[lane])
        low, high = max(-limit, -level), min(limit, _ONE - level)
        guess = _step(physics, metering, paid, hour, lane, sell, buy)
        block[_CHARGE + lane], block[_LOW + lane], block[_HIGH + lane] = level, low, high
        block[_GUESS + lane], block[_WORTH + lane] = min(max(guess, low), high), worth[lane]


@inner
def _finish(
    physics: Physics,
    block: Array,
    metering: Metering | None,
    paid: bool | None,
    places: Array,
    discount: float,
    agents: Array,
    worth: Array,
    steps: Array,
) -> None:
    """Probe a block of undecided `agents` to the end, and write their `steps` and `worth`."""
    _search(physics, block, metering, paid, places, discount, _WARM_PROBES, _MOST_PROBES)
    for lane, agent in enumerate(agents):
        steps[agent], worth[agent] = block[_STEP + lane], block[_WORTH + lane]


@inner
def _search(
    physics: Physics,
    block: Array,
    metering: Metering | None,
    paid: bool | None,
    places: Array,
    discount: float,
    first: int,
    stop: int,
) -> int:
    """Make probes `first` to `stop`, and write each lane's step and its next hour's worth.

    It returns the number of lanes that are still undecided.
    """
    undecided, hour, limit = 0, block[places[0] :], physics.limit
    for probe in range(first, stop):
        undecided = _probe(physics, block, metering, paid, places, discount, probe)
        if not undecided:
            break
    for lane in range(_LANES):
        low, high, guess = block[_LOW + lane], block[_HIGH + lane], block[_GUESS + lane]
        charge, confirmed = block[_CHARGE + lane], (low <= guess) & (guess <= high)
        step, worth = guess if confirmed else _HALF * (low + high), block[_WORTH + lane]
        idle = (low <= _ZERO) & (high >= _ZERO)
        lowest, highest = low <= max(-limit, -charge), high >= min(limit, _ONE - charge)
        if metering is None:
            # Only a step strictly between its limits reveals the worth.
            hidden = confirmed | idle | lowest | highest
            worth = worth if hidden else _worth(physics, metering, paid, hour, lane, step)
        else:
            # A step on a kink only bounds the worth, between those on the bracket's two sides.
            worth = (
                worth if lowest else max(worth, _worth(physics, metering, paid, hour, lane, low))
            )
            worth = (
                worth if highest else min(worth, _worth(physics, metering, paid, hour, lane, high))
            )
            balance = hour[_BALANCE + lane]
            step = balance if (low <= balance) & (balance <= high) else step
            worth = max(worth, _FREE) if paid is None else worth
        later = max(min(worth / discount, _DEAREST), -_DEAREST)
        block[_WORTH + lane] = block[_WORTH + lane] if high - low > TOLERANCE else later
        # A whole step is clipped later, and then reaches the limit exactly.
        block[_STEP + lane] = _ZERO if idle else -_ONE if lowest else _ONE if highest else step
    return undecided


@inner
def _probe(
    physics: Physics,
    block: Array,
    metering: Metering | None,
    paid: bool | None,
    places: Array,
    discount: float,
    probe: int,
) -> int:
    """Try one first step in each lane, and narrow its bracket. Return how many stay open."""
    near = (
        _NUDGE if probe < _WARM_PROBES else single(12) * _NUDGE if probe == _WARM_PROBES else _TWO
    )
    hour = block[places[0] :]
    for lane in range(_LANES):
        low, high = block[_LOW + lane], block[_HIGH + lane]
        # Probe near the guess, then beside each kink, which is often best, and then halfway.
        step = _beside(_ZERO, _NUDGE, low, high, _HALF * (low + high))
        if metering is not None:
            step = _beside(hour[_BALANCE + lane], _NUDGE, low, high, step)
        step = _beside(block[_GUESS + lane], near, low, high, step)
        worth = _worth(physics, metering, paid, hour, lane, step)
        block[_SELL + lane], block[_BUY + lane] = margins(physics, worth)
        block[_STEP + lane], block[_DAY_BEFORE + lane] = step, block[_CHARGE + lane]
        # Keeping energy beats dumping it, unless refilling is paid.
        kept = (worth <= _ZERO) & (paid is None)
        if metering is not None:
            kept |= step < min(hour[_FLOOR + lane], _ZERO)
        level = -_ONE if kept else min(max(block[_CHARGE + lane] + step, _ZERO), _ONE)
        block[_LEVEL + lane] = level if high - low > TOLERANCE else _TWO
    _walk(physics, block, metering, paid, places, discount)
    undecided = 0
    for lane in range(_LANES):
        low, high, step = block[_LOW + lane], block[_HIGH + lane], block[_STEP + lane]
        level, is_open = block[_LEVEL + lane], high - low > TOLERANCE
        too_large = (level > _ONE) | ((level >= _ZERO) & (step > _ZERO))
        high = step if is_open & too_large else high
        low = step if is_open & ~too_large else low
        block[_LOW + lane], block[_HIGH + lane] = low, high
        undecided += high - low > TOLERANCE
    return undecided


@inner
def _beside(point: float, distance: float, low: float, high: float, otherwise: float) -> float:
    """Pick a step inside the bracket: just above `point`, else just below it, else `otherwise`."""
    below, above = point - distance, point + distance
    step = below if (low < below) & (below < high) else otherwise
    return above if (low < above) & (above < high) else step


@inner
def _walk(
    physics: Physics,
    block: Array,
    metering: Metering | None,
    paid: bool | None,
    places: Array,
    discount: float,
) -> None:
    """Follow each lane forward until its level leaves [0, 1], and leave the level there."""
    growth, root_growth, root_discount = _ONE, _ONE, np.sqrt(discount)
    today_repeats = True
    for ahead in range(DAY_HOURS):
        today_repeats &= places[ahead] == places[DAY_HOURS + ahead]
    for ahead in range(1, _LONGEST_LOOK_AHEAD):
        hour = block[places[ahead if ahead < DAY_HOURS else DAY_HOURS + ahead % DAY_HOURS] :]
        growth, root_growth = growth / discount, root_growth * root_discount
        if (metering is not None or paid is None) and ahead % DAY_HOURS == 0:
            gives_up = metering is not None and ahead >= _LONGEST_DRIFT
            _extrapolate(block, today_repeats or ahead > DAY_HOURS, gives_up)
        inside = False
        for lane in range(_LANES):
            level = block[_LEVEL + lane]
            sell, buy = block[_SELL + lane] * growth, block[_BUY + lane] * root_growth
            step = _step(physics, metering, paid, hour, lane, sell, buy)
            walking = (level >= _ZERO) & (level <= _ONE)
            block[_LEVEL + lane] = level + (step if walking else _ZERO)
            inside |= walking
        if not inside:
            return


@inner
def _extrapolate(block: Array, day_repeats: bool, gives_up: bool) -> None:
    """After a whole day, end the walks whose outcome is known.

    Worth only grows, so a level that a repeating day did not lower will overflow. Under a tariff a
    wide range of worths changes no step, and a level may drift for months. When the walk
    `gives_up`, one that is still falling is taken to run empty.
    """
    for lane in range(_LANES):
        level = block[_LEVEL + lane]
        walking = (level >= _ZERO) & (level <= _ONE) & day_repeats
        falling = -_ONE if gives_up else level
        ending = _TWO if level >= block[_DAY_BEFORE + lane] else falling
        block[_LEVEL + lane], block[_DAY_BEFORE + lane] = ending if walking else level, level
