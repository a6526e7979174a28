"""A simulation in which a caller chooses some batteries' actions."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from prosumer_agents.battery.observing.features import squashed
from prosumer_agents.battery.observing.observation import (
    FEATURES,
    clock,
    feature_inputs,
    observe,
    price_features,
)
from prosumer_agents.battery.policies.rules import checked_actions, steps_for
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.battery.view import View
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import cost, floor_of, reading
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
        self._reference = copy.deepcopy(batteries.idle_ledger)
        """The accounts with no battery, at prices that nobody moves."""

    def close_hour(self, time: int, lmp: Array, reference: Sequence[Array]) -> list[Array]:
        """The reward and each of `MONEY_KEYS`, for the hour that has just cleared."""
        batteries, chosen = self.batteries, self.chosen
        earned, worn = np.zeros((2, len(batteries.charge)))
        batteries.add_earnings(earned, time, lmp[batteries.channels])
        batteries.add_wear(worn)
        profit = earned[chosen] - worn[chosen]
        read_kw = reading(batteries.view(time).net_load_kw, floor_of(batteries.export_limit_kw))
        unmoved = batteries.tariff.billed_prices(time, *(p[batteries.channels] for p in reference))
        if batteries.idle_ledger and self._reference:
            self._reference.enter(time, *unmoved, read_kw)
            idle_bill, reference_bill = (
                batteries.idle_ledger.paid[chosen],
                self._reference.paid[chosen],
            )
        else:
            idle_bill, reference_bill = (
                cost(buy[self._bus], sell[self._bus], read_kw[chosen] / 1000)
                + batteries.tariff.daily_charge / DAY_HOURS
                for buy, sell in (
                    batteries.known.billed_rates(time, lmp[batteries.channels]),
                    unmoved,
                )
            )
        self._gain = self._gain + profit + (reference_bill - idle_bill)
        before, self._charge = self._charge, batteries.charge[chosen].copy()
        worth = self._worth(time + 1)
        return [
            profit - idle_bill,
            profit,
            (self._charge - before) * worth,
            self._gain,
            self._charge * worth - self._first_value,
        ]

    def buy_price(self, time: int, lmp: Array) -> float:
        """The first owner's."""
        return float(
            self.batteries.known.rates(time, lmp[self.batteries.channels])[0][self._bus[0]]
        )

    def _worth(self, time: int) -> Array:
        """Of a full battery, in dollars."""
        view = self.batteries.view(time)
        mean_price = ((view.buy_prices + view.sell_prices) / 2).mean(axis=0)
        return mean_price[self._bus] * self.batteries.capacity_mwh


class Episode:
    """The commanded batteries, population by population and bus by bus.

    `lmp` and `published` are cycles of prices, as [hour, bus], that no action moves.
    """

    def __init__(
        self, run: Simulation[Batteries], lmp: Array, published: Array | None = None
    ) -> None:
        self.run, self._references = run, [lmp] if published is None else [lmp, published]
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

    def observations(self) -> Array:
        return np.vstack([observe(view)[chosen] for view, chosen in self.views()])

    def mean_observation(self) -> Array:
        """The mean of `observations`, where all the commanded batteries are at one bus."""
        ((view, chosen),) = self.views()
        net_kw = view.net_load_kw[chosen]
        first = replace(
            view,
            charge=view.charge[chosen].mean(keepdims=True),
            bus=view.bus[chosen][:1],
            _net_load_kw=lambda step: net_kw[:1],
        )
        observation: Array = observe(first)[0]
        observation[FEATURES.index("net_load")] = squashed(net_kw / view.battery.power_kw).mean()
        return observation

    def state(self) -> Array:
        """Every charge, every net load, the hour, and each fleet's prices."""
        views = [view for view, _ in self.views()]
        parts = [
            *(view.charge for view in views),
            *(squashed(view.net_load_kw / view.battery.power_kw) for view in views),
            np.array(clock(self.run.time)),
            *(
                np.transpose(price_features(feature_inputs(view).coming_buy_prices())).ravel()
                for view in views
            ),
        ]
        return np.concatenate(parts, dtype=np.float32)

    def step(self, actions: Array) -> tuple[Array, Array]:
        """The hour's prices, and its money as [number, battery]."""
        checked, first = checked_actions(actions, (self.count,)), 0
        for account in self._accounts:
            stop = first + len(account.policy.actions)
            account.policy.actions, first = checked[first:stop], stop
        time, lmp = self.run.time, self.run.step()
        reference = [cycle[time % len(cycle)] for cycle in self._references]
        money = [account.close_hour(time, lmp, reference) for account in self._accounts]
        shown = self._accounts[0]
        buy, charge = shown.buy_price(time, lmp), shown.batteries.charge[shown.chosen].mean()
        self.today = [*self.today[: time % DAY_HOURS], (buy, float(charge))]
        return lmp, np.hstack(money)
