"""Load and rooftop solar: what agents consume and produce whatever the price."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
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
    """Each home's load or solar, which each agent multiplies by a random factor of its own.

    `mean_kw` is a cycle, as [hour, home]. The factor is drawn anew each hour, from a triangular
    distribution about 1 whose half-width is `noise`.
    """

    mean_kw: Array
    noise: float
    stream: Stream
    before_kw: Array | None = None
    """The week before the run, as `usual` takes it. None stands for a day that repeats."""
    first_step: int = 0
    """The step of the stream at which the run begins."""

    def usual_on(self, days: range) -> Self:
        """Make a profile whose cycle is the `usual` values of these days."""
        if self.before_kw is None:
            return self
        return replace(self, mean_kw=usual(self.before_kw, self.mean_kw, days), before_kw=None)

    def week_before(self, day: int) -> Self:
        """Make a profile of the week before a day. The usual day stands in for any missing."""
        if self.before_kw is None or len(self.before_kw) == DAY_HOURS:
            return self
        hours = DAY_HOURS * day + np.arange(-WEEK_HOURS, 0)
        week_kw = np.r_[self.before_kw[hours[hours < 0]], self.at(hours[hours >= 0])]
        usual_kw = self.usual_on(range(day, day + 1)).at(hours)
        return replace(self, mean_kw=np.where(np.isnan(week_kw), usual_kw, week_kw), before_kw=None)

    def changed(self, change: Callable[[Array], Array]) -> Self:
        """Apply a change to the powers, both in the run and before it."""
        before_kw = None if self.before_kw is None else change(self.before_kw)
        return replace(self, mean_kw=change(self.mean_kw), before_kw=before_kw)

    def from_hour(self, hour: int) -> Self:
        """Shift the profile and its draws for a run that begins so many hours later."""
        mean_kw, first_step = np.roll(self.mean_kw, -hour, axis=0), self.first_step + hour
        return replace(self, mean_kw=mean_kw, before_kw=None, first_step=first_step)

    def at(self, steps: int | Array) -> Array:
        return self.mean_kw[steps % len(self.mean_kw)]

    def of_lone_agent_kw(self, steps: Array) -> Array:
        """Find the power of the first agent in these steps, as [hour, 1], in one call."""
        count = self.first_step + steps[-1] + 1
        draws = self.stream.first_draws(count)[self.first_step + steps, None] if self.noise else 0.0
        return self.at(steps) * (1 + self.noise * draws)

    def by_agent_kw(self, step: int, buses: int, per_home: int) -> Array:
        """Find each agent's power in kW, as [bus, home, agent] or a shape that broadcasts to it."""
        mean_kw = self.at(step)[None, :, None]
        if not (self.noise and mean_kw.any()):
            return mean_kw
        draws = self.stream.triangular(self.first_step + step, buses * mean_kw.size * per_home)
        return mean_kw * (1 + self.noise * draws.reshape(buses, -1, per_home))

    def by_home_kw(self, steps: Array, buses: int, per_home: int) -> Array:
        """Find the power in kW summed over each home's agents, as [hour, bus, home]."""
        total_kw = self.at(steps)[:, None] * per_home
        draws = np.zeros((len(steps), buses, total_kw.shape[2]))
        for hour in np.flatnonzero(total_kw.any(axis=2)) if self.noise else ():
            step = self.first_step + int(steps[hour])
            draws[hour].flat = self.stream.triangular_means(step, draws[0].size, per_home)
        return total_kw * (1 + self.noise * draws)


@dataclass(frozen=True)
class Households:
    """One population's load, solar, tariff and limits. Agents count by bus, and then by home.

    Attributes
    ----------
    channels
        The population's buses, as columns of the market's prices.
    scale
        A factor on load and solar, for each of those buses.
    load_factors
        A cycle of hourly factors by which shocks raise the load.
    """

    channels: Array
    agents_per_bus: int
    scale: Array
    load: NoisyProfile
    solar: NoisyProfile
    tariff: Tariff = WHOLESALE
    export_limit_kw: float | None = None
    import_limit_kw: float | None = None
    load_factors: Array = field(default_factory=lambda: np.ones(1))

    @classmethod
    def without_load(cls, agents: int) -> Self:
        """Make homes at one bus that hold nothing but their devices, and pay its price."""
        nothing = NoisyProfile(np.zeros((DAY_HOURS, 1)), 0.0, Stream(0))
        return cls(np.zeros(1, int), agents, np.ones(1), nothing, nothing)

    @property
    def count(self) -> int:
        """How many agents there are in all."""
        return self.agents_per_bus * len(self.channels)

    @property
    def homes(self) -> int:
        """How many different homes each bus has."""
        return int(self.load.mean_kw.shape[1])

    @property
    def per_home(self) -> int:
        """How many agents live in each home at each bus."""
        return self.agents_per_bus // self.homes

    @cached_property
    def is_noisy(self) -> bool:
        return any(part.noise and part.mean_kw.any() for part in (self.load, self.solar))

    @property
    def floor_kw(self) -> float:
        return floor_of(self.export_limit_kw)

    @property
    def feels_own_load(self) -> bool:
        """Whether what a device can do or earn depends on its own home's net load."""
        return self.tariff.feels_own_load(self.export_limit_kw, self.import_limit_kw)

    @property
    def is_billed_by_home(self) -> bool:
        """Whether a device's accounts need its home's net load."""
        return self.feels_own_load or self.tariff.monthly is not None

    def billed_prices(
        self, steps: Array, lmp: Array, published: Array | None
    ) -> tuple[Array, Array]:
        """Find the tariff's prices at these homes' buses, from the market's as [step, bus]."""
        ahead = None if published is None else published[:, self.channels]
        return self.tariff.billed_prices(steps, lmp[:, self.channels], ahead)

    def load_numbers(self) -> Array:
        """Number the homes, by bus and then home, so that those with the same net load match."""
        if self.is_noisy:
            return np.arange(len(self.channels) * self.homes)
        columns = np.r_[self.load.mean_kw, self.solar.mean_kw].T
        numbers = dict[tuple[float, bytes], int]()
        kinds = product(self.scale.tolist(), [column.tobytes() for column in columns])
        return np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds])

    def usual_on(self, days: range) -> Self:
        """Give these homes as they are forecast, in a run that begins on the first of the days."""
        return replace(self, load=self.load.usual_on(days), solar=self.solar.usual_on(days))

    def week_before(self, day: int) -> Self:
        """Give these homes with the week before a day as the cycle of their load and solar."""
        return replace(self, load=self.load.week_before(day), solar=self.solar.week_before(day))

    def during(self, hours: range) -> Self:
        """Give these homes for a run of these hours alone, with the same noise and shocks."""
        return replace(
            self,
            load=self.load.from_hour(hours.start),
            solar=self.solar.from_hour(hours.start),
            tariff=self.tariff.during(slice(hours.start, hours.stop)),
            load_factors=np.roll(self.load_factors, -hours.start),
        )

    def without_noise(self) -> Self:
        load, solar = (replace(part, noise=0.0) for part in (self.load, self.solar))
        return replace(self, load=load, solar=solar)

    def one_per_home(self) -> Self:
        """Keep one agent in each home at each bus."""
        return replace(self, agents_per_bus=self.homes)

    def take(self, bus: int, homes: Array) -> Self:
        """Keep one agent in each of these homes, which may repeat, at one of the buses."""
        load, solar = (p.changed(lambda kw: kw[:, homes]) for p in (self.load, self.solar))
        there = replace(self, channels=self.channels[[bus]], scale=self.scale[[bus]])
        return replace(there, agents_per_bus=len(homes), load=load, solar=solar)

    def first_agent(self) -> Self:
        """Keep only the first agent, with the same random draws."""
        return self.take(0, np.zeros(1, int))

    def net_load_kw(self, step: int) -> Array:
        """Find each agent's load less its solar in one step, as it occurs."""
        shape = len(self.channels), self.per_home
        load_kw = self.load.by_agent_kw(step, *shape) * self.load_factor(step)
        net_kw = np.empty((shape[0], self.homes, shape[1]))
        net_kw[:] = (load_kw - self.solar.by_agent_kw(step, *shape)) * self.scale[:, None, None]
        return net_kw.ravel()

    def net_loads_kw(self, steps: Array, agents: Array | None = None) -> Array:
        """Find `net_load_kw` in many steps, for some agents or for all, as [hour, agent]."""
        agents = np.arange(self.count) if agents is None else agents
        if self.is_noisy and self.count > 1:
            return np.array([self.net_load_kw(step)[agents] for step in steps.tolist()])
        load_kw, solar_kw = (
            part.of_lone_agent_kw(steps) if self.is_noisy else part.at(steps)
            for part in (self.load, self.solar)
        )
        bus, home = np.divmod(agents // self.per_home, self.homes)
        return (load_kw * self.load_factor(steps)[:, None] - solar_kw)[:, home] * self.scale[bus]

    def load_factor(self, steps: int | Array) -> Array:
        """Give the factor by which shocks raise the load in these steps."""
        return self.load_factors[steps % len(self.load_factors)]

    def metered_kw(self, step: int) -> Array:
        """Find what the meters read with no devices, as [bus, part of that bus's agents].

        A part is one agent where their noise and their meters set them apart. Otherwise it is all
        the agents of one home, whose readings are summed.
        """
        buses = len(self.channels)
        if self.is_noisy and self.feels_own_load:
            return reading(self.net_load_kw(step), self.floor_kw).reshape(buses, -1)
        return self._by_home_kw(np.array([step]))[0]

    def metered_mw(self, steps: Array) -> Array:
        """Find the total of `metered_kw` in each of these steps, in MW, as [hour, bus]."""
        if self.is_noisy and self.feels_own_load:  # Many hours of every agent would fill memory.
            return np.array([self.metered_kw(step).sum(axis=1) for step in steps.tolist()]) / 1000
        return self._by_home_kw(steps).sum(axis=2) / 1000

    def summed_net_kw(self, steps: Array) -> Array:
        """Add up `net_load_kw` over each home's agents, as [hour, bus, home]."""
        shape = len(self.channels), self.per_home
        load_kw = self.load.by_home_kw(steps, *shape) * self.load_factor(steps)[:, None, None]
        return np.asarray((load_kw - self.solar.by_home_kw(steps, *shape)) * self.scale[:, None])

    def _by_home_kw(self, steps: Array) -> Array:
        return reading(self.summed_net_kw(steps), self.floor_kw * self.per_home)

    def foreseen_kw(self, steps: Array | None, load_factor: Array | float = 1.0) -> Array:
        """Find the net load that an equilibrium plans for, as [hour, bus, home, sample].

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
        """Find the meters' expected total with no batteries, in MW, as [hour, bus]."""
        read_kw = reading(self.foreseen_kw(steps), self.floor_kw)
        return read_kw.mean(axis=3).sum(axis=2) * self.per_home / 1000


def _noise_kw(load_kw: Array, solar_kw: Array) -> Array:
    """Sample the sum of two triangular draws of these half-widths, at equally likely values."""
    pairs = (
        load_kw[..., None, None] * _TRIANGULAR[:, None] + solar_kw[..., None, None] * _TRIANGULAR
    )
    ordered = np.sort(pairs.reshape(*load_kw.shape, -1))
    return ordered.reshape(*load_kw.shape, _SAMPLES, -1).mean(axis=-1)
