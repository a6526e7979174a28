"""A simulation in which a caller chooses some batteries' actions. Every environment wraps one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.observation import FEATURES, observe
from prosumer_agents.battery.policies import checked_actions, steps_for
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


class Outcome(NamedTuple):
    """One hour. All but the prices are in dollars, for each commanded battery's owner."""

    lmp: Array
    reward: Array
    """Minus the hour's bill, and minus the battery's wear."""
    battery_profit: Array
    """The part of the reward that the battery made."""
    stored_value: Array
    """The change in stored energy, valued at the mean of the last 24 prices."""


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


class Episode:
    """The commanded batteries, population by population and bus by bus."""

    def __init__(self, run: Simulation[Batteries]) -> None:
        self.run = run
        self._commanded = [
            (each, each.policy) for each in run.populations if isinstance(each.policy, Commanded)
        ]
        self.count = sum(len(policy.actions) for _, policy in self._commanded)
        self.today: list[tuple[float, float]] = []
        """The first commanded battery's price, and the mean charge, after each hour of the day."""

    def views(self) -> Iterator[tuple[View, slice]]:
        for batteries, policy in self._commanded:
            yield batteries.view(self.run.time), policy.chosen

    def observations(self, features: Sequence[str] = FEATURES) -> Array:
        return np.vstack([observe(view, features)[chosen] for view, chosen in self.views()])

    def step(self, actions: object) -> Outcome:
        if self.run.finished:
            raise InputError("The episode has ended. Call reset() before you step again.")
        checked, first = checked_actions(actions, (self.count,)), 0
        for _, policy in self._commanded:
            stop = first + len(policy.actions)
            policy.actions, first = checked[first:stop], stop
        time, before = self.run.time, [each.charge[p.chosen].copy() for each, p in self._commanded]
        lmp, money, charges = self.run.step(), [], []
        for (batteries, policy), charge in zip(self._commanded, before, strict=True):
            view, chosen = batteries.view(time), policy.chosen
            at_buses, tariff = lmp[batteries.channels], batteries.tariff
            buy, sell = (price[view.bus[chosen]] for price in tariff.prices(time, at_buses))
            read_kw = reading(view.net_load_kw[chosen], floor_of(batteries.export_limit_kw))
            idle_bill = cost(buy, sell, read_kw) / 1000 + tariff.daily_charge / DAY_HOURS
            earned, worn = np.zeros((2, len(batteries.charge)))
            batteries.add_earnings(earned, time, at_buses)
            batteries.add_wear(worn)
            profit, worth = (earned - worn)[chosen], (view.buy_prices + view.sell_prices) / 2
            stored_mwh = (view.charge[chosen] - charge) * batteries.capacity_mwh
            money.append([profit - idle_bill, profit, stored_mwh * worth.mean(0)[view.bus[chosen]]])
            charges.append((float(buy[0]), float(view.charge[chosen].mean())))
        self.today = [*self.today[: time % DAY_HOURS], charges[0]]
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
        return Episode(
            model.simulation(lambda each: Commanded(slice(0, each.count)), recorded=False)
        )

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

        return Episode(model.simulation(policy, recorded=False))

    def price_taker(self, seed: int, population: str | None, bus: int | None) -> Episode:
        """One battery, at the equilibrium's prices."""
        model = Model(self.scenario, seed)
        owners, place = _find(model, population, bus)
        one = _sample(owners, slice(place, place + 1), 1)
        return self._at_equilibrium(model, [replace(one, homes=one.homes.first_agent())])

    def price_takers(self, seed: int, count: int) -> Episode:
        """About `count` batteries, spread over every fleet, at the equilibrium's prices."""
        model = Model(self.scenario, seed)
        per_bus = max(
            1, round(count / sum(len(o.homes.channels) * o.homes.homes for o in model.owners))
        )
        return self._at_equilibrium(model, [_sample(o, slice(None), per_bus) for o in model.owners])

    def _at_equilibrium(self, model: Model, samples: list[Owners]) -> Episode:
        prices = self.study.converged_equilibrium().prices
        before = prices if model.cycle_steps is None else model.mean_day.base_prices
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
