"""`MeanField-v0`: drawn batteries and vehicles for one week, with a market in each place."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.random import Generator

from prosumer_agents.battery.known import CROWD_BINS
from prosumer_agents.battery.observing import features
from prosumer_agents.battery.observing.observation import battery_features
from prosumer_agents.battery.policies.rules import checked_actions
from prosumer_agents.battery.sessions import NOMINAL_KWH, Chargers
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import reading
from prosumer_env.errors import InputError
from prosumer_env.rl.batches.base import Hour, checked_size
from prosumer_env.rl.batches.crowd import Groups
from prosumer_env.rl.tasks.live import LiveMarket
from prosumer_env.rl.tasks.mean_field import Draw, MeanFieldTask, Weeks
from prosumer_env.rl.tasks.weekly import WeeklyTask
from prosumer_env.rl.tasks.weeks import hours_of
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
        population = np.tile(task.population, checked_size(size) * teams)
        rows, names = task.first_rows[population], list(task.bounds)
        tables = task.tables._replace(homes=task.tables.homes.take(rows), fleets=0 * rows)
        super().__init__(task, weeks, size, action, tables)
        self._drawn, self._teams, self._column = task, teams, names.index
        self.draws, self._weeks = dict[int, Draw](), dict[int, Weeks]()
        self._rows, self._charge = rows, np.zeros(len(rows))
        self._own = np.zeros((len(rows), 2), np.float32)
        shape = len(features.MARKET_BOUNDS), self.size, WEEK_HOURS + 1, len(task.tables.prices)
        self._news = np.zeros(shape, np.float32)
        self._parked = [
            (place, slots, Chargers(owners.parking, len(slots)))
            for place, owners in enumerate(task.owners)
            if owners.parking
            for slots in [np.flatnonzero(population == place)]
        ]

    def play(self, weeks: Array, places: Array, generators: Sequence[Generator] = ()) -> None:
        task, draws, before = self._drawn, list[Draw](), list[Array]()
        for index, (week, place) in enumerate(zip(weeks.tolist(), places.tolist(), strict=True)):
            if generators:
                in_training = self._split.name == "train"
                draws += [
                    task.draw(generators[index], week, in_training=in_training)
                    for _ in range(self._teams)
                ]
            else:
                draws.append(task.suite_draw(week))
            self.draws[place] = draws[-self._teams]
            market, published, news = self._weeks[place] = task.weeks(self.draws[place])
            self._news[:, place] = np.broadcast_arrays(*features.market_features(news))
            past = market.base_prices[:WEEK_HOURS], published[:WEEK_HOURS]
            before.append(task.rates(hours_of([week - 1]), *past))
        self._equip(slots := self._slots_of(places), draws)
        self._seat(weeks, places, slots, self._charge[slots], np.stack(before, axis=1))
        markets = [self._weeks.get(n, self._weeks[places[0]]).market for n in range(self.size)]
        idle_cost = np.concatenate([each.system_cost(each.idle) for each in markets])
        conditions = Conditions.joined([each.conditions for each in markets])
        self._market = LiveMarket(task.model.engine, conditions, idle_cost)
        self._published = np.concatenate([self._weeks[n].published for n in sorted(self._weeks)])

    def observe(self) -> Array:
        seen, column, slots = super().observe(), self._column, self._slots
        played = (slots["hour"] - slots["start"])[:: self._seats].tolist()
        self._show(self._news[:, range(self.size), played], column("published_spread"), seen)
        seen[:, [column("power_limit"), column("round_trip_loss")]] = self._own
        seen[:, (first := column("is_vehicle")) :] = 0.0
        demand_mw = np.hstack(
            [self._weeks[n].news.net_demand_mw[:, t] for n, t in enumerate(played)]
        )
        for place, own, chargers in self._parked:
            vehicles = self._rows[own] - self._drawn.first_rows[place]
            chargers.plug_in(slots["hour"][own], vehicles % self._drawn.owners[place].homes.homes)
            session = features.session_features(chargers, demand_mw, self._places[own])
            seen[own, 0], seen[own, first] = chargers.charge, 1.0
            seen[own, first + 1 : -CROWD_BINS] = np.transpose(session)
        bins = self._places * CROWD_BINS + np.minimum(
            self._charge * CROWD_BINS, CROWD_BINS - 1
        ).astype(int)
        crowd = np.bincount(
            bins, self._tables.homes.rows["weight"], self.size * CROWD_BINS
        ).reshape(self.size, -1)
        seen[:, -CROWD_BINS:] = (crowd / crowd.sum(axis=1, keepdims=True))[self._places]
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

    def reach(self) -> Array:
        reach = super().reach()
        for _, own, chargers in self._parked:
            reach[:, own] = chargers.reach()
        return reach

    def _equip(self, slots: Array, draws: Sequence[Draw]) -> None:
        """Write the drawn homes and devices into the table's rows for these slots."""
        task, (homes, fleets, *_) = self._drawn, self._tables
        self._rows[slots] = rows = np.concatenate([each.rows for each in draws])
        self._charge[slots] = np.concatenate([each.charge for each in draws])
        homes.rows[slots], fleets[slots] = task.tables.homes.rows[rows], task.tables.fleets[rows]
        sizes = [each.fleet_size * (n % self._teams == 0) for n, each in enumerate(draws)]
        homes.rows["weight"][slots] = np.outer(sizes, task.weights).ravel()
        batteries = [battery for each in draws for battery in task.batteries(each.capacity)]
        kinds = {each: (each.record(), battery_features(each.physics())) for each in set(batteries)}
        homes.devices[slots] = [kinds[each][0] for each in batteries]
        self._own[slots] = [kinds[each][1] for each in batteries]

    def _move(self, actions: Array) -> None:
        """Move the batteries, and then put the chargers' own moves in place of the vehicles'.

        A vehicle is billed against charging on arrival, so the bank counts its lead over that.
        """
        super()._move(actions)
        bank, slots, task = self._bank, self._slots, self._drawn
        self._charge[:] = bank.charge
        for place, own, chargers in self._parked:
            owners, net_kw, homes = (
                task.owners[place],
                self._net_kw[own],
                self._task.owners[place].homes,
            )
            shares = self._steps[own] * NOMINAL_KWH / owners.battery.power_kw
            limited = None if homes.import_limit_kw is None else net_kw / NOMINAL_KWH
            draw_kw = NOMINAL_KWH * chargers.move(chargers.wanted(shares), limited)
            hours = np.minimum(slots["hour"][own], slots["end"][own] - 1)
            idle_kw = owners.on_arrival[0][hours, self._rows[own] - task.first_rows[place]]
            added_kw = reading(net_kw + draw_kw, homes.floor_kw) - reading(net_kw, homes.floor_kw)
            bank.demand_mw[own] = self._tables.homes.rows["weight"][own] * added_kw / 1000
            self._net_kw[own], bank.draw_kw[own] = net_kw + idle_kw, draw_kw - idle_kw
            bank.charge[own] = slots["last_charge"][own] + bank.draw_kw[own] / NOMINAL_KWH
            self._charge[own] = chargers.charge

    def _pay(self) -> Array:
        hours, paid = self._slots["hour"] % WEEK_HOURS, super()._pay()
        self._charges[hours, np.arange(len(hours))] = self._charge
        return paid

    def _clear(self, hours: Array) -> tuple[tuple[Array, Array], Array | None]:
        own = (2 * np.arange(self.size) + 1) * WEEK_HOURS + hours % WEEK_HOURS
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
