"""A simulation in which a caller chooses some batteries' actions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from prosumer_agents.battery.observing.observation import (
    FEATURES,
    clock,
    observe,
    price_features,
    scaled_net_load,
)
from prosumer_agents.battery.policies.rules import checked_actions, steps_for
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.meter import cost, floor_of, reading
from prosumer_env.errors import InputError, suggest
from prosumer_env.jobs import load_scenario
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.simulation import Simulation, fixed_prices
from prosumer_env.studies.prosumers.agents import policy_for
from prosumer_env.studies.prosumers.fields import ProsumerScenario
from prosumer_env.studies.prosumers.model import Model, Owners
from prosumer_env.studies.prosumers.study import ProsumerStudy

NOT_BEGUN = "The episode has not begun. Call reset() before you step."
ENDED = "The episode has ended. Call reset() before you step again."


class Outcome(NamedTuple):
    """One hour. All but the prices are in dollars, for each commanded battery's owner."""

    lmp: Array
    reward: Array
    """Minus the hour's bill, and minus the battery's wear."""
    battery_profit: Array
    """The part of the reward that the battery made."""
    stored_value: Array
    """The change in stored energy, valued at the mean of the last 24 prices."""
    total_gain: Array
    """The episode's rewards so far, plus the bill with no battery at prices that nobody moves."""
    potential: Array
    """The worth of the stored energy at that mean price, less its worth as the episode began."""

    def infos(self) -> list[dict[str, Any]]:
        """An `info` for each owner. They share the prices, which therefore cannot be changed."""
        lmp = self.lmp.view()
        lmp.flags.writeable = False
        columns = (column.tolist() for column in self[2:])
        return [
            {
                "lmp": lmp,
                "battery_profit": profit,
                "stored_value": stored,
                "total_gain": gain,
                "potential": potential,
            }
            for profit, stored, gain, potential in zip(*columns, strict=True)
        ]


MONEY_KEYS = Outcome._fields[2:]
"""The keys of `info` that hold dollars."""


@dataclass
class Commanded(Policy):
    """Takes the caller's actions for the `chosen` batteries, and leaves the rest to `others`."""

    chosen: slice
    others: Policy | None = None

    def __post_init__(self) -> None:
        self.actions = np.zeros(self.chosen.stop - self.chosen.start)

    def steps(self, view: View) -> Array:
        steps = self.others.steps(view) if self.others else np.zeros(len(view.charge))
        steps[self.chosen] = steps_for(view, self.actions)
        return steps

    def learn(self, batteries: Batteries, step: int, prices: Array) -> None:
        if self.others:
            charge = batteries.charge[self.chosen].copy()
            self.others.learn(batteries, step, prices)
            batteries.charge[self.chosen] = charge  # Regeneration is for the others alone.


class _Account:
    """The money of one population's commanded batteries."""

    def __init__(self, batteries: Batteries, policy: Commanded) -> None:
        self.batteries, self.policy, self.chosen = batteries, policy, policy.chosen
        self._bus, self._charge = batteries.bus[self.chosen], batteries.charge[self.chosen].copy()
        self._gain, self._first_value = np.zeros(len(self._bus)), self._charge * self._worth(0)

    def close_hour(self, time: int, lmp: Array, reference_lmp: Array) -> list[Array]:
        """The money of an `Outcome`, for the hour that has just cleared."""
        batteries, chosen = self.batteries, self.chosen
        earned, worn = np.zeros((2, len(batteries.charge)))
        batteries.add_earnings(earned, time, lmp[batteries.channels])
        batteries.add_wear(worn)
        profit = earned[chosen] - worn[chosen]
        net_kw = batteries.view(time).net_load_kw[chosen]
        read_mw = reading(net_kw, floor_of(batteries.export_limit_kw)) / 1000
        idle_bill, reference_bill = (
            cost(*self.prices(time, each), read_mw) for each in (lmp, reference_lmp)
        )
        self._gain = self._gain + profit + (reference_bill - idle_bill)
        before, self._charge = self._charge, batteries.charge[chosen].copy()
        worth = self._worth(time + 1)
        return [
            profit - idle_bill - batteries.tariff.daily_charge / DAY_HOURS,
            profit,
            (self._charge - before) * worth,
            self._gain,
            self._charge * worth - self._first_value,
        ]

    def prices(self, time: int, lmp: Array) -> tuple[Array, Array]:
        """Each owner's buying and selling price."""
        buy, sell = self.batteries.tariff.prices(time, lmp[self.batteries.channels])
        return buy[self._bus], sell[self._bus]

    def _worth(self, time: int) -> Array:
        """Of a full battery, in dollars."""
        view = self.batteries.view(time)
        mean_price = ((view.buy_prices + view.sell_prices) / 2).mean(axis=0)
        return mean_price[self._bus] * self.batteries.capacity_mwh


class Episode:
    """The commanded batteries, population by population and bus by bus.

    `reference_lmp` is a cycle of prices, as [hour, bus], that no action moves. A run at fixed
    prices needs none.
    """

    def __init__(self, run: Simulation[Batteries], reference_lmp: Array | None = None) -> None:
        self.run, self._reference_lmp = run, reference_lmp
        self._accounts = [
            _Account(each, each.policy)
            for each in run.populations
            if isinstance(each.policy, Commanded)
        ]
        self.count = sum(len(account.policy.actions) for account in self._accounts)
        self.today: list[tuple[float, float]] = []
        """The first commanded battery's price, and the mean charge, after each hour of the day."""

    def views(self) -> Iterator[tuple[View, slice]]:
        for account in self._accounts:
            yield account.batteries.view(self.run.time), account.chosen

    def observations(self, features: Sequence[str] = FEATURES) -> Array:
        return np.vstack([observe(view, features)[chosen] for view, chosen in self.views()])

    def mean_observation(self) -> Array:
        """The mean of `observations`, where all the commanded batteries are at one bus."""
        ((view, chosen),) = self.views()
        net_kw = view.net_load_kw[chosen]
        fleet = replace(view, _net_load_kw=lambda step: net_kw)
        first = replace(
            view,
            charge=view.charge[chosen].mean(keepdims=True),
            bus=view.bus[chosen][:1],
            _net_load_kw=lambda step: net_kw[:1],
        )
        observation: Array = observe(first)[0]
        observation[FEATURES.index("net_load")] = scaled_net_load(fleet).mean()
        return observation

    def state(self) -> Array:
        """Every charge, every net load, the hour, and each fleet's prices."""
        views = [view for view, _ in self.views()]
        parts = [
            *(view.charge for view in views),
            *map(scaled_net_load, views),
            np.array(clock(self.run.time)),
            *(price_features(view.buy_prices, view.step).ravel() for view in views),
        ]
        return np.concatenate(parts, dtype=np.float32)

    def step(self, actions: object) -> Outcome:
        if self.run.finished:
            raise InputError(ENDED)
        checked, first = checked_actions(actions, (self.count,)), 0
        for account in self._accounts:
            stop = first + len(account.policy.actions)
            account.policy.actions, first = checked[first:stop], stop
        time, lmp, cycle = self.run.time, self.run.step(), self._reference_lmp
        reference_lmp = lmp if cycle is None else cycle[time % len(cycle)]
        money = [account.close_hour(time, lmp, reference_lmp) for account in self._accounts]
        shown = self._accounts[0]
        buy, charge = shown.prices(time, lmp)[0][0], shown.batteries.charge[shown.chosen].mean()
        self.today = [*self.today[: time % DAY_HOURS], (float(buy), float(charge))]
        return Outcome(lmp, *np.hstack(money))


class Stage:
    """A scenario, from which episodes start. An episode with the scenario's seed is its run."""

    def __init__(self, scenario: ScenarioLike) -> None:
        loaded = load_scenario(scenario)
        if not isinstance(loaded, ProsumerScenario) or not any(
            group.battery for group in loaded.population
        ):
            raise InputError(
                "Environments and training need prosumers with batteries on a grid. "
                "Choose a scenario such as ieee14."
            )
        self.scenario, self.study = loaded, ProsumerStudy(loaded)

    def market(self, seed: int) -> Episode:
        """Every battery is commanded, in the live market."""
        model = Model(self.scenario, seed)
        return self._live(model, lambda each: Commanded(slice(0, each.count)))

    def fleet(self, seed: int, population: str | None, bus: int | None) -> Episode:
        """One population's batteries at one bus are commanded. The rest keep their agents."""
        model = Model(self.scenario, seed)
        owners, place = _find(model, population, bus)
        size = owners.homes.agents_per_bus

        def policy(each: Owners) -> Policy:
            own = policy_for(model, each, None, self.study.converged_equilibrium)
            return (
                Commanded(slice(place * size, (place + 1) * size), own) if each is owners else own
            )

        return self._live(model, policy)

    def price_taker(self, seed: int, population: str | None, bus: int | None) -> Episode:
        """One battery, at the equilibrium's prices."""
        model = Model(self.scenario, seed)
        return self._at_equilibrium(model, [self.first_owner(model, population, bus)])

    def price_takers(self, seed: int, count: int) -> Episode:
        """About `count` batteries, spread over every fleet, at the equilibrium's prices."""
        model = Model(self.scenario, seed)
        per_bus = max(
            1, round(count / sum(len(o.homes.channels) * o.homes.homes for o in model.owners))
        )
        return self._at_equilibrium(model, [_sample(o, slice(None), per_bus) for o in model.owners])

    @staticmethod
    def first_owner(model: Model, population: str | None, bus: int | None) -> Owners:
        """The first prosumer of a fleet, alone."""
        owners, place = _find(model, population, bus)
        one = _sample(owners, slice(place, place + 1), 1)
        return replace(one, homes=one.homes.first_agent())

    def equilibrium_prices(self) -> tuple[Array, Array]:
        """The equilibrium's cycle, and what is taken for the day before, each as [hour, bus]."""
        prices, model = self.study.converged_equilibrium().prices, self.study.model
        return prices, prices if model.cycle_steps is None else model.mean_day.base_prices

    def _live(self, model: Model, policy: Callable[[Owners], Policy]) -> Episode:
        without_storage = self.study.model.cycle.base_prices
        return Episode(model.simulation(policy, recorded=False), without_storage)

    def _at_equilibrium(self, model: Model, samples: list[Owners]) -> Episode:
        prices, before = self.equilibrium_prices()
        populations = [model.batteries(o, Commanded(slice(0, o.count)), before) for o in samples]
        return Episode(
            Simulation(fixed_prices(prices), populations, model.calendar, prices.shape[1])
        )


def _sample(owners: Owners, buses: slice, per_bus: int) -> Owners:
    homes = owners.homes
    fewer = replace(
        homes,
        channels=homes.channels[buses],
        scale=homes.scale[buses],
        agents_per_bus=per_bus * homes.homes,
    )
    return replace(owners, homes=fewer)


def _find(model: Model, population: str | None, bus: int | None) -> tuple[Owners, int]:
    """The first fleet that fits, as its population and its place among that one's buses."""
    names = [owners.fields.name for owners in model.owners]
    if population is not None and population not in names:
        hint = suggest(population, names)
        raise InputError(f"No population with batteries is named '{population}'. {hint}")
    fleets = [
        (owners, place, number)
        for owners in model.owners
        if population in (None, owners.fields.name)
        for place, number in enumerate(model.grid.buses[owners.homes.channels].tolist())
    ]
    for owners, place, number in fleets:
        if bus in (None, number):
            return owners, place
    numbers = ", ".join(dict.fromkeys(str(number) for _, _, number in fleets))
    raise InputError(f"Bus {bus} has no such batteries. Choose from: {numbers}.")
