"""The two markets that vehicles can charge in. Arrays are [slice, channel]."""

from abc import ABC, abstractmethod

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_env.equilibrium import Elastic, Equilibrium
from prosumer_env.findings import Findings, Variable, Variables
from prosumer_env.simulation import Market
from prosumer_env.studies.network.exogenous import ExogenousInputs, WholeFiles, households_of
from prosumer_env.studies.network.fields import GridFields, Residents
from prosumer_env.studies.network.market import BINDING, CycleMarket, HourlyMarket
from prosumer_env.studies.network.variables import by_bus, grid_axes
from prosumer_env.studies.vehicles.fields import Dispatch, chosen
from prosumer_grids import Clearings
from prosumer_grids.dispatch import RobustDispatch, rule_price


class ChargingMarket(ABC):
    """The interface through which the vehicle study uses any of its markets."""

    channels: int
    base_prices: Array
    """The prices in $/MWh when vehicles charge on arrival, as [slice, channel]."""

    @abstractmethod
    def clear(self, charging_mw: Array, elastic: Elastic | None) -> Array:
        """Return the day's prices in $/MWh at this charging, for one round of the solver."""

    @abstractmethod
    def live(self, equilibrium: Equilibrium) -> Market:
        """Return the market that prices each step of a simulation."""

    @abstractmethod
    def axes(self) -> Variables: ...

    @abstractmethod
    def describe_equilibrium(self, equilibrium: Equilibrium) -> Findings: ...

    @abstractmethod
    def describe_day(self, prices: Array, charging_mw: Array) -> Findings:
        """Describe a simulation's mean day, given its prices and its charging."""


class PriceRuleMarket(ChargingMarket):
    """The paper's market of one bus, in which an operator prices departures from a target.

    Dispatch turns the fleet's charging into a target for one vehicle. A rule then sets the price
    above or below the marginal cost, as charging is above or below that target.
    """

    channels = 1

    def __init__(
        self, fields: Dispatch, mw_per_kwh: float, sd_kwh: Array, on_arrival_mw: Array
    ) -> None:
        self._fields, self._mw_per_kwh = fields, mw_per_kwh
        self._cost = np.array(fields.marginal_cost)
        barred = chosen("barred", fields.barred, len(sd_kwh))
        self._robust = RobustDispatch(self._cost, sd_kwh, barred, fields.risk)
        # The loop starts as the paper's does, with all charging planned in the last cheapest slice.
        cheapest = len(sd_kwh) - 1 - self._cost[::-1].argmin()
        first_target = (np.arange(len(sd_kwh)) == cheapest) * self._per_vehicle(on_arrival_mw).sum()
        self.base_prices = self._price(on_arrival_mw, first_target)

    def clear(self, charging_mw: Array, elastic: Elastic | None) -> Array:
        prices = self._price(charging_mw, self._target(charging_mw))
        if elastic is None:
            return prices
        price_per_mw = self._cost * self._fields.price_slope / self._mw_per_kwh
        give = elastic.slope_mw * price_per_mw[:, None]
        return (prices + give * elastic.price) / (1 + give)

    def live(self, equilibrium: Equilibrium) -> Market:
        target = self._target(equilibrium.demand_mw)

        def market(step: int, charging_mw: Array) -> Array:
            return self._price(charging_mw[None], target)[step % len(target)]

        return market

    def axes(self) -> Variables:
        return {"marginal_cost": Variable("hour", self._cost, "$/MWh", "Marginal cost of supply")}

    def describe_equilibrium(self, equilibrium: Equilibrium) -> Findings:
        prices, target = equilibrium.prices[:, 0], self._target(equilibrium.demand_mw)
        summary = {
            "price": prices.tolist(),
            "marginal_cost": self._cost.tolist(),
            "target": target.tolist(),
        }
        variables = {
            "equilibrium_price": Variable("hour", prices, "$/MWh", "Equilibrium price"),
            "target": Variable("hour", target, "kWh", "The operator's plan for one vehicle"),
        }
        return Findings(summary, variables)

    def describe_day(self, prices: Array, charging_mw: Array) -> Findings:
        cost = float(self._cost @ charging_mw[:, 0] * DAY_HOURS / len(prices))
        variables = {"price": Variable("hour", prices[:, 0], "$/MWh", "Price on the mean day")}
        return Findings({"price": prices[:, 0].tolist(), "generation_cost": cost}, variables)

    def _per_vehicle(self, charging_mw: Array) -> Array:
        return charging_mw[:, 0] / self._mw_per_kwh

    def _target(self, charging_mw: Array) -> Array:
        if self._fields.target_kwh:
            return np.array(self._fields.target_kwh)
        mean_kwh = self._per_vehicle(charging_mw)
        return self._robust.target(mean_kwh) if self._fields.robust else mean_kwh

    def _price(self, charging_mw: Array, target: Array) -> Array:
        mean_kwh = self._per_vehicle(charging_mw)
        return rule_price(self._cost, self._fields.price_slope, mean_kwh, target)[:, None]


class GridMarket(ChargingMarket):
    """A nodal market on a grid, at mean load and wind.

    Its dispatch takes the fleets' own charging as the target, so the price is the LMP.
    """

    def __init__(
        self, grid: GridFields, population: list[Residents], files: WholeFiles, on_arrival_mw: Array
    ) -> None:
        calm = Stream(0)  # At mean load and wind, nothing is drawn.
        homes = [households_of(residents, grid, 1.0, calm, files) for residents in population]
        mean_day = ExogenousInputs(grid, homes, calm, files).foreseen(None)
        self._fields, self._grid = grid, grid.network
        self._day, self._on_arrival_mw = CycleMarket(grid, mean_day), on_arrival_mw
        self.channels, self.base_prices = len(self._grid.buses), self._day.prices(on_arrival_mw)

    def clear(self, charging_mw: Array, elastic: Elastic | None) -> Array:
        return self._day.prices(charging_mw, elastic)

    def live(self, equilibrium: Equilibrium) -> Market:
        return HourlyMarket(self._fields, self._day.conditions.hour)

    def axes(self) -> Variables:
        prices, charging_mw = self.base_prices, self._on_arrival_mw.sum(axis=1)
        other_mw = self._day.conditions.load_mw.sum(axis=1)
        return grid_axes(self._grid) | {
            "lmp_on_arrival": Variable("hour bus", prices, "$/MWh", "Uncoordinated price"),
            "other_demand": Variable("hour", other_mw, "MW", "Load less solar"),
            "demand_on_arrival": Variable("hour", charging_mw, "MW", "Uncoordinated charging"),
        }

    def describe_equilibrium(self, equilibrium: Equilibrium) -> Findings:
        prices, charging_mw = equilibrium.prices, equilibrium.demand_mw
        hours = self._day.clearings(charging_mw, equilibrium.elastic)
        coordinated = self._totals(charging_mw, hours)
        on_arrival = self._totals(self._on_arrival_mw)
        summary = {f"{key}_on_arrival": value for key, value in on_arrival.items()} | coordinated
        summary["saving"] = on_arrival["generation_cost"] - coordinated["generation_cost"]
        shadow_prices = hours.shadow_price
        variables = {
            "equilibrium_lmp": Variable("hour bus", prices, "$/MWh", "Equilibrium price"),
            "equilibrium_shadow_price": Variable("hour line", shadow_prices, "$/MWh", "Of a limit"),
            "equilibrium_demand": Variable("hour", charging_mw.sum(axis=1), "MW", "Charging"),
        }
        return Findings({**summary, "lmp": by_bus(self._grid, prices)}, variables)

    def describe_day(self, prices: Array, charging_mw: Array) -> Findings:
        variables = {"lmp": Variable("hour bus", prices, "$/MWh", "Price on the mean day")}
        return Findings({**self._totals(charging_mw), "lmp": by_bus(self._grid, prices)}, variables)

    def _totals(self, charging_mw: Array, priced: Clearings | None = None) -> dict[str, float]:
        """Total the day's generation cost, peaks, largest ramp, congestion and shed load.

        The cost is that of exactly `charging_mw`. Congestion is taken from the `priced` clearings,
        if they are given.
        """
        hours = self._day.clearings(charging_mw)
        priced, demand_mw = priced or hours, self._day.conditions.load_mw + charging_mw
        net_mw = self._day.conditions.net_demand_mw() + charging_mw.sum(axis=1)
        return {
            "generation_cost": float(hours.cost.sum()),
            "net_peak_mw": float(net_mw.max()),
            "largest_ramp_mw": float((net_mw - np.roll(net_mw, 1)).max()),  # The day repeats.
            "peak_demand_mw": float(demand_mw.sum(axis=1).max()),
            "congestion_rent": float(np.vdot(priced.shadow_price, np.abs(priced.flow_mw))),
            "binding_line_hours": int((priced.shadow_price > BINDING).sum()),
            "shed_mwh": float(hours.shed_mw.sum()),
        }
