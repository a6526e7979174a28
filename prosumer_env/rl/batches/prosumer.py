"""`Prosumer-v0`: price-takers at the equilibrium's prices, through the scenario's whole run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from prosumer_agents.battery.episodes import PRICE, REWARD
from prosumer_agents.battery.observing.observation import BOUNDS, FEATURES
from prosumer_agents.battery.policies.rules import Idle
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.rl.batches.base import MONEY_KEYS, Columns, Hour, checked_size
from prosumer_env.rl.batches.picture import draw_day
from prosumer_env.rl.batches.seeds import EpisodeSeeds
from prosumer_env.rl.batches.tabled import TabledBatch
from prosumer_env.rl.spaces import action_box, box
from prosumer_env.rl.tasks.runs import RunTask, published_without_storage
from prosumer_env.rl.tasks.tables import Quotes, Tabulator, rates_of
from prosumer_env.studies.prosumers.model import Model, Owners
from prosumer_env.studies.prosumers.window import Window


class Prosumers(TabledBatch):
    """Each place holds all of `owners`, with the charges and the loads of its own seed's run."""

    keys = MONEY_KEYS

    def __init__(self, task: RunTask, owners: Sequence[Owners], size: int = 1) -> None:
        self.size, self.learners = checked_size(size), sum(each.count for each in owners)
        self.observation_space, self.action_space = box(BOUNDS.values()), action_box()
        self._model, self._owners = task.study.model, owners
        self.hours = self._model.calendar.steps
        cycle, self._day_before = task.equilibrium_prices()
        self._lmp = cycle[np.arange(self.hours + 1) % len(cycle)]
        self._tabulator = Tabulator(FEATURES, self._model.calendar)
        tables = self._tabulator.for_copies(owners, map(self._quotes, owners), size)
        super().__init__(tables, FEATURES)

    def start(self, sources: Mapping[int, EpisodeSeeds], options: Columns) -> Columns:
        scenario, tables = self._model.scenario, self._tables
        has_load_shocks = any(shock.target == "load" for shock in scenario.shock)
        for place, source in sources.items():
            seed, first = source.seed(), place * self.learners
            shocks = (Model(scenario, seed) if has_load_shocks else self._model).shocks
            for owners in (_reseeded(each, seed, shocks.factors["load"]) for each in self._owners):
                rows, first = np.arange(first, first + owners.count), first + owners.count
                net_kw = owners.homes.net_loads_kw(np.arange(self.hours + 1))
                tables.net_kw[rows], tables.load_features[rows] = self._tabulator.loads(
                    owners, net_kw
                )
                self._begin(rows, rows, 0, owners.first_charges())
        return {}

    def step(self, actions: Array) -> Hour:
        lmp = self._lmp.take(self._slots["hour"], axis=0)
        observations, paid, _ = super().step(actions)
        paid[PRICE] = paid[REWARD]  # `info` has every bus's price in its place.
        return observations, paid[PRICE:], {"lmp": lmp}

    def picture(self, place: int) -> Array:
        row = place * self.learners
        return draw_day(self._slots["hour"][row], *self._lately(row, DAY_HOURS))

    def _quotes(self, owners: Owners) -> Quotes:
        """Quote prices as a `View` gives them. Stored energy is worth the mean that it expects."""
        model, steps = self._model, np.arange(self.hours)
        window = Window(
            model,
            [owners],
            model.calendar,
            given_prices=self._lmp,
            is_live=False,
            prices_before=self._day_before,
        )
        (batteries,) = window.simulation(lambda _: Idle(), recorded=False).populations
        coming = np.empty((2, DAY_HOURS, self.hours + 1, len(batteries.channels)))
        for step, lmp in enumerate(self._lmp[:, batteries.channels]):
            coming[:, :, step] = batteries.known(step).coming_prices
            batteries.past_prices[step % DAY_HOURS] = lmp
        is_paid = owners.homes.tariff.pays_published
        published = published_without_storage(model) if is_paid else None
        rates = rates_of(owners.homes, steps, self._lmp[steps], published)
        every = np.arange(self.hours + 1)
        from_now = (every + np.arange(DAY_HOURS)[:, None]) % DAY_HOURS
        return Quotes(rates, coming.mean(axis=(0, 1)), coming[0, from_now, every])


def _reseeded(owners: Owners, seed: int, load_factors: Array) -> Owners:
    homes = owners.homes
    load, solar = (
        replace(part, stream=part.stream.reseeded(seed)) if part.noise else part
        for part in (homes.load, homes.solar)
    )
    homes = replace(homes, load=load, solar=solar, load_factors=load_factors)
    return replace(owners, homes=homes, stream=owners.stream.reseeded(seed))
