"""What the devices do to the power system: its peaks, its emissions, and who gains."""

from collections.abc import Iterable, Sequence

import numpy as np

from prosumer_agents.battery.sessions import cut
from prosumer_agents.calendar import DAY_HOURS, ONE_DAY
from prosumer_agents.contracts import Array
from prosumer_env.errors import warn
from prosumer_env.findings import Facts, Variable, Variables
from prosumer_env.studies.network.exogenous import Conditions
from prosumer_env.studies.network.market import CycleMarket
from prosumer_env.studies.prosumers.model import Model
from prosumer_grids import Clearings

_SLIGHT_MW = 1e-6


def describe_peaks(market: CycleMarket, storage_mw: Array) -> dict[str, float]:
    """Report the peaks and the ramp with the devices' draw, as [hour, bus], and with them idle.

    The gross peak is what the wires must carry. The net peak is what plants must meet.
    """
    idle_mw, conditions = market.idle_mw.sum(axis=1), market.conditions
    draw_mw, gross_mw = storage_mw.sum(axis=1) - idle_mw, conditions.load_mw.sum(axis=1) + idle_mw
    net_mw = conditions.net_demand_mw() + idle_mw
    found = {
        "peak_demand_mw": (gross_mw + draw_mw).max(),
        "peak_without_storage_mw": gross_mw.max(),
        "peak_rise_mw": (gross_mw + draw_mw).max() - gross_mw.max(),
        "net_peak_mw": (net_mw + draw_mw).max(),
        "net_peak_without_storage_mw": net_mw.max(),
        "net_peak_rise_mw": (net_mw + draw_mw).max() - net_mw.max(),
        "largest_ramp_mw": np.diff(net_mw + draw_mw).max(),
        "largest_ramp_without_storage_mw": np.diff(net_mw).max(),
    }
    return {key: float(mw) for key, mw in found.items()}


def describe_emissions(model: Model, market: CycleMarket, output_mw: Array) -> Facts:
    """Report a mean day's CO₂ from the plants' output in the market's hours, as [hour, plant]."""
    if (rates := model.scenario.network.co2_t_per_mwh) is None:
        return {"daily_co2_t": None, "daily_co2_change_t": None}
    idle, available_mw = market.idle, market.conditions.available_mw
    change_mw = output_mw - model.plants.output_mw(idle.lmp, idle.generation_mw, available_mw)
    return {
        "daily_co2_t": ONE_DAY.daily(output_mw @ rates),
        "daily_co2_change_t": ONE_DAY.daily(change_mw @ rates),
    }


def hourly_variables(
    model: Model, dimension: str, conditions: Conditions, output_mw: Array, draws_mw: Array
) -> Variables:
    """Lay out the plants' output, the net demand, and the draws, given as [owners, hour]."""
    names = [group.name for group in model.scenario.residents]
    by_name = np.zeros((len(output_mw), len(names)))
    by_name[:, [names.index(each.fields.name) for each in model.owners]] = np.transpose(draws_mw)
    net_mw = conditions.net_demand_mw() + by_name.sum(axis=1)
    return {
        "plant_output": Variable(f"{dimension} plant", output_mw, "MW", "Each plant's output"),
        "population_draw": Variable(f"{dimension} population", by_name, "MW", "Its devices' draw"),
        "net_demand": Variable(dimension, net_mw, "MW", "Demand less the sun and wind available"),
    }


def daily_gains(
    market: CycleMarket,
    hours: Clearings,
    lmp: Array,
    storage_mw: Array,
    bills: Sequence[float],
    stored: float = 0.0,
) -> Facts:
    """Find who gets a mean day's saving, in dollars. Each part is a change from idle devices.

    Parameters
    ----------
    hours, lmp, storage_mw
        The dispatch, the prices that are paid and the devices' draw, in the market's hours.
    bills
        What all the homes pay on a mean day: with idle devices at the prices that those make, and
        as it is.
    stored
        What a mean day's saving counts for the change in stored energy.
    """
    homes_mw, idle = market.conditions.homes_mw, market.idle
    before, after = market.surpluses(idle, idle.lmp), market.surpluses(hours, lmp)
    others = {name: ONE_DAY.daily(after[name] - before[name]) for name in after}
    energy = ONE_DAY.daily(
        (lmp * (homes_mw + storage_mw) - idle.lmp * (homes_mw + market.idle_mw)).sum(axis=1)
    )
    # The congestion rent is what is left when everybody has paid, or been paid, at their own bus.
    rent = ONE_DAY.daily(market.saving(hours)) + energy - sum(others.values())
    paid = bills[1] - bills[0]
    return {"homes": stored - paid, "retailers": paid - energy, **others, "lines": rent}


def describe_vehicles(model: Model, first_hour: int, shortfalls: Iterable[float]) -> Facts:
    """Report the sessions' energy on a mean day from an hour on, and what they did not get.

    `shortfalls` has each population's that has vehicles, as a mean share of nominal capacity.
    """
    hours, energy_mwh, short_mwh = model.calendar.steps - first_hour, 0.0, 0.0
    parked = [(each, each.parking) for each in model.owners if each.parking]
    for (owners, parking), short in zip(parked, shortfalls, strict=True):
        full_mwh = owners.count * owners.battery.capacity_kwh / 1000
        energy = cut(parking.sessions, first_hour, np.inf)["energy"].sum() / parking.vehicles
        energy_mwh += full_mwh * energy
        short_mwh += full_mwh * short
    found = {"daily_vehicle_mwh": DAY_HOURS * energy_mwh / hours}
    found["vehicle_shortfall_mwh"] = round(short_mwh, 6) + 0.0  # Rounding may leave -0.0.
    return {key: float(mwh) for key, mwh in found.items() if parked}


def warn_of_shedding(market: CycleMarket) -> bool:
    """Warn if load is shed while the devices are idle, and return whether it is."""
    if (shed_mw := market.idle.shed_mw).max() > _SLIGHT_MW:
        warn(
            f"With idle devices this grid sheds {shed_mw.sum():,.4g} MWh of load, in "
            f"{(shed_mw > _SLIGHT_MW).sum():,} of {len(shed_mw):,} hours. Savings and bills count "
            "that at grid.lost_load_price, which may outweigh all else. Add capacity, or lower the "
            "load, unless that is meant."
        )
    return bool(shed_mw.max() > _SLIGHT_MW)
