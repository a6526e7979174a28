"""The data of `MeanField-v0`, whose episodes each draw their own devices, fleet and weather."""

from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.observing.features import DayAheadNews
from prosumer_agents.battery.observing.observation import CROWD, HOME, MEAN_FIELD, TASKS
from prosumer_agents.battery.physics import Battery
from prosumer_agents.calendar import DAY_HOURS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest
from prosumer_env.jobs import load_scenario
from prosumer_env.rl.tasks.live import news_of
from prosumer_env.rl.tasks.runs import with_devices
from prosumer_env.rl.tasks.weekly import PRICES, WeeklyTask, opened
from prosumer_env.rl.tasks.weeks import weeks_of
from prosumer_env.scenarios.fields import require_at_most
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.studies.network.exogenous import Conditions
from prosumer_env.studies.network.market import CycleMarket
from prosumer_env.studies.prosumers.fields import ProsumerScenario
from prosumer_env.studies.prosumers.model import Owners
from prosumer_env.studies.prosumers.window import Window

AGENTS = 256
_MOST_AGENTS = 100_000
_CAPACITIES, _FLEET_SIZES = (0.5, 1.5), (1 / 3, 2.0)
_LARGE_FLEET, _LINE_MW = 3.0, 400.0
_MONTH_WEEKS, _YEAR_WEEKS = 4, 52


class Draw(NamedTuple):
    """What chance decides about one episode. Its arrays are [agent], by population and then bus."""

    week: int
    fleet_size: float
    """What the agents stand for, as a multiple of the scenario's devices."""
    weather: tuple[int, int]
    """The week whose wind it has, and the week whose sun."""
    rows: Array
    """Each agent's home and bus, as a row of the task's table."""
    capacity: Array
    """A battery's capacity, as a multiple of its population's."""
    charge: Array


class Episode(NamedTuple):
    """The market of one draw, by hour of its week."""

    conditions: Conditions
    idle_cost: Array
    published: Array
    news: DayAheadNews
    """The day-ahead market's news, for each fleet's bus."""
    rates_before: Array
    """Each fleet's `Quotes.rates` in the week before, with idle devices."""


class MeanFieldTask(WeeklyTask):
    """A scenario's homes and weeks, from which each episode draws so many `agents`.

    Each population has its share of them, and at least one. `fleet_size` fixes that of every
    episode. The agents' own homes have no noise, so that an episode's optimum is exact.

    Attributes
    ----------
    population
        Each agent's place in `owners`, which is the same in every episode.
    weights
        How many of the scenario's devices each agent stands for.
    """

    def __init__(
        self, scenario: ProsumerScenario, agents: int = AGENTS, fleet_size: float | None = None
    ) -> None:
        super().__init__(scenario, PRICES[0], MEAN_FIELD)
        self.owners = [replace(each, homes=each.homes.without_noise()) for each in self.owners]
        self._fleet_size = fleet_size
        if not isinstance(agents, int | np.integer) or agents < len(self.owners):
            raise InputError(f"agents is {agents!r}. Give {len(self.owners)} or more.")
        require_at_most(agents, _MOST_AGENTS, "agents", "Use fewer.")
        devices = np.array([o.count * o.weight for o in self.owners])
        counts = np.ones(len(self.owners), int)
        for _ in range(agents - len(counts)):  # Sainte-Laguë's rule shares seats in proportion.
            counts[np.argmax(devices / (counts + 0.5))] += 1
        self.count, self.population = int(agents), np.arange(len(counts)).repeat(counts)
        self.weights = (devices / counts)[self.population]
        self.first_rows = np.cumsum([0, *(each.count for each in self.owners)])
        self.is_vehicle = np.array([bool(each.parking) for each in self.owners])[self.population]
        for each in self.owners:  # This refuses a fade that a smaller battery could not have.
            resized(each.battery, _CAPACITIES[0])

    def draw(self, generator: np.random.Generator, week: int, *, in_training: bool = False) -> Draw:
        """Draw an episode of a week. Only in training, and on a grid, does the weather change."""
        size, wind, sun = float(np.exp(generator.uniform(*np.log(_FLEET_SIZES)))), week, week
        if in_training and self.scenario.grid:
            weeks = np.array(weeks_of("train", self.scenario.days))
            is_near = (weeks - week + _MONTH_WEEKS) % _YEAR_WEEKS <= 2 * _MONTH_WEEKS
            wind, sun = int(generator.choice(weeks)), int(generator.choice(weeks[is_near]))
        rows = generator.integers(
            self.first_rows[self.population], self.first_rows[self.population + 1]
        )
        own = generator.uniform(*_CAPACITIES, self.count), generator.random(self.count)
        capacity, charge = np.where(self.is_vehicle, 1.0, own)
        return Draw(week, self._fleet_size or size, (wind, sun), np.sort(rows), capacity, charge)

    @cached_property
    def other_parts(self) -> dict[str, "MeanFieldTask"]:
        """The suite's other parts, by the prefixes of their scores."""
        parts = {"large_fleet_": MeanFieldTask(self.scenario, self.count, _LARGE_FLEET)}
        if self.scenario.grid:
            congested = with_devices(load_scenario(self.scenario, {"grid.line_limit_mw": _LINE_MW}))
            parts["congested_"] = MeanFieldTask(congested, self.count)
        return parts

    def suite_draw(self, week: int) -> Draw:
        """Give the episode of a week on which every agent is scored.

        A held-out week has the same devices as the training week before it, which is thus its past.
        """
        return self.draw(np.random.default_rng(week // 2), week)

    def episode(self, draw: Draw) -> Episode:
        """Lay out a draw's market. Its weather brings its own forecasts and its own past."""
        model, both, week = self.model, np.arange(-WEEK_HOURS, WEEK_HOURS), np.s_[-WEEK_HOURS:]
        hours, occurred = WEEK_HOURS * draw.week + both, self._under(draw, both, *self._runs[0])
        forecast = self._under(
            draw, both if self.pays_published else both[-WEEK_HOURS - 1 :], *self._runs[1]
        )
        idle_mw, weights = np.zeros_like(occurred.load_mw), draw.fleet_size * self.weights
        by_row = np.bincount(draw.rows, weights / 1000, self.first_rows[-1])
        for owners, own in zip(self.owners, np.split(by_row, self.first_rows[1:]), strict=False):
            if owners.parking:
                by_home = (owners.on_arrival[1][hours] * own).reshape(
                    len(hours), -1, owners.homes.homes
                )
                idle_mw[:, owners.homes.channels] += by_home.sum(axis=2)
        market = CycleMarket(model.engine, occurred, idle_mw)
        published = CycleMarket(model.engine, forecast).base_prices
        days = [model.forecasts.summary(hour // DAY_HOURS) for hour in hours[week][::DAY_HOURS]]
        forecast_mw, occurred_mw = (
            c.net_demand_mw()[-WEEK_HOURS - 1 :] for c in (forecast, occurred)
        )
        days = [each.scaled(draw.fleet_size) for each in days]
        news = news_of(published[week][:, model.fleet_buses], forecast_mw, occurred_mw, days)
        before = hours[:WEEK_HOURS], market.base_prices[:WEEK_HOURS], published[:WEEK_HOURS]
        conditions, cost = occurred.hour(np.arange(-WEEK_HOURS, 0)), market.system_cost(market.idle)
        return Episode(conditions, cost[week], published[week], news, self.rates(*before))

    def _under(self, draw: Draw, hours: Array, run: Conditions, weather_mw: Array) -> Conditions:
        """Give hours that count from a draw's start, under its own wind and sun."""
        own = run.hour(WEEK_HOURS * draw.week + hours)
        wind, sun = WEEK_HOURS * np.array(draw.weather)
        farms_mw = weather_mw[0, wind + hours] + weather_mw[1, sun + hours]
        return own.with_farms(farms_mw) if self.scenario.grid else own

    @cached_property
    def _runs(self) -> list[tuple[Conditions, Array]]:
        """The whole run's conditions and weather, as they occur and as they are forecast."""
        model, steps, given = self.model, np.arange(len(self.lmp)), self.model.forecasts.given
        occurred = self.whole_run.conditions, model.exogenous.weather_mw(steps, model.shocks)
        return [occurred, (given.foreseen(steps), given.weather_mw(steps))]

    def _as_played(self, window: Window, week: int) -> Window:
        """Make a population of each battery in the week's suite, and of each bus's vehicles."""
        draw, drawn = self.suite_draw(week), list[Owners]()
        fleets = self.tables.fleets[draw.rows]
        for _, (first, *others) in groupby(
            range(self.count), lambda n: fleets[n] if self.is_vehicle[n] else ~n
        ):
            owners, place = self.owners[self.population[first]], self.population[first]
            buses, homes = np.divmod(
                draw.rows[[first, *others]] - self.first_rows[place], owners.homes.homes
            )
            parking = owners.parking and owners.parking.take(homes, window.hours)
            own = (
                owners.homes.take(buses[0], homes),
                resized(owners.battery, draw.capacity[first]),
                owners.stream.child(first),
            )
            weight = draw.fleet_size * self.weights[first]
            drawn.append(Owners(owners.fields, *own, weight, parking, draw.charge[first]))
        return replace(window, owners=drawn, given_prices=None, fleet_size=draw.fleet_size)


def open_mean_field(scenario: ScenarioLike, agents: int = AGENTS) -> MeanFieldTask:
    """Make the task, or return the last one if that is the same."""
    loaded = with_devices(scenario)
    return opened((loaded.fingerprint(), repr(agents)), lambda: MeanFieldTask(loaded, agents))


def task_named(task: str | None, live: bool) -> str:
    """Settle which environment a job is about. `live` alone stands for `Crowd-v0`."""
    name = str(task or (CROWD if live else HOME)).removeprefix("prosumer_env/")
    if name not in TASKS:
        raise InputError(f"No task is named '{task}'. {suggest(name, TASKS)}")
    if live and name == HOME:
        raise InputError(f"{HOME} is not live. Leave out either live or the task.")
    return name


def resized(battery: Battery, factor: float) -> Battery:
    """Give a battery a multiple of its capacity, and the same power."""
    return replace(battery, capacity_kwh=float(factor) * battery.capacity_kwh)
