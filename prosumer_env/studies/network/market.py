"""The nodal market, together with all the demand and supply that no price moves."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_agents.households import Households, NoisyProfile
from prosumer_env.equilibrium import Elastic
from prosumer_env.scenarios.profiles import hourly_shape
from prosumer_env.studies.network.fields import GridFields, Power, Residents
from prosumer_env.studies.network.shocks import ShockCalendar
from prosumer_grids import Clearing, NodalMarket


def households_of(
    residents: Residents, grid: GridFields, split: float, stream: Stream
) -> Households:
    """A population after `split`, with each bus's totals kept."""
    channels = grid.positions(residents.buses)
    agents_per_bus = residents.agents_per_bus(split)

    def profile(power: Power | None, name: str) -> NoisyProfile:
        power = power or Power(peak_kw=0.0)
        peak_kw = power.peak_kw * residents.agents / agents_per_bus
        return NoisyProfile(peak_kw * hourly_shape(power.profile), power.noise, stream.child(name))

    scale = np.broadcast_to(residents.scale, len(channels))
    load, solar = profile(residents.load, "load"), profile(residents.solar, "solar")
    return Households(channels, agents_per_bus, scale, load, solar)


class Surroundings:
    """The case's load, the wind farms and the households, by bus."""

    def __init__(self, grid: GridFields, households: Sequence[Households], stream: Stream) -> None:
        self.grid, self.households = grid, households
        self._case_mw = grid.network.load_mw * grid.load.scale
        self._case_shape = hourly_shape(grid.load.profile)
        self._farm_buses = grid.positions([farm.bus for farm in grid.wind])
        self._farms_mw = [farm.peak_mw * hourly_shape(farm.profile) for farm in grid.wind]
        self._wind_noise = np.array([farm.noise for farm in grid.wind])
        self._wind_stream = stream.child("wind")

    def hour(self, step: int, load_factor: float, wind_factor: float) -> tuple[Array, ...]:
        """One hour's load net of solar, its wind, and what may be curtailed, with noise."""
        case_mw = self._case_mw * self._case_shape[step % len(self._case_shape)] * load_factor
        farms_mw = np.array([farm[step % len(farm)] for farm in self._farms_mw]) * wind_factor
        farms_mw *= 1 + self._wind_noise * self._wind_stream.triangular(step, len(farms_mw))
        homes_mw = [homes.net_load_mw(step, load_factor) for homes in self.households]
        return self._by_bus(case_mw, farms_mw, homes_mw)

    def mean_hour(self, hour: int) -> tuple[Array, ...]:
        """The same for an hour of the mean day."""
        case_mw = self._case_mw * self._case_shape[hour::24].mean()
        farms_mw = np.array([farm[hour::24].mean() for farm in self._farms_mw])
        return self._by_bus(case_mw, farms_mw, [h.mean_day_mw()[hour] for h in self.households])

    def _by_bus(self, load_mw: Array, farms_mw: Array, homes_mw: list[Array]) -> tuple[Array, ...]:
        wind_mw = np.bincount(self._farm_buses, farms_mw, len(load_mw)).astype(float)
        curtailable_mw = wind_mw.copy()
        for homes, net_mw in zip(self.households, homes_mw, strict=True):
            load_mw[homes.channels] += net_mw
            curtailable_mw[homes.channels] -= np.minimum(net_mw, 0)
        return load_mw, wind_mw, curtailable_mw


class MeanDay:
    """The market at mean load and wind. Arrays are [hour, bus]."""

    def __init__(self, surroundings: Surroundings) -> None:
        grid = surroundings.grid
        self._market = NodalMarket(grid.network, grid.lost_load_price)
        hours = [surroundings.mean_hour(hour) for hour in range(24)]
        self.load_mw, self._wind_mw, self._curtailable_mw = map(np.array, zip(*hours, strict=True))

    @cached_property
    def base_prices(self) -> Array:
        return self.prices(np.zeros_like(self.load_mw))

    def clearings(self, flexible_mw: Array, elastic: Elastic | None = None) -> list[Clearing]:
        self._market.reset()  # No answer may depend on what was asked before.
        demand_mw = self.load_mw - self._wind_mw + flexible_mw
        bids = zip(*elastic, strict=True) if elastic else [None] * 24
        hours = zip(demand_mw, self._curtailable_mw, bids, strict=True)
        return [self._market.clear(mw, free_mw, elastic=bid) for mw, free_mw, bid in hours]

    def prices(self, flexible_mw: Array, elastic: Elastic | None = None) -> Array:
        return np.array([hour.lmp for hour in self.clearings(flexible_mw, elastic)])


class HourlyMarket:
    """The market of a simulation. It remembers its latest hour, for the gauges."""

    latest: Clearing
    load_mw: Array
    """Load less solar, plus the flexible demand, by bus."""

    def __init__(self, surroundings: Surroundings, shocks: ShockCalendar | None) -> None:
        self._surroundings, self._shocks = surroundings, shocks
        self._engine = _engine(surroundings.grid)

    def __call__(self, step: int, flexible_mw: Array) -> Array:
        if step % 24 == 0:
            self._engine.reset()  # So a run resumed at midnight matches an unbroken one exactly.
        if self._shocks:
            factors = self._shocks.factor("load", step), self._shocks.factor("wind", step)
            load_mw, wind_mw, curtailable_mw = self._surroundings.hour(step, *factors)
        else:
            load_mw, wind_mw, curtailable_mw = self._surroundings.mean_hour(step % 24)
        self.load_mw = load_mw + flexible_mw
        self.latest = self._engine.clear(self.load_mw - wind_mw, curtailable_mw)
        return self.latest.lmp


def _engine(grid: GridFields) -> Any:
    if grid.engine == "pandapower":
        from prosumer_grids.crosscheck import PandapowerMarket

        return PandapowerMarket(grid.network, grid.lost_load_price)
    return NodalMarket(grid.network, grid.lost_load_price)
