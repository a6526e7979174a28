"""Copies of one price-taker, each in an episode of its own, stepped as arrays.

No action moves a price, so all but the charge and the net load is tabulated once. A copy plays
exactly the episode of `Stage.price_taker`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from prosumer_agents.battery.observing.observation import FEATURES, observe, scaled_net_load
from prosumer_agents.battery.policies.rules import Idle, steps_for
from prosumer_agents.battery.takers import (
    BUY,
    CHARGE,
    FIRST_CHARGE,
    GAIN,
    SELL,
    WORTH,
    advance,
    fill_observations,
)
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.households import NoisyProfile
from prosumer_agents.meter import floor_of
from prosumer_env.rl.episode import Outcome, Stage
from prosumer_env.studies.prosumers.model import Model

_MONEY_COLUMNS = len(Outcome._fields) - 1


class PriceTakers:
    """`count` copies of the first prosumer of one fleet, at the equilibrium's prices."""

    def __init__(self, stage: Stage, count: int, population: str | None, bus: int | None) -> None:
        self._model = stage.study.model
        self._owner = stage.first_owner(self._model, population, bus)
        self.steps = self._model.calendar.steps
        self._lmp, self._day_before = stage.equilibrium_prices()
        self._hours = np.arange(self.steps + 1)  # The last observation is of the hour after.
        self._prices, self._shared = self._tabulate()
        homes, battery = self._owner.homes, self._owner.battery
        self._mean_kw = [part.at(self._hours)[:, 0] for part in (homes.load, homes.solar)]
        self._physics = battery.physics()
        self._terms = (
            float(steps_for(self._view(0, self._day_before, np.zeros(1)), np.ones(1))[0]),
            floor_of(homes.export_limit_kw, battery.capacity_kwh),
            battery.capacity_kwh / 1000,
            homes.tariff.daily_charge / DAY_HOURS,
        )
        self.time = np.zeros(count, np.int64)
        """How many hours each copy has played."""
        self._held, self._charges_today = np.zeros((count, 3)), np.zeros((count, DAY_HOURS))
        self._net = np.zeros((count, len(self._hours)))
        self._seen_net = np.zeros(self._net.shape, np.float32)

    def start(self, copy: int, seed: int) -> None:
        """Begin one copy's episode, with the charge and the days of the run with this seed."""
        owner = replace(self._owner, stream=self._owner.stream.reseeded(seed))
        charge = self._model.batteries(owner, Idle(), self._day_before).charge[0]
        net_kw = self._net_load_kw(seed)
        self._net[copy] = net_kw / owner.battery.capacity_kwh
        self._seen_net[copy] = scaled_net_load(self._view(0, self._day_before, net_kw))
        self._held[copy, [CHARGE, FIRST_CHARGE, GAIN]] = charge, charge, 0
        self.time[copy] = 0

    def step(self, actions: Array) -> Array:
        """Play checked actions, and return the money of an `Outcome` as [column, copy].

        No copy's episode may have ended, since the kernel checks no bounds.
        """
        money = np.empty((_MONEY_COLUMNS, len(actions)))
        state = self._net, self.time, self._held, self._charges_today
        advance(self._physics, self._terms, self._prices, *state, actions, money)
        return money

    def lmp(self, hours: int | Array) -> Array:
        """The price at every bus, in one hour or in each of several."""
        return self._lmp.take(hours % len(self._lmp), axis=0)

    def observations(self) -> Array:
        observations = np.empty((len(self.time), len(FEATURES)), np.float32)
        fill_observations(self._shared, self._seen_net, self.time, self._held, observations)
        return observations

    def today(self, copy: int) -> list[tuple[float, float]]:
        """The buying price and the charge, after each hour of one copy's latest day."""
        time = int(self.time[copy])
        midnight = max(time - 1, 0) // DAY_HOURS * DAY_HOURS
        charges = self._charges_today[copy, : time - midnight]
        return list(zip(self._prices[midnight:time, BUY].tolist(), charges.tolist(), strict=True))

    def _net_load_kw(self, seed: int) -> Array:
        homes, scenario = self._owner.homes, self._model.scenario
        load_kw, solar_kw = (
            _with_noise(mean_kw, part, seed)
            for mean_kw, part in zip(self._mean_kw, (homes.load, homes.solar), strict=True)
        )
        if any(shock.target == "load" for shock in scenario.shock):
            load_kw = load_kw * Model(scenario, seed).shocks.factors["load"][self._hours]
        return (load_kw - solar_kw) * homes.scale[0]

    def _tabulate(self) -> tuple[Array, Array]:
        """For each hour, the prices and the part of the observation that all episodes share."""
        homes, hours = self._owner.homes, self._hours
        bus = homes.channels[0]
        lmp = self._lmp[hours % len(self._lmp), bus]
        prices = np.empty((len(hours), 3))
        prices[:, BUY], prices[:, SELL] = homes.tariff.prices(hours, lmp)
        day_earlier = np.r_[self._day_before[:, bus], lmp]
        expected_buy, expected_sell = homes.tariff.prices(np.arange(len(day_earlier)), day_earlier)
        shared = np.empty((len(hours), len(FEATURES)), np.float32)
        for hour, steps, coming in self._coming_days():
            buy, sell = expected_buy[coming], expected_sell[coming]
            # One view shows this hour of every day, each day in the place of a bus.
            shared[steps] = observe(self._view(hour, buy, np.zeros(len(steps))))
            prices[steps, WORTH] = np.ascontiguousarray((buy + sell).T / 2).mean(axis=1)
        return prices, shared

    def _coming_days(self) -> Iterator[tuple[int, Array, Array]]:
        """Each hour of the day, its steps, and the day ahead of each as [hour of the day, step]."""
        for hour in range(DAY_HOURS):
            steps = self._hours[hour::DAY_HOURS]
            yield hour, steps, steps + (np.arange(DAY_HOURS)[:, None] - hour) % DAY_HOURS

    def _view(self, hour: int, prices: Array, net_kw: Array) -> View:
        """Of empty batteries, one for each net load."""
        owner, empty, buses = self._owner, np.zeros(len(net_kw)), np.arange(len(net_kw))
        return View(hour, owner.battery, empty, buses, prices, lambda step: net_kw, owner.stream)


def _with_noise(mean_kw: Array, profile: NoisyProfile, seed: int) -> Array:
    if not profile.noise:
        return mean_kw
    draws = profile.stream.reseeded(seed).first_draws(len(mean_kw))
    return mean_kw * (1 + profile.noise * draws)
