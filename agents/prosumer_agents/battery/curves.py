"""An hour's best step as a function of the worth of stored energy, as a polyline.

The curve is the hour's marginal cost read sideways, so each of its points is found from a step,
with no root. It is exact at its knots: the limits, every kink, and the step last taken.

A *pull* of stiffness k adds k·(m − centre)²/2 to the cost of a meter reading m. Where the marginal
price of a reading is negative, losses pay and the cost is not convex. The curve is then that of
the convex hull, in which a fleet may waste energy by mixing full charging with full discharging.
"""

from typing import NamedTuple

from prosumer_agents.battery.physics import Physics, draw, marginal_draw, step_that_draws
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import inner, whole
from prosumer_agents.meter import reading

WORTH, STEP = 0, 1
"""The columns of a curve."""
MOST_KNOTS = 10
"""Besides the even ones that a caller asks for."""

_NARROWEST = 1e-9


class Hour(NamedTuple):
    """One hour of an `Outlook` with a single sample, and the pull on it."""

    buy: float
    sell: float
    net: float
    floor: float
    stiffness: float
    centre: float


@inner
def metered(physics: Physics, hour: Hour, step: float) -> float:
    """The best reading that this step allows: its own, unless wasting energy pays."""
    least, slope = _chord(physics, hour)
    own = reading(hour.net + draw(physics, step), hour.floor)
    return max(own, min(_cheapest_reading(hour), least + slope * (step + physics.limit)))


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
    """Write the curve's points in rising order, and return how many there are.

    `flatness`·step is added to the marginal cost, which makes the flattest of tied plans the best.
    """
    limit, cheapest = physics.limit, _cheapest_reading(hour)
    least, slope = _chord(physics, hour)
    to_balance = step_that_draws(physics, -hour.net) if hour.buy != hour.sell else -limit
    to_floor = step_that_draws(physics, hour.floor - hour.net) if least <= hour.floor else -limit
    knots[0], knots[1], knots[2] = -limit, 0.0, limit
    count = _with_knot(knots, whole(3), to_balance)
    count = _with_knot(knots, count, to_floor)
    if cheapest > least and slope > 0:
        count = _with_knot(knots, count, step_that_draws(physics, cheapest - hour.net))
        count = _with_knot(knots, count, (cheapest - least) / slope - limit)
        if hour.buy != hour.sell:
            count = _with_knot(knots, count, -least / slope - limit)
    count = _with_knot(knots, count, last_step)
    for knot in range(1, even_knots + 1):
        count = _with_knot(knots, count, limit * (2 * knot / (even_knots + 1) - 1))

    size = 0
    for piece in range(count - 1):
        middle = (knots[piece] + knots[piece + 1]) / 2
        price = hour.buy if middle > to_balance else hour.sell
        wasting_price = hour.buy if least + slope * (middle + limit) > 0 else hour.sell
        for step in (knots[piece], knots[piece + 1]):
            worth = flatness * step - (0.0 if middle > 0 else physics.wear)
            if middle > to_floor:
                pulled = price + hour.stiffness * (hour.net + draw(physics, step) - hour.centre)
                worth += max(pulled, 0.0) * marginal_draw(physics, step, middle > 0)
            most = least + slope * (step + limit)
            worth += min(wasting_price + hour.stiffness * (most - hour.centre), 0.0) * slope
            if size and worth <= curve[size - 1, WORTH] and step == curve[size - 1, STEP]:
                continue
            curve[size, WORTH] = max(worth, curve[size - 1, WORTH]) if size else worth
            curve[size, STEP] = step
            size += 1
    return size


@inner
def step_at(curve: Array, worth: float) -> float:
    """Read a curve."""
    if worth <= curve[0, WORTH]:
        return curve[0, STEP]
    for point in range(1, len(curve)):
        if worth <= curve[point, WORTH]:
            return between(curve, point, WORTH, worth, STEP)
    return curve[-1, STEP]


@inner
def between(line: Array, point: int, known: int, value: float, wanted: int) -> float:
    """One column of a polyline, where another has this value, on the piece that ends at `point`."""
    share = (value - line[point - 1, known]) / (line[point, known] - line[point - 1, known])
    return line[point - 1, wanted] + share * (line[point, wanted] - line[point - 1, wanted])


@inner
def _chord(physics: Physics, hour: Hour) -> tuple[float, float]:
    """The reading at full discharge, and the slope of the line from there to full charge."""
    least = reading(hour.net + draw(physics, -physics.limit), hour.floor)
    most = reading(hour.net + draw(physics, physics.limit), hour.floor)
    return least, (most - least) / (2 * physics.limit)


@inner
def _cheapest_reading(hour: Hour) -> float:
    """Where the marginal price of a reading, with the pull, passes zero."""
    if hour.stiffness == 0:
        return 1e18 if hour.buy < 0 else 0.0 if hour.sell < 0 else -1e18
    importing = hour.centre - hour.buy / hour.stiffness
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
