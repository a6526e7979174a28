"""Homes that take recorded prices, each at an hour of its own, stepped in one kernel."""

from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.behind_meter import highest_step, step_cost
from prosumer_agents.battery.departure import departing_step
from prosumer_agents.battery.physics import Physics, draw, feasible
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import NO_TOP, reading
from prosumer_agents.kernels import inner, lean_kernel

HOME, START, HOUR, END = range(4)
"""The columns of a place: its home, its first hour, the hour about to clear, and its end."""
LAW, FLEET, LOAD = range(3)
"""The columns of `Tables.homes`."""
FLOOR, TOP, CAPACITY_MWH, FULL_POWER, HOURLY_CHARGE = range(5)
"""The columns of `Tables.terms`. The meter's limits and full power are in shares of capacity."""
BUY, SELL, CAPPED_SELL, LMP, WORTH = range(5)
"""The columns of `Tables.prices`. The worth is what shaping counts for stored energy."""
CHARGE, FIRST_CHARGE, EARNED = range(3)
"""The columns of a place's state."""
REWARD, PRICE, PROFIT, STORED, GAIN, POTENTIAL = range(6)
"""The rows of what a step pays. The last two are totals: the profit, and the rise in worth."""


class Tables(NamedTuple):
    """All that is known of the homes before they act. A *fleet* is a population at one bus."""

    homes: Array
    """Each home's row in the others."""
    terms: Array
    """By law."""
    prices: Array
    """As [fleet, hour, column], in $/MWh."""
    net: Array
    """As [load, hour], in shares of capacity."""
    load_features: Array
    """As [load, hour, feature]. In an observation they follow the charge."""
    fleet_features: Array
    """As [fleet, hour, feature]. They come last."""


@lean_kernel
def observe_places(tables: Tables, places: Array, state: Array, observations: Array) -> None:
    own = tables.load_features.shape[2]
    for index in range(len(places)):
        home, hour = tables.homes[places[index, HOME]], places[index, HOUR]
        observations[index, 0] = state[index, CHARGE]
        _copy(tables.load_features[home[LOAD], hour], observations[index, 1:])
        _copy(tables.fleet_features[home[FLEET], hour], observations[index, 1 + own :])


@lean_kernel
def step_places(
    laws: tuple[Physics, ...],
    tables: Tables,
    departing: bool,
    places: Array,
    state: Array,
    charges: Array,
    actions: Array,
    live: Array,
    paid: Array,
    observations: Array,
) -> bool:
    """Move every place that has not ended through one hour, unless an action is NaN.

    `charges` is a ring of the last week's charges, as [hour, place]. If `live` has rows, they are
    each place's prices for this hour, and stand for the table's.
    """
    for bits in actions.view(np.int64):  # Kernels are compiled to assume that no float is NaN.
        if bits & 0x7FFF_FFFF_FFFF_FFFF > 0x7FF0_0000_0000_0000:
            return False
    for index in range(len(places)):
        home, hour, end = tables.homes[places[index, HOME]], places[index, HOUR], places[index, END]
        if hour == end:
            paid[:, index] = 0.0
            continue
        physics, terms = laws[home[LAW]], tables.terms[home[LAW]]
        prices, net = tables.prices[home[FLEET]], tables.net[home[LOAD], hour]
        before, rates = state[index, CHARGE], live[index] if len(live) else prices[hour]
        wanted = _wanted(physics, departing, terms[FULL_POWER], terms[TOP], net, actions[index])
        step = feasible(physics, before, wanted)
        meter = rates[BUY], rates[SELL], net, terms[FLOOR]
        bill, size = step_cost(physics, *meter, step), terms[CAPACITY_MWH]
        profit = size * (step_cost(physics, *meter, 0.0) - bill) * (step != 0)
        charge, worth = min(before + step, 1.0), size * prices[hour + 1, WORTH]
        places[index, HOUR], state[index, CHARGE] = hour + 1, charge
        charges[hour % WEEK_HOURS, index] = charge
        state[index, EARNED] += profit
        paid[REWARD, index] = -size * bill - terms[HOURLY_CHARGE]
        paid[PRICE, index], paid[PROFIT, index] = rates[LMP], profit
        paid[STORED, index], paid[GAIN, index] = worth * (charge - before), state[index, EARNED]
        # In this form, a battery that has not moved shows no rounding error.
        first = state[index, FIRST_CHARGE]
        paid[POTENTIAL, index] = worth * (charge - first)
        if first:
            drift = prices[hour + 1, WORTH] - prices[places[index, START], WORTH]
            paid[POTENTIAL, index] += size * first * drift
    observe_places(tables, places, state, observations)
    return True


@lean_kernel
def read_places(
    laws: tuple[Physics, ...],
    tables: Tables,
    departing: bool,
    places: Array,
    state: Array,
    actions: Array,
    readings: Array,
) -> None:
    """What each meter will read under these actions, and would with no battery. Nothing moves."""
    for index in range(len(places)):
        home = tables.homes[places[index, HOME]]
        physics, terms = laws[home[LAW]], tables.terms[home[LAW]]
        net = tables.net[home[LOAD], places[index, HOUR]]
        wanted = _wanted(physics, departing, terms[FULL_POWER], terms[TOP], net, actions[index])
        step = feasible(physics, state[index, CHARGE], wanted)
        readings[0, index] = reading(net + draw(physics, step), terms[FLOOR])
        readings[1, index] = reading(net, terms[FLOOR])


@lean_kernel
def show_fleets(features: Array, fleets: Array, first: int, observations: Array) -> None:
    """Write features as [feature, market, fleet] into observations as [market, home, feature]."""
    for market in range(len(observations)):
        for home, fleet in enumerate(fleets):
            _copy(features[:, market, fleet], observations[market, home, first:])


@inner
def _wanted(
    physics: Physics, departing: bool, power: float, top: float, net: float, action: float
) -> float:
    action = min(max(action, -1.0), 1.0)
    wanted = departing_step(physics, net, action) if departing else action * power
    return min(wanted, highest_step(physics, net, top)) if top < NO_TOP else wanted


@inner
def _copy(source: Array, target: Array) -> None:
    for column in range(len(source)):
        target[column] = source[column]
