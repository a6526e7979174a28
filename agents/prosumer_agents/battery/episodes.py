"""Kernels for many short episodes side by side, whose prices and loads are read from tables.

Each battery fills a *slot*, and is at an hour of its own. An hour is `open_hour`, then the steps of
a `BatteryBank` and its accounts, and then `close_hour`.
"""

from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.departure import departing_step
from prosumer_agents.battery.physics import physics_of
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.table import HomeTable
from prosumer_agents.kernels import inner, lean_kernel

ROW, LOAD, FLEET, START, HOUR, END = range(6)
"""The rows of the array of slots: each one's home, load and fleet, and then its first hour, the
hour about to clear, and the hour at which it ends."""
BUY, SELL, CAPPED_SELL, LMP, WORTH = range(5)
"""The columns of `Tables.prices`. The worth is what reward shaping counts for stored energy."""
FIRST_CHARGE, LAST_CHARGE, EARNED = range(3)
"""The rows of the slots' totals: the charge as the episode and the hour began, and the profit."""
REWARD, PRICE, PROFIT, STORED, GAIN, POTENTIAL = range(6)
"""The rows of what an hour pays. The last two are totals: the profit, and the rise in worth."""


class Tables(NamedTuple):
    """All that is known of some homes before they act. A *fleet* is a population at one bus."""

    homes: HomeTable
    fleets: Array
    """The fleet of each row of `homes`."""
    prices: Array
    """The prices in $/MWh, as [fleet, hour, column]."""
    net_kw: Array
    """Load less solar, as [load, hour]."""
    load_features: Array
    """The features that follow the charge in an observation, as [load, hour, feature]."""
    fleet_features: Array
    """The features that come last in an observation, as [fleet, hour, feature]."""


@lean_kernel
def open_hour(
    batteries: Array,
    prices: Array,
    loads_kw: Array,
    slots: Array,
    departing: bool,
    actions: Array,
    steps: Array,
    net_kw: Array,
    buy: Array,
    sell: Array,
) -> bool:
    """Write each slot's step, net load and prices for its hour. Return False if an action is NaN.

    An action is a share of full power or, if `departing`, a departure from self-consumption. A slot
    whose episode has ended stays idle.
    """
    for bits in actions.view(np.int64):  # Kernels are compiled to assume that no float is NaN.
        if bits & 0x7FFF_FFFF_FFFF_FFFF > 0x7FF0_0000_0000_0000:
            return False
    for slot in range(len(actions)):
        battery, hour = batteries[slots[ROW, slot]], slots[HOUR, slot]
        action, rates = min(max(actions[slot], -1.0), 1.0), prices[slots[FLEET, slot], hour]
        net_kw[slot], buy[slot], sell[slot] = (
            loads_kw[slots[LOAD, slot], hour],
            rates[BUY],
            rates[SELL],
        )
        if hour == slots[END, slot]:
            steps[slot] = 0.0
        elif departing:
            net = net_kw[slot] / battery["capacity_kwh"]
            steps[slot] = departing_step(physics_of(battery), net, action)
        else:
            steps[slot] = action * (battery["power_kw"] / battery["capacity_kwh"])
    return True


@lean_kernel
def close_hour(
    batteries: Array,
    prices: Array,
    slots: Array,
    charge: Array,
    idle_bill: Array,
    saved: Array,
    wear: Array,
    totals: Array,
    charges: Array,
    paid: Array,
) -> None:
    """Write what the hour paid each slot that has not ended, and move that slot to its next hour.

    `charges` is a ring of the last week's charges, as [hour, slot].
    """
    for slot, level in enumerate(charge):
        hour, own = slots[HOUR, slot], prices[slots[FLEET, slot]]
        if hour == slots[END, slot]:
            paid[:, slot] = 0.0
            continue
        capacity_mwh, first = (
            batteries[slots[ROW, slot]]["capacity_kwh"] / 1000,
            totals[FIRST_CHARGE, slot],
        )
        profit, worth = saved[slot] - wear[slot], capacity_mwh * own[hour + 1, WORTH]
        totals[EARNED, slot] += profit
        paid[REWARD, slot], paid[PRICE, slot] = profit - idle_bill[slot], own[hour, LMP]
        paid[PROFIT, slot], paid[GAIN, slot] = profit, totals[EARNED, slot]
        paid[STORED, slot] = worth * (level - totals[LAST_CHARGE, slot])
        # In this form, a battery that has not moved shows no rounding error.
        paid[POTENTIAL, slot] = worth * (level - first)
        if first:
            drift = own[hour + 1, WORTH] - own[slots[START, slot], WORTH]
            paid[POTENTIAL, slot] += capacity_mwh * first * drift
        totals[LAST_CHARGE, slot] = charges[hour % WEEK_HOURS, slot] = level
        slots[HOUR, slot] = hour + 1


@lean_kernel
def observe_slots(
    load_features: Array, fleet_features: Array, slots: Array, charge: Array, observations: Array
) -> None:
    """Write each slot's observation for the hour that is about to clear."""
    for slot, observation in enumerate(observations):
        observation[0], hour = charge[slot], slots[HOUR, slot]
        _copy(load_features[slots[LOAD, slot], hour], observation[1:])
        _copy(fleet_features[slots[FLEET, slot], hour], observation[1 + load_features.shape[2] :])


@lean_kernel
def show_fleets(features: Array, fleets: Array, first: int, observations: Array) -> None:
    """Write features as [feature, market, fleet] into observations as [market, home, feature]."""
    for market in range(len(observations)):
        for home, fleet in enumerate(fleets):
            _copy(features[:, market, fleet], observations[market, home, first:])


@inner
def _copy(source: Array, target: Array) -> None:
    for column in range(len(source)):
        target[column] = source[column]
