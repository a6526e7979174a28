"""`MeanField-v0`: drawn batteries and vehicles for one week, with a market in each place."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.random import Generator

from prosumer_agents.battery.episodes import show_fleets
from prosumer_agents.battery.known import CROWD_BINS
from prosumer_agents.battery.observing import features
from prosumer_agents.battery.observing.observation import write_laws
from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.battery.sessions import NOMINAL_KWH, Chargers
from prosumer_agents.calendar import DAY_HOURS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import reading
from prosumer_env.errors import InputError
from prosumer_env.rl.batches.base import Hour, checked_size
from prosumer_env.rl.batches.crowd import Groups
from prosumer_env.rl.tasks.live import LiveMarket
from prosumer_env.rl.tasks.mean_field import Draw, Episode, MeanFieldTask, resized
from prosumer_env.rl.tasks.weekly import WeeklyTask
from prosumer_env.rl.tasks.weeks import weeks_of
from prosumer_env.saved_policies.models import Observer, observer_in
from prosumer_env.studies.network.exogenous import Conditions
from prosumer_env.studies.prosumers.agents import resolve
from prosumer_env.studies.study import Agents


class Devices(Groups):
    """Each drawn device is a learner, and is paid the profit of all those that it stands for.

    With `teams=2`, each place has as many devices again, who have no weight in the market.

    Attributes
    ----------
    draws
        Each place's episode.
    """

    def __init__(
        self, task: MeanFieldTask, weeks: str, size: int, action: str, teams: int = 1
    ) -> None:
        weeks_of(weeks, task.scenario.days)  # A run that is too short has no tables.
        population = np.tile(task.population, checked_size(size) * teams)
        rows, names = task.first_rows[population], list(task.bounds)
        tables = task.tables._replace(homes=task.tables.homes.take(rows), fleets=0 * rows)
        super().__init__(task, weeks, size, action, tables)
        self._drawn, self._teams, self._column = task, teams, names.index
        self.draws, self._episodes = dict[int, Draw](), dict[int, Episode]()
        self._rows, self._charge = rows, np.zeros(len(rows))
        self._own = np.zeros((4, len(rows)), np.float32)
        self._law = np.zeros((2, len(rows)), np.float32)
        """The features of each device's kind and session, and those of its battery."""
        self._own[0] = np.tile(task.is_vehicle, size * teams)
        shape = self.size, WEEK_HOURS + 1, len(features.MARKET_BOUNDS), len(task.tables.prices)
        self._news, self._demand_mw = np.zeros(shape, np.float32), np.zeros((*shape[:2], DAY_HOURS))
        self._parked = [
            (owners, first, slots, Chargers(owners.parking, len(slots)))
            for owners, first in zip(task.owners, task.first_rows, strict=False)
            if owners.parking
            for slots in [np.flatnonzero(rows == first)]
        ]

    def play(self, weeks: Array, places: Array, generators: Sequence[Generator] = ()) -> None:
        task, in_training = self._drawn, self._split.name == "train"
        pairs = zip(generators, weeks.tolist(), strict=False)
        draws = [task.draw(*p, in_training=in_training) for p in pairs for _ in range(self._teams)]
        draws = draws or list(map(task.suite_draw, weeks.tolist()))
        for place, draw in zip(places.tolist(), draws[:: self._teams], strict=True):
            self.draws[place], self._episodes[place] = draw, (episode := task.episode(draw))
            news = np.broadcast_arrays(*features.market_features(episode.news))
            self._news[place] = np.stack(news, axis=1)
            self._demand_mw[place] = episode.news.net_demand_mw.T[0]
        self._equip(slots := self._slots_of(places), draws)
        episodes = [self._episodes[place] for place in range(self.size)]
        conditions, cost, published, _, before = zip(*episodes, strict=True)
        self._seat(weeks, places, slots, self._charge[slots], np.stack(before, axis=1)[:, places])
        joined = Conditions.joined(conditions)
        self._market = LiveMarket(task.model.engine, joined, np.concatenate(cost))
        self._published = np.concatenate(published)
        self._plug_in()

    def observe(self) -> Array:
        seen, column, every = super().observe(), self._column, np.arange(len(self._rows))
        firsts = self._slots[:: self._seats]
        now = np.arange(self.size), firsts["hour"] - firsts["start"]
        for _, _, own, chargers in self._parked:
            session = features.session_features(chargers, self._demand_mw[now].T, self._places[own])
            rows = seen[:, 0], *self._own[1:]
            for row, values in zip(rows, (chargers.charge, *session), strict=True):
                row[own] = values
        show_fleets(self._crowd(), self._places, column("crowd_0"), seen)
        show_fleets(self._own, every, column("is_vehicle"), seen)
        show_fleets(self._law, every, column("power_limit"), seen)
        self._show(self._news[now].swapaxes(0, 1), column("published_spread"), seen)
        return seen

    def names(self) -> list[str]:
        task = self._drawn
        firsts = np.searchsorted(task.population, task.population)
        return [
            f"{task.owners[p].fields.name}_{n - firsts[n]}" for n, p in enumerate(task.population)
        ]

    @property
    def charge(self) -> Array:
        return self._charge

    @property
    def shortfall(self) -> Array:
        """What each vehicle's sessions have missed as they left, in all episodes so far."""
        found = np.zeros(len(self._charge))
        for _, _, own, chargers in self._parked:
            found[own] = chargers.shortfall
        return found

    def reach(self) -> Array:
        reach = super().reach()
        for _, _, own, chargers in self._parked:
            reach[:, own] = chargers.reach()
        return reach

    def _crowd(self) -> Array:
        """Find the share of each place's devices in each bin of charge, as [bin, place]."""
        bins = np.minimum(self._charge * CROWD_BINS, CROWD_BINS - 1).astype(int)
        weights, cells = self._tables.homes.rows["weight"], self.size * CROWD_BINS
        crowd = np.bincount(self.size * bins + self._places, weights, cells).reshape(-1, self.size)
        return np.asarray(crowd / crowd.sum(axis=0), np.float32)

    def _equip(self, slots: Array, draws: Sequence[Draw]) -> None:
        """Write the drawn homes and devices into the table's rows for these slots."""
        task, (homes, fleets, *_) = self._drawn, self._tables
        self._rows[slots] = rows = np.concatenate([each.rows for each in draws])
        self._charge[slots] = np.concatenate([each.charge for each in draws])
        homes.rows[slots], fleets[slots] = task.tables.homes.rows[rows], task.tables.fleets[rows]
        sizes = [each.fleet_size * (n % self._teams == 0) for n, each in enumerate(draws)]
        homes.rows["weight"][slots] = np.outer(sizes, task.weights).ravel()
        homes.devices[slots] = task.tables.homes.devices[rows]
        usual = [task.owners[each].battery for each in task.population.tolist()] * len(draws)
        capacity = np.concatenate([each.capacity for each in draws])
        for index in np.flatnonzero(capacity != 1).tolist():
            homes.devices[slots[index]] = resized(usual[index], capacity[index]).record()
        write_laws(homes.devices, self._law)

    def _move(self, actions: Array) -> None:
        """Move the batteries, and then put the chargers' own moves in place of the vehicles'.

        A vehicle is billed against charging on arrival, so the bank counts its lead over that.
        """
        super()._move(actions)
        bank, slots = self._bank, self._slots
        self._charge[:] = bank.charge
        for owners, first, own, chargers in self._parked:
            net_kw, homes = self._net_kw[own], owners.homes
            shares = self._steps[own] * NOMINAL_KWH / owners.battery.power_kw
            limited = None if homes.import_limit_kw is None else net_kw / NOMINAL_KWH
            draw_kw = NOMINAL_KWH * chargers.move(chargers.wanted(shares), limited)
            hours = np.minimum(slots["hour"][own], slots["end"][own] - 1)
            idle_kw = owners.on_arrival[0][hours, self._rows[own] - first]
            added_kw = reading(net_kw + draw_kw, homes.floor_kw) - reading(net_kw, homes.floor_kw)
            bank.demand_mw[own] = self._tables.homes.rows["weight"][own] * added_kw / 1000
            self._net_kw[own], bank.draw_kw[own] = net_kw + idle_kw, draw_kw - idle_kw
            bank.charge[own] = slots["last_charge"][own] + bank.draw_kw[own] / NOMINAL_KWH
            self._charge[own] = chargers.charge

    def _pay(self) -> Array:
        hours, paid = self._slots["hour"][:: self._seats] % WEEK_HOURS, super()._pay()
        by_place = self._charges.reshape(WEEK_HOURS, self.size, -1)
        by_place[hours, np.arange(self.size)] = self._charge.reshape(self.size, -1)
        self._plug_in()
        return paid

    def _plug_in(self) -> None:
        for owners, first, own, chargers in self._parked:
            vehicles = (self._rows[own] - first) % owners.homes.homes
            chargers.plug_in(self._slots["hour"][own], vehicles)

    def _clear(self, hours: Array) -> tuple[tuple[Array, Array], Array | None]:
        own = np.arange(self.size) * WEEK_HOURS + hours % WEEK_HOURS
        return self._market.clear(own, self.storage_mw), self._published[own]


class Deviators(Devices):
    """The learners have no weight in a market that a crowd of as many other devices makes.

    The crowd plays the policies `against` in equal shares. Each learner is paid its own profit.
    """

    takes_prices = True

    def __init__(
        self, task: MeanFieldTask, weeks: str, size: int, action: str, against: object
    ) -> None:
        super().__init__(task, weeks, size, action, teams=2)
        given = list(against) if isinstance(against, list | tuple) else [against]
        found = [
            observer_in(resolve(cast(Agents, each), task.model), list(task.bounds))
            for each in given
        ]
        self._policies = [each for each in found if each and each.action == action]
        if not 0 < len(self._policies) == len(given) <= task.count:
            raise InputError(
                f"against takes 1 to {task.count} policies of this environment, with action="
                f"{action!r}: functions, models or saved files. A built-in kind will not do."
            )
        self._is_learner = np.arange(self.size * self._seats) % self._seats >= task.count
        self.learners, self._playing = task.count, dict[int, list[tuple[Array, Observer]]]()

    def play(self, weeks: Array, places: Array, generators: Sequence[Generator] = ()) -> None:
        super().play(weeks, places, generators)
        self.weights[self._is_learner], count = 1.0, len(self._policies)
        for place, generator in zip(places.tolist(), generators, strict=True):
            # The turns start at random, so that no policy gets more of any one population.
            turns = (np.arange(self.learners) + generator.integers(count)) % count
            slots = [place * self._seats + np.flatnonzero(turns == n) for n in range(count)]
            self._playing[place] = [
                (own, p.begun(len(own))) for own, p in zip(slots, self._policies, strict=True)
            ]

    def observe(self) -> Array:
        self._seen = super().observe()
        return self._seen[self._is_learner]

    def step(self, actions: Array) -> Hour:
        every = np.empty(len(self._seen))
        every[self._is_learner] = checked_actions(actions, actions.shape)
        for slots, policy in (each for place in self._playing.values() for each in place):
            every[slots] = policy.actions(self._seen[slots])
        observations, paid, arrays = super().step(every)
        return observations, paid[:, self._is_learner], arrays


def live_batch(
    task: WeeklyTask, weeks: str, size: int, action: str, against: object = None
) -> Groups:
    """Make a live task's game or, with policies to play `against`, its best-response problem."""
    if not isinstance(task, MeanFieldTask):
        return Groups(task, weeks, size, action)
    if against is None:
        return Devices(task, weeks, size, action)
    return Deviators(task, weeks, size, action, against)
