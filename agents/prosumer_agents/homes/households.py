"""Load and rooftop solar: what agents consume and produce whatever the price."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, ONE_DAY, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_agents.homes.meter import WHOLESALE, Tariff, floor_of, reading
from prosumer_agents.homes.usual import usual

_SAMPLES = 16
_QUANTILES = (np.arange(64) + 0.5) / 64
_TRIANGULAR = np.sign(_QUANTILES - 0.5) * (1 - np.sqrt(1 - np.abs(2 * _QUANTILES - 1)))


@dataclass(frozen=True)
class NoisyProfile:
    """Each home's power, as a cycle of [hour, home], times each agent's own triangular draw."""

    mean_kw: Array
    noise: float
    stream: Stream
    before_kw: Array | None = None
    """The week before the run, as `usual` takes it. None stands for a day that repeats."""

    def usual_on(self, days: range) -> Self:
        """With these days' usual values as its cycle."""
        if self.before_kw is None:
            return self
        return replace(self, mean_kw=usual(self.before_kw, self.mean_kw, days), before_kw=None)

    def week_before(self, day: int) -> Self:
        """With the week before a day as its cycle. The usual day stands in for any missing."""
        if self.before_kw is None or len(self.before_kw) == DAY_HOURS:
            return self
        hours = DAY_HOURS * day + np.arange(-WEEK_HOURS, 0)
        week_kw = np.r_[self.before_kw[hours[hours < 0]], self.at(hours[hours >= 0])]
        usual_kw = self.usual_on(range(day, day + 1)).at(hours)
        return replace(self, mean_kw=np.where(np.isnan(week_kw), usual_kw, week_kw), before_kw=None)

    def changed(self, change: Callable[[Array], Array]) -> Self:
        """With its powers changed, in the run and before it."""
        before_kw = None if self.before_kw is None else change(self.before_kw)
        return replace(self, mean_kw=change(self.mean_kw), before_kw=before_kw)

    def at(self, steps: int | Array) -> Array:
        return self.mean_kw[steps % len(self.mean_kw)]

    def by_agent_kw(self, step: int, buses: int, per_home: int) -> Array:
        """Each agent's power in kW, as [bus, home, agent] or a shape that broadcasts to it."""
        mean_kw = self.at(step)[None, :, None]
        if not (self.noise and mean_kw.any()):
            return mean_kw
        draws = self.stream.triangular(step, buses * mean_kw.size * per_home)
        return mean_kw * (1 + self.noise * draws.reshape(buses, -1, per_home))

    def by_home_kw(self, steps: Array, buses: int, per_home: int) -> Array:
        """The power in kW summed over each home's agents, as [hour, bus, home]."""
        total_kw = self.at(steps)[:, None] * per_home
        draws = np.zeros((len(steps), buses, total_kw.shape[2]))
        for hour in np.flatnonzero(total_kw.any(axis=2)) if self.noise else ():
            means = self.stream.triangular_means(int(steps[hour]), draws[0].size, per_home)
            draws[hour] = means.reshape(buses, -1)
        return total_kw * (1 + self.noise * draws)


@dataclass(frozen=True)
class Households:
    """One population's load, solar and tariff. Agents are ordered by bus, and then by home."""

    channels: Array
    agents_per_bus: int
    scale: Array
    load: NoisyProfile
    solar: NoisyProfile
    tariff: Tariff = WHOLESALE
    export_limit_kw: float | None = None
    import_limit_kw: float | None = None

    @property
    def homes(self) -> int:
        """How many different homes each bus has."""
        return int(self.load.mean_kw.shape[1])

    @property
    def per_home(self) -> int:
        return self.agents_per_bus // self.homes

    @cached_property
    def is_noisy(self) -> bool:
        return any(part.noise and part.mean_kw.any() for part in (self.load, self.solar))

    @property
    def floor_kw(self) -> float:
        return floor_of(self.export_limit_kw)

    @property
    def feels_own_load(self) -> bool:
        return self.tariff.feels_own_load(self.export_limit_kw, self.import_limit_kw)

    def usual_on(self, days: range) -> Self:
        """These homes as they are forecast, in a run that begins on the first of these days."""
        return replace(self, load=self.load.usual_on(days), solar=self.solar.usual_on(days))

    def week_before(self, day: int) -> Self:
        return replace(self, load=self.load.week_before(day), solar=self.solar.week_before(day))

    def first_agent(self) -> Self:
        """A copy that holds only the first agent, with the same random draws."""
        load, solar = (p.changed(lambda kw: kw[:, :1]) for p in (self.load, self.solar))
        return replace(
            self,
            agents_per_bus=1,
            load=load,
            solar=solar,
            channels=self.channels[:1],
            scale=self.scale[:1],
        )

    def net_load_kw(self, step: int, load_factor: float = 1.0) -> Array:
        """Each agent's load less its solar."""
        shape = len(self.channels), self.per_home
        load_kw = self.load.by_agent_kw(step, *shape) * load_factor
        net_kw = (load_kw - self.solar.by_agent_kw(step, *shape)) * self.scale[:, None, None]
        return np.broadcast_to(net_kw, (shape[0], self.homes, shape[1])).flatten()

    def metered_kw(self, step: int, load_factor: float = 1.0) -> Array:
        """What the meters read with no batteries, as [bus, part of its agents].

        A part is one agent where their noise and their meters set them apart, and else one home.
        """
        buses = len(self.channels)
        if self.is_noisy and self.feels_own_load:
            return reading(self.net_load_kw(step, load_factor), self.floor_kw).reshape(buses, -1)
        return self._by_home_kw(np.array([step]), np.array([load_factor]))[0]

    def metered_mw(self, steps: Array, load_factors: Array) -> Array:
        """The total of `metered_kw` in each of these steps, in MW, as [hour, bus]."""
        if self.is_noisy and self.feels_own_load:  # Many hours of every agent would fill memory.
            hours = map(self.metered_kw, steps.tolist(), load_factors)
            return np.array([read_kw.sum(axis=1) for read_kw in hours]) / 1000
        return self._by_home_kw(steps, load_factors).sum(axis=2) / 1000

    def _by_home_kw(self, steps: Array, load_factors: Array) -> Array:
        shape = len(self.channels), self.per_home
        load_kw = self.load.by_home_kw(steps, *shape) * load_factors[:, None, None]
        net_kw = (load_kw - self.solar.by_home_kw(steps, *shape)) * self.scale[:, None]
        return reading(net_kw, self.floor_kw * self.per_home)

    def foreseen_kw(self, steps: Array | None, load_factor: Array | float = 1.0) -> Array:
        """The net load that an equilibrium plans for, as [hour, bus, home, sample].

        For some steps of the run, that leaves noise out. For None it is the mean day, with a few
        equally likely samples of the noise wherever that matters.
        """
        if steps is not None:
            net_kw = self.load.at(steps) * np.reshape(load_factor, (-1, 1)) - self.solar.at(steps)
            samples_kw = net_kw[..., None]
        else:
            load_kw, solar_kw = (ONE_DAY.mean_day(p.mean_kw) for p in (self.load, self.solar))
            samples_kw = (load_kw - solar_kw)[..., None]
            if self.is_noisy and self.feels_own_load:
                samples_kw = samples_kw + _noise_kw(
                    load_kw * self.load.noise, solar_kw * self.solar.noise
                )
        return samples_kw[:, None] * self.scale[:, None, None]

    def foreseen_mw(self, steps: Array | None) -> Array:
        """The meters' expected total with no batteries, in MW, as [hour, bus]."""
        read_kw = reading(self.foreseen_kw(steps), self.floor_kw)
        return read_kw.mean(axis=3).sum(axis=2) * self.per_home / 1000


def _noise_kw(load_kw: Array, solar_kw: Array) -> Array:
    """The sum of two triangular draws of these half-widths, as the means of equal shares of it."""
    pairs = (
        load_kw[..., None, None] * _TRIANGULAR[:, None] + solar_kw[..., None, None] * _TRIANGULAR
    )
    ordered = np.sort(pairs.reshape(*load_kw.shape, -1))
    return ordered.reshape(*load_kw.shape, _SAMPLES, -1).mean(axis=-1)
