"""Choose how far to move the multipliers, by walking up the merit order while the dual rises."""

import math

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.nodal.numerics import dense
from prosumer_grids.nodal.numerics.compiling import inner
from prosumer_grids.nodal.numerics.scratch import Crossings, Scratch
from prosumer_grids.nodal.problem import HIGH, LOW, MARGINAL, Offers
from prosumer_grids.nodal.search.active_set import ActiveSet, unbind

TIE = 1e-10  # prices this close are equal


@inner
def advance(
    active: ActiveSet,
    offers: Offers,
    price: Floats,
    scratch: Scratch,
    ascent: float,
    slack_mw: float,
) -> float:
    """Move the multipliers to the dual's maximum along `scratch.direction`.

    Return the length of the move, or inf if the dual rises without end. A line whose shadow price
    falls to 0 stops the move, and leaves the active set.
    """
    reach, blocking_row = np.inf, 0
    direction, rows, price_rate = scratch.direction, active.size[0], scratch.spare
    length = math.sqrt(dense.dot(direction, direction, rows))
    for row in range(active.zones, rows):
        if direction[row] < -dense.DEPENDENT * length:
            distance = active.multiplier[row] / -direction[row]
            if distance < reach:
                reach, blocking_row = distance, row
    dense.combine(price_rate, direction, active.rows, 0, rows, len(price_rate))
    crossings = scratch.crossings
    count = _find_crossings(active, offers, price, price_rate, dense.DEPENDENT * length, crossings)
    distance = _walk(active, offers, crossings, count, ascent, slack_mw * length, reach)
    blocked = not distance < reach
    if blocked:
        distance = reach
    if not distance < np.inf:
        return np.inf
    shift_multipliers(active, distance, direction)
    if blocked:
        unbind(active, blocking_row)
    return distance * length


@inner
def shift_multipliers(active: ActiveSet, distance: float, direction: Floats) -> None:
    """Add distance·direction to the multipliers, and keep those of lines from going negative."""
    for row in range(active.size[0]):
        active.multiplier[row] += distance * direction[row]
        if row >= active.zones and active.multiplier[row] < 0:  # by rounding alone
            active.multiplier[row] = 0.0


@inner
def _find_crossings(
    active: ActiveSet,
    offers: Offers,
    price: Floats,
    price_rate: Floats,
    least_rate: float,
    crossings: Crossings,
) -> int:
    count = 0
    for offer in range(len(offers.node)):
        rate, slope_mw = price_rate[offers.node[offer]], offers.slope_mw[offer]
        if rate == 0 or offers.low_mw[offer] == offers.high_mw[offer]:
            continue
        gap = offers.price[offer] - price[offers.node[offer]]
        if slope_mw > 0:
            start = (gap + offers.low_mw[offer] / slope_mw) / rate
            end = (gap + offers.high_mw[offer] / slope_mw) / rate
            if rate < 0:
                start, end = end, start
        elif active.status[offer] * rate < -least_rate:
            start = end = gap / rate if abs(gap) > TIE and gap * rate > 0 else 0.0
        else:
            continue
        if end >= 0:
            crossings.offer[count], crossings.price_rate[count] = offer, rate
            crossings.start[count], crossings.end[count] = start, end
            count += 1
    return count


@inner
def _walk(
    active: ActiveSet,
    offers: Offers,
    crossings: Crossings,
    count: int,
    ascent: float,
    level: float,
    reach: float,
) -> float:
    """Switch each step that is passed, and return where the ascent ends, or inf if past `reach`."""
    distance = 0.0
    while True:
        curvature, corner, step = _piece(offers, crossings, count, distance)
        if curvature == 0 and ascent <= level and corner > distance:
            return distance
        if curvature > 0 and ascent <= curvature * (corner - distance):
            return distance + ascent / curvature
        if not corner < reach:
            return np.inf
        ascent -= curvature * (corner - distance)
        distance = corner
        if step >= 0:
            offer, rate = crossings.offer[step], crossings.price_rate[step]
            ascent -= abs(rate) * (offers.high_mw[offer] - offers.low_mw[offer])
            if ascent <= level:
                active.status[offer] = MARGINAL
                return distance
            active.status[offer] = HIGH if rate > 0 else LOW
            crossings.start[step] = np.inf


@inner
def _piece(
    offers: Offers, crossings: Crossings, count: int, distance: float
) -> tuple[float, float, int]:
    """Return the dual's curvature just past `distance`, its next corner, and the step there.

    The step is an index into `crossings`, or -1 if the corner is a ramp's.
    """
    curvature, corner, step, step_rate = 0.0, np.inf, -1, 0.0
    for i in range(count):
        slope_mw, rate = offers.slope_mw[crossings.offer[i]], abs(crossings.price_rate[i])
        at = crossings.start[i]
        if slope_mw > 0:
            if at <= distance:
                at = crossings.end[i]
                if at <= distance:
                    continue
                curvature += slope_mw * rate * rate
            if at < corner:
                corner, step, step_rate = at, -1, 0.0
        elif at < corner or (at == corner and rate > step_rate):  # the steadiest pivot of a tie
            corner, step, step_rate = at, i, rate
    return curvature, corner, step
