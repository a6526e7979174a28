"""A simulation in which a caller chooses some batteries' actions, and is paid their money."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from prosumer_agents.battery.known import Known
from prosumer_agents.battery.observing.features import squashed
from prosumer_agents.battery.observing.observation import (
    FEATURES,
    clock,
    columns,
    feature_inputs,
    observe,
    price_features,
)
from prosumer_agents.battery.policies.rules import checked_actions, steps_for
from prosumer_agents.battery.population import Batteries, Newcomers, Policy
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.accounts import RunAccounts
from prosumer_env.simulation import Simulation


@dataclass
class Commanded(Policy):
    """Takes the caller's actions for the `chosen` batteries, and leaves the rest to `others`."""

    chosen: slice
    others: Policy | None = None

    def __post_init__(self) -> None:
        self.actions = np.zeros(self.chosen.stop - self.chosen.start)

    @property
    def acting(self) -> Policy:
        return self.others.acting if self.others else self

    def steps(self, known: Known) -> Array:
        steps = self.others.steps(known) if self.others else np.zeros(len(known.charge))
        steps[self.chosen] = steps_for(known, self.actions)
        return steps

    def learn(self, known: Known, prices: Array) -> Newcomers | None:
        """Let the others learn. Regeneration replaces only their batteries."""
        if not (self.others and (newcomers := self.others.learn(known, prices))):
            return None
        is_other = (newcomers.agents < self.chosen.start) | (newcomers.agents >= self.chosen.stop)
        return Newcomers(*(part[is_other] for part in newcomers))


class _Rewards:
    """Works out the rewards of one population's commanded batteries from its accounts."""

    def __init__(self, batteries: Batteries, policy: Commanded) -> None:
        self.batteries, self.policy, self.chosen = batteries, policy, policy.chosen
        self._bus, self._charge = batteries.bus[self.chosen], batteries.charge[self.chosen].copy()
        self._gain, self._first_value = np.zeros(len(self._bus)), self._charge * self._worth(0)
        table, size = batteries.accounts.table, batteries.accounts.group_size
        self._actual, self._reference = RunAccounts(table, size), RunAccounts(table, size)
        """The homes' accounts for every hour: at the run's prices, and at the reference prices."""

    def close_hour(self, time: int, lmp: Array, reference: Sequence[Array]) -> list[Array]:
        """Find the reward and each of `MONEY_KEYS`, for the hour that has just cleared."""
        batteries, chosen, buses = self.batteries, self.chosen, self.batteries.channels
        flows_kw = batteries.known(time).net_load_kw, batteries.bank.draw_kw
        unmoved = batteries.homes.tariff.billed_prices(time, *(each[buses] for each in reference))
        self._actual.add(time, *batteries.billed_prices(time, lmp[buses]), *flows_kw)
        self._reference.add(time, *unmoved, *flows_kw)
        profit = self._actual.saved[chosen] - batteries.bank.wear[chosen]
        idle_bill = self._actual.idle_bill[chosen]
        self._gain = self._gain + profit + (self._reference.idle_bill[chosen] - idle_bill)
        before, self._charge = self._charge, batteries.charge[chosen].copy()
        worth = self._worth(time + 1)
        potential = self._charge * worth - self._first_value
        return [profit - idle_bill, profit, (self._charge - before) * worth, self._gain, potential]

    def buy_price(self, time: int, lmp: Array) -> float:
        """Find what the first commanded battery's owner paid for imports in an hour, in $/MWh."""
        buy, _ = self.batteries.billed_prices(time, lmp[self.batteries.channels])
        return float(buy[self._bus[0]])

    def _worth(self, time: int) -> Array:
        """Find what each full battery is worth at the coming day's mean price, in dollars."""
        buy, sell = self.batteries.known(time).coming_prices
        return ((buy + sell) / 2).mean(axis=0)[self._bus] * self.batteries.capacity_mwh


class Episode:
    """A run whose commanded batteries count by population, and then by bus.

    `lmp` and `published` are cycles of prices, as [hour, bus], that no action moves. The `info`
    key `total_gain` is measured against the homes' bills at those.
    """

    def __init__(
        self, run: Simulation[Batteries], lmp: Array, published: Array | None = None
    ) -> None:
        self.run, self._references = run, [lmp] if published is None else [lmp, published]
        run.open_day()
        self._commanded = [
            _Rewards(each, each.policy)
            for each in run.populations
            if isinstance(each.policy, Commanded)
        ]
        self.count = sum(len(each.policy.actions) for each in self._commanded)
        self.today: list[tuple[float, float]] = []
        """The first commanded battery's price, and the mean charge, after each hour of the day."""

    def observations(self) -> Array:
        """Make each commanded battery's observation, as [battery, feature]."""
        return np.vstack([observe(known)[chosen] for known, chosen in self._knowns()])

    def mean_observation(self) -> Array:
        """Find the mean of `observations`, where all the commanded batteries are at one bus."""
        ((known, chosen),) = self._knowns()
        own, shared = columns(known, FEATURES)
        observation: Array = shared[known.bus[chosen.start]]
        observation[list(own)] = [np.asarray(column)[chosen].mean() for column in own.values()]
        return observation

    def state(self) -> Array:
        """Gather every charge, every net load, the hour, and each fleet's prices in one vector."""
        knowns = [known for known, _ in self._knowns()]
        coming = (feature_inputs(known).coming_buy_prices() for known in knowns)
        parts = [
            *(known.charge for known in knowns),
            *(squashed(known.net_load_kw / known.battery.power_kw) for known in knowns),
            np.array(clock(self.run.time)),
            *(np.transpose(price_features(prices)).ravel() for prices in coming),
        ]
        return np.concatenate(parts, dtype=np.float32)

    def step(self, actions: Array) -> tuple[Array, Array]:
        """Clear one hour. Return its prices, and its money as [number, battery]."""
        checked, first = checked_actions(actions, (self.count,)), 0
        for each in self._commanded:
            each.policy.actions = checked[first : (first := first + len(each.policy.actions))]
        time, lmp = self.run.time, self.run.step()
        if self.run.time % DAY_HOURS == 0:  # What is observed next may hold the new day's prices.
            self.run.open_day()
        reference = [cycle[time % len(cycle)] for cycle in self._references]
        money = [each.close_hour(time, lmp, reference) for each in self._commanded]
        shown = self._commanded[0]
        buy, charge = shown.buy_price(time, lmp), shown.batteries.charge[shown.chosen].mean()
        self.today = [*self.today[: time % DAY_HOURS], (buy, float(charge))]
        return lmp, np.hstack(money)

    def _knowns(self) -> Iterator[tuple[Known, slice]]:
        for each in self._commanded:
            yield each.batteries.known(self.run.time), each.chosen
