"""All the demand and supply that no price moves."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, ONE_DAY
from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_agents.homes.households import Households, NoisyProfile
from prosumer_env.scenarios.clocks import in_zone
from prosumer_env.scenarios.profiles import Profile, TableFile, hourly_shape
from prosumer_env.studies.network.fields import Farm, GridFields, Power, Residents
from prosumer_env.studies.network.shocks import ShockCalendar


class Cycles(Protocol):
    """Gives profiles and files as hourly cycles of whole days, as `AlignedSeries` does."""

    def shape(self, profile: Profile) -> Array: ...

    def table(self, file: TableFile) -> dict[str, Array]: ...


class WholeFiles(NamedTuple):
    """The `Cycles` of a study that takes only each file's mean day, and so needs no dates."""

    timezone: str | None
    """The zone whose standard time the days keep, or None for each file's own clock."""

    def shape(self, profile: Profile) -> Array:
        return hourly_shape(profile, self.timezone)

    def table(self, file: TableFile) -> dict[str, Array]:
        moved = {name: in_zone(series, self.timezone)[0] for name, series in file.read().items()}
        return {name: ONE_DAY.mean_day(s.whole_days().ravel()) for name, s in moved.items()}


class Conditions(NamedTuple):
    """The load and the weather of one hour by bus, or of many as [hour, bus]."""

    load_mw: Array
    """The load, less the homes' solar."""
    farms_mw: Array
    """What the wind and solar farms offer."""
    curtailable_mw: Array
    """What the market may curtail: the farms' output, and the homes' exports."""
    homes_mw: Array
    """The part of `load_mw` that the populations' meters read."""
    available_mw: Array | None
    """The capacity of each generator that `grid.availability` names."""
    curves: Array | None = None
    """In a history, the rows of `RevealedMarket` that stand in for the plants."""

    @property
    def supply(self) -> dict[str, Any]:
        """What the market needs to know of its supply in these hours, as keyword arguments."""
        return (
            {"available_mw": self.available_mw} if self.curves is None else {"curves": self.curves}
        )

    def net_demand_mw(self) -> Array:
        """Find the whole grid's load, less all that the weather offers."""
        offered_mw = 0 if self.available_mw is None else self.available_mw.sum(axis=-1)
        return (self.load_mw - self.farms_mw).sum(axis=-1) - offered_mw

    def hour(self, step: int | Array | None) -> "Conditions":
        """Pick one or several hours out of many, which repeat. None gives their mean day."""
        return Conditions._make(None if part is None else _at(part, step) for part in self)

    def with_farms(self, farms_mw: Array) -> "Conditions":
        """Give the same hours under other weather."""
        curtailable_mw = np.maximum(self.curtailable_mw - self.farms_mw, 0) + farms_mw
        return self._replace(farms_mw=farms_mw, curtailable_mw=curtailable_mw)

    @classmethod
    def joined(cls, spans: Sequence["Conditions"]) -> "Conditions":
        """Put the conditions of some spans of hours end to end."""
        parts = zip(*spans, strict=True)
        return cls._make(None if part[0] is None else np.concatenate(part) for part in parts)


def households_of(
    residents: Residents, grid: GridFields, split: float, stream: Stream, cycles: Cycles
) -> Households:
    """Make a population of identical homes after `split`, with each bus's totals kept."""
    channels = grid.positions(residents.buses)
    agents_per_bus = residents.agents_per_bus(split)

    def profile(power: Power | None, name: str) -> NoisyProfile:
        power = power or Power(peak_kw=0.0)
        peak_kw = power.peak_kw * residents.agents / agents_per_bus
        mean_kw = peak_kw * cycles.shape(power.profile)[:, None]
        return NoisyProfile(mean_kw, power.noise, stream.child(name))

    scale = np.broadcast_to(residents.scale, len(channels))
    load, solar = profile(residents.load, "load"), profile(residents.solar, "solar")
    return Households(channels, agents_per_bus, scale, load, solar)


class _Farms:
    """The wind farms, or the solar farms."""

    def __init__(
        self, farms: Sequence[Farm], grid: GridFields, cycles: Cycles, stream: Stream
    ) -> None:
        self._cycles_mw = [farm.peak_mw * cycles.shape(farm.profile) for farm in farms]
        self._noise, self._stream = np.array([farm.noise for farm in farms]), stream
        self._at_bus = np.equal.outer(
            grid.positions([farm.bus for farm in farms]), np.arange(len(grid.network.buses))
        ).astype(float)

    def occurred_mw(self, steps: Array, factors: Array | float) -> Array:
        each_mw = self._each_mw(steps) * factors
        if self._noise.any():
            draws = [self._stream.triangular(step, len(self._noise)) for step in steps.tolist()]
            each_mw *= 1 + self._noise * np.array(draws)
        return each_mw @ self._at_bus

    def foreseen_mw(self, steps: Array | None) -> Array:
        return self._each_mw(steps) @ self._at_bus

    def _each_mw(self, steps: Array | None) -> Array:
        hours = ONE_DAY.steps if steps is None else len(steps)
        return np.reshape([_at(cycle, steps) for cycle in self._cycles_mw], (-1, hours)).T


class ExogenousInputs:
    """What no price moves: the case's load, the farms, the homes and the plants' availability."""

    def __init__(
        self, grid: GridFields, households: Sequence[Households], stream: Stream, cycles: Cycles
    ) -> None:
        self.grid, self.households = grid, households
        files = grid.load_shares()
        self._loads = [(_side_by_side(cycles, file), shares) for file, shares in files]
        """Cycles as [hour, column], each with the MW that a unit of a column puts on each bus."""
        from_file = sum((shares.sum(axis=0) for _, shares in files), np.zeros(1)) != 0
        case_mw = grid.network.load_mw * grid.load.scale * ~from_file
        self._loads.append((cycles.shape(grid.load.profile)[:, None], case_mw[None]))
        self._wind = _Farms(grid.wind, grid, cycles, stream.child("wind"))
        self._solar = _Farms(grid.solar, grid, cycles, stream.child("solar"))
        self._available = [np.maximum(_side_by_side(cycles, each), 0) for each in grid.availability]
        self._days: dict[tuple[int, ShockCalendar], Conditions] = {}

    def hour(self, step: int, shocks: ShockCalendar) -> Conditions:
        """Give one hour as it occurs, with its noise and its shocks."""
        return self._day(step // DAY_HOURS, shocks).hour(step)

    def occurred(self, steps: range, shocks: ShockCalendar) -> Conditions:
        """Give many hours as they occur, with their noise and their shocks."""
        first, last = steps[0] // DAY_HOURS, steps[-1] // DAY_HOURS
        days = [self._day(day, shocks) for day in range(first, last + 1)]
        return Conditions.joined(days).hour(np.array(steps) - DAY_HOURS * first)

    def foreseen(self, steps: Array | None) -> Conditions:
        """Give these steps with neither noise nor shocks or, for None, the mean day."""
        homes_mw = [homes.foreseen_mw(steps) for homes in self.households]
        return self._conditions(steps, 1.0, self.weather_mw(steps).sum(axis=0), homes_mw)

    def weather_mw(self, steps: Array | None, shocks: ShockCalendar | None = None) -> Array:
        """Give the wind and the sun as [2, hour, bus]: as foreseen, or with noise and shocks."""
        if shocks is None or steps is None:
            return np.array([self._wind.foreseen_mw(steps), self._solar.foreseen_mw(steps)])
        wind = shocks.factors["wind"][steps, None]
        return np.array([self._wind.occurred_mw(steps, wind), self._solar.occurred_mw(steps, 1)])

    def _day(self, day: int, shocks: ShockCalendar) -> Conditions:
        """Give a day as it occurs. It is kept, since every kind of agent and score needs it."""
        if (day, shocks) in self._days:
            return self._days[day, shocks]
        steps = DAY_HOURS * day + np.arange(DAY_HOURS)
        load, farms_mw = shocks.factors["load"][steps], self.weather_mw(steps, shocks).sum(axis=0)
        homes_mw = [homes.metered_mw(steps) for homes in self.households]
        self._days[day, shocks] = self._conditions(steps, load[:, None], farms_mw, homes_mw)
        return self._days[day, shocks]

    def _conditions(
        self,
        steps: Array | None,
        load_factor: Array | float,
        farms_mw: Array,
        homes_mw: list[Array],
    ) -> Conditions:
        parts = [_at(cycle, steps) @ shares for cycle, shares in self._loads]
        load_mw, curtailable_mw = sum(parts[1:], parts[0]) * load_factor, farms_mw.copy()
        metered_mw = np.zeros_like(load_mw)
        for homes, net_mw in zip(self.households, homes_mw, strict=True):
            metered_mw[..., homes.channels] += net_mw
            load_mw[..., homes.channels] += net_mw
            curtailable_mw[..., homes.channels] -= np.minimum(net_mw, 0)
        return Conditions(load_mw, farms_mw, curtailable_mw, metered_mw, self._available_mw(steps))

    def _available_mw(self, steps: Array | None) -> Array | None:
        parts = [_at(cycle, steps) for cycle in self._available]
        return np.concatenate(parts, axis=-1) if parts else None


def _side_by_side(cycles: Cycles, file: TableFile) -> Array:
    return np.column_stack(list(cycles.table(file).values()))


def _at(cycle: Array, steps: int | Array | None) -> Array:
    return ONE_DAY.mean_day(cycle) if steps is None else cycle[steps % len(cycle)]
