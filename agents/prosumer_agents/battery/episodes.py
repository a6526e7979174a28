"""Kernels for many short episodes side by side, whose prices and loads are read from tables.

Each battery fills a *slot*, and is at an hour of its own. An hour is `open_hour`, then the steps of
a `BatteryBank` and its accounts, and then `close_hour`.
"""

from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.departure import departing_step
from prosumer_agents.battery.physics import physics_of
from prosumer_agents.battery.step import step_batteries
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.accounts import price_step
from prosumer_agents.homes.table import HomeTable
from prosumer_agents.kernels import inner, kernel, lean_kernel

SLOT = np.dtype(
    [(name, np.int64) for name in ("row", "load", "fleet", "start", "hour", "end")]
    + [(name, np.float64) for name in ("first_charge", "last_charge", "earned")]
)
"""The state of one battery's episode.

row, load, fleet            Its home's places in the tables
start, hour, end            Its first hour, the hour about to clear, and the hour at which it ends
first_charge, last_charge   Its charge as the episode began, and as this hour did
earned                      Its profit so far, in dollars
"""
BUY, SELL, CAPPED_SELL, LMP, WORTH = range(5)
"""The columns of `Tables.prices`. The worth is what reward shaping counts for stored energy."""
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


@kernel
def play_hour(
    homes: Array,
    batteries: Array,
    prices: Array,
    loads_kw: Array,
    of_loads: Array,
    of_fleets: Array,
    slots: Array,
    departing: bool,
    actions: Array,
    charge: Array,
    charges: Array,
    paid: Array,
    observations: Array,
) -> bool:
    """Take a whole hour at the tables' prices, under hourly tariffs. Return False as `open_hour`.

    It makes one call of the five that follow. For a lone home, calls take longer than the work.
    """
    work, rows = np.empty((9, len(slots))), slots["row"]
    steps, net_kw, buy, sell, draw_kw = work[0], work[1], work[2], work[3], work[4]
    wear, demand_mw, idle_bill, saved = work[5], work[6], work[7], work[8]
    if not open_hour(
        batteries, prices, loads_kw, slots, departing, actions, steps, net_kw, buy, sell
    ):
        return False
    step_batteries(homes, batteries, rows, steps, net_kw, charge, draw_kw, wear, demand_mw)
    price_step(homes, rows, buy, sell, net_kw, draw_kw, idle_bill, saved)
    close_hour(batteries, prices, slots, charge, idle_bill, saved, wear, charges, paid)
    observe_slots(of_loads, of_fleets, slots, observations)
    return True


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
    for index, slot in enumerate(slots):
        battery, hour = batteries[slot["row"]], slot["hour"]
        action, rates = min(max(actions[index], -1.0), 1.0), prices[slot["fleet"], hour]
        net_kw[index] = loads_kw[slot["load"], hour]
        buy[index], sell[index] = rates[BUY], rates[SELL]
        if hour == slot["end"]:
            steps[index] = 0.0
        elif departing:
            net = net_kw[index] / battery["capacity_kwh"]
            steps[index] = departing_step(physics_of(battery), net, action)
        else:
            steps[index] = action * (battery["power_kw"] / battery["capacity_kwh"])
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
    charges: Array,
    paid: Array,
) -> None:
    """Write what the hour paid each slot that has not ended, and move that slot to its next hour.

    `charges` is a ring of the last week's charges, as [hour, slot].
    """
    for index, slot in enumerate(slots):
        hour, own, level = slot["hour"], prices[slot["fleet"]], charge[index]
        if hour == slot["end"]:
            paid[:, index] = 0.0
            continue
        capacity_mwh, first = batteries[slot["row"]]["capacity_kwh"] / 1000, slot["first_charge"]
        profit, worth = saved[index] - wear[index], capacity_mwh * own[hour + 1, WORTH]
        slot["earned"] += profit
        paid[REWARD, index], paid[PRICE, index] = profit - idle_bill[index], own[hour, LMP]
        paid[PROFIT, index], paid[GAIN, index] = profit, slot["earned"]
        paid[STORED, index] = worth * (level - slot["last_charge"])
        # In this form, a battery that has not moved shows no rounding error.
        paid[POTENTIAL, index] = worth * (level - first)
        if first:
            drift = own[hour + 1, WORTH] - own[slot["start"], WORTH]
            paid[POTENTIAL, index] += capacity_mwh * first * drift
        slot["hour"], slot["last_charge"] = hour + 1, level
        charges[np.uint64(hour) % np.uint64(WEEK_HOURS), index] = level


@lean_kernel
def observe_slots(of_loads: Array, of_fleets: Array, slots: Array, observations: Array) -> None:
    """Write each slot's observation for its coming hour, from the two tables of features."""
    for index, slot in enumerate(slots):
        seen, hour = observations[index], slot["hour"]
        seen[0] = slot["last_charge"]
        _copy(of_loads[slot["load"], hour], seen[1:])
        _copy(of_fleets[slot["fleet"], hour], seen[1 + of_loads.shape[2] :])


@lean_kernel
def show_fleets(features: Array, fleets: Array, first: int, observations: Array) -> None:
    """Write features as [feature, fleet] into observations as [home, feature]."""
    for home, fleet in enumerate(fleets):
        _copy(features[:, fleet], observations[home, first:])


@inner
def _copy(source: Array, target: Array) -> None:
    for column in range(len(source)):
        target[column] = source[column]
