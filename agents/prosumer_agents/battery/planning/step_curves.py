"""An hour's best step a(ν) as a polyline in ν, the worth of stored energy.

The best step satisfies ν = c′(a), where c is the hour's cost. So a point of the curve is found by
choosing a and evaluating c′, with no equation to solve. The polyline is exact at its knots: the
power limits, every kink of c, and the step last taken. The method is this project's.

The solver's proximal step adds a *pull*, k·(x − centre)²/2, to the cost of a meter reading x. Where
the marginal price of a reading is negative, losses earn money and c is not convex. The curve is
then that of the convex hull of c, on which a fleet may waste energy by charging some batteries at
full power while it discharges the rest.

Steps and readings are shares of capacity. Prices and worths are in $/MWh.
"""

from typing import NamedTuple

from prosumer_agents.battery.physics import Physics, draw, marginal_draw, step_that_draws
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import reading
from prosumer_agents.kernels import inner, whole

WORTH, STEP = 0, 1
"""The columns of a curve."""
MOST_KNOTS = 12
"""The most knots that a curve can have, besides the even ones that a caller asks for."""

_NARROWEST = 1e-9


class Hour(NamedTuple):
    """One hour of an `Outlook` with one net load, and its pull, its cap and its step's range."""

    buy: float
    sell: float
    net: float
    floor: float
    stiffness: float
    centre: float
    ceiling: float
    penalty: float
    low: float
    high: float


@inner
def metered(physics: Physics, hour: Hour, step: float) -> float:
    """Find the cheapest meter reading that a fleet can reach with a mean step a.

        x = max(max(net + y(a), floor), min(x*, chord(a)))

    The first term wastes nothing. The chord, which joins the readings at full discharge and full
    charge, wastes the most. x* is the reading whose marginal price, with the pull, is zero.
    """
    least, slope = _chord(physics, hour)
    own = reading(hour.net + draw(physics, step), hour.floor)
    return max(own, min(_cheapest_reading(hour), least + slope * (step - hour.low)))


@inner
def trace_curve(
    physics: Physics,
    hour: Hour,
    last_step: float,
    even_knots: int,
    flatness: float,
    knots: Array,
    curve: Array,
) -> int:
    """Write the points (ν, a) of an hour's curve in rising order, and return their number.

        ν(a) = max(π(net + y(a)), 0)·y′(a) + min(π(chord(a)), 0)·chord′ − wear·[a < 0] + flatness·a

    Here π(x) is the buying or selling price at a reading x, plus k·(x − centre), plus the penalty
    above the ceiling. The first term is dropped where the meter is at its floor. For the chord, see
    `metered`.

    Parameters
    ----------
    last_step
        A step at which the curve must be exact.
    even_knots
        How many evenly spaced knots to add between the power limits.
    flatness
        A small slope in $/MWh, which makes the flattest of several tied plans the best.
    knots
        Scratch space for `MOST_KNOTS + even_knots` numbers.
    curve
        The output, as [point, 2], with room for two points for each knot.
    """
    low, high, cheapest = hour.low, hour.high, _cheapest_reading(hour)
    least, slope = _chord(physics, hour)
    to_balance = step_that_draws(physics, -hour.net) if hour.buy != hour.sell else low
    to_floor = step_that_draws(physics, hour.floor - hour.net) if least <= hour.floor else low
    to_ceiling = step_that_draws(physics, hour.ceiling - hour.net) if hour.penalty else high
    knots[0], knots[1] = low, high
    count = _with_knot(knots, whole(2), 0.0)
    count = _with_knot(knots, count, to_balance)
    count = _with_knot(knots, count, to_floor)
    count = _with_knot(knots, count, to_ceiling)
    if cheapest > least and slope > 0:
        count = _with_knot(knots, count, step_that_draws(physics, cheapest - hour.net))
        count = _with_knot(knots, count, (cheapest - least) / slope + low)
        if hour.buy != hour.sell:
            count = _with_knot(knots, count, -least / slope + low)
        if cheapest > hour.ceiling:
            count = _with_knot(knots, count, (hour.ceiling - least) / slope + low)
    count = _with_knot(knots, count, last_step)
    for knot in range(1, even_knots + 1):
        count = _with_knot(knots, count, low + (high - low) * knot / (even_knots + 1))

    size = 0
    for piece in range(count - 1):
        middle = (knots[piece] + knots[piece + 1]) / 2
        price = hour.buy if middle > to_balance else hour.sell
        wasting = least + slope * (middle - low)
        wasting_price = hour.buy if wasting > 0 else hour.sell
        price += hour.penalty if middle > to_ceiling else 0.0
        wasting_price += hour.penalty if wasting > hour.ceiling else 0.0
        for step in (knots[piece], knots[piece + 1]):
            worth = flatness * step - (0.0 if middle > 0 else physics.wear)
            if middle > to_floor:
                pulled = price + hour.stiffness * (hour.net + draw(physics, step) - hour.centre)
                worth += max(pulled, 0.0) * marginal_draw(physics, step, middle > 0)
            most = least + slope * (step - low)
            worth += min(wasting_price + hour.stiffness * (most - hour.centre), 0.0) * slope
            if size and worth <= curve[size - 1, WORTH] and step == curve[size - 1, STEP]:
                continue
            curve[size, WORTH] = max(worth, curve[size - 1, WORTH]) if size else worth
            curve[size, STEP] = step
            size += 1
    return size


@inner
def step_at(curve: Array, worth: float) -> float:
    """Interpolate the step a(ν) at ν = `worth`. Beyond its ends, the curve is constant."""
    if worth <= curve[0, WORTH]:
        return curve[0, STEP]
    for point in range(1, len(curve)):
        if worth <= curve[point, WORTH]:
            return between(curve, point, WORTH, worth, STEP)
    return curve[-1, STEP]


@inner
def between(line: Array, point: int, known: int, value: float, wanted: int) -> float:
    """Interpolate column `wanted` of a polyline where column `known` equals `value`.

    It uses the piece between rows `point - 1` and `point`.
    """
    share = (value - line[point - 1, known]) / (line[point, known] - line[point - 1, known])
    return line[point - 1, wanted] + share * (line[point, wanted] - line[point - 1, wanted])


@inner
def _chord(physics: Physics, hour: Hour) -> tuple[float, float]:
    """Find the reading at full discharge, and the slope of the line from there to full charge."""
    least = reading(hour.net + draw(physics, hour.low), hour.floor)
    most = reading(hour.net + draw(physics, hour.high), hour.floor)
    return least, (most - least) / max(hour.high - hour.low, _NARROWEST)


@inner
def _cheapest_reading(hour: Hour) -> float:
    """Find the reading at which the marginal price, with the pull, passes zero."""
    if hour.stiffness == 0:
        most = 1e18 if hour.buy + hour.penalty < 0 else hour.ceiling
        return most if hour.buy < 0 else 0.0 if hour.sell < 0 else -1e18
    importing = hour.centre - hour.buy / hour.stiffness
    if importing > hour.ceiling:
        return max(importing - hour.penalty / hour.stiffness, hour.ceiling)
    return max(importing, min(hour.centre - hour.sell / hour.stiffness, 0.0))


@inner
def _with_knot(knots: Array, count: int, knot: float) -> int:
    """Insert a knot in order, unless it is outside the others or on one of them."""
    if not knots[0] < knot < knots[count - 1]:
        return count
    place = 1
    while knots[place] < knot:
        place += 1
    if min(knots[place] - knot, knot - knots[place - 1]) < _NARROWEST:
        return count
    for later in range(count, place, -1):
        knots[later] = knots[later - 1]
    knots[place] = knot
    return count + 1
