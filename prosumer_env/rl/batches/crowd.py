"""`Crowd-v0`: every group of batteries for one week, with a market of its own in each place."""

from collections.abc import Mapping

import numpy as np
from gymnasium.spaces import Box

from prosumer_agents.battery.episodes import BUY, CAPPED_SELL, LMP, PRICE, PROFIT, SELL, show_fleets
from prosumer_agents.battery.history import PastWeek
from prosumer_agents.battery.observing.features import TARIFF_FEATURES, tariff_features
from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.rl.batches.base import (
    MONEY_KEYS,
    Batch,
    Columns,
    Hour,
    MultiAgentBatch,
    Options,
    checked_size,
)
from prosumer_env.rl.batches.picture import draw_week
from prosumer_env.rl.batches.seeds import EpisodeSeeds
from prosumer_env.rl.batches.tabled import TabledBatch
from prosumer_env.rl.spaces import action_box, box
from prosumer_env.rl.tasks.runs import names_of
from prosumer_env.rl.tasks.weekly import WeeklyTask
from prosumer_env.rl.tasks.weeks import Split, whole_numbers


class Groups(TabledBatch, MultiAgentBatch):
    """Each group is a learner, and is paid its own profit at the prices that all of them make."""

    hours, has_true_end, terminates = WEEK_HOURS, True, True
    keys = ("lmp", *MONEY_KEYS, "saving")

    def __init__(self, task: WeeklyTask, weeks: str, size: int, action: str) -> None:
        self.size, self.learners = checked_size(size), task.count
        self.observation_space, self.action_space = box(task.bounds.values()), action_box(1, action)
        self._task, self._split = task, Split(weeks, task.scenario.days)
        super().__init__(task.tables, list(task.bounds))
        homes, self._buses = task.tables.homes.rows, task.model.fleet_buses
        self._at_bus = np.eye(task.lmp.shape[1])[homes["channel"]]
        self.weights = np.tile(homes["weight"], self.size)
        """How many batteries each learner's group has."""
        self._first_live = list(task.bounds).index(TARIFF_FEATURES[0])
        is_linear = all(each.homes.tariff.is_linear for each in task.owners)
        self._sides, self._clock = [BUY] if is_linear else [BUY, CAPPED_SELL], WEEK_HOURS
        self._paid = np.zeros((WEEK_HOURS, self.size, len(self._sides), len(self._buses)))
        """The last week's prices, in a ring that turns for all places at once."""
        self.lmp = self.storage_mw = np.zeros((self.size, task.lmp.shape[1]))
        """The LMPs and the batteries' draw in the latest hour, as [place, bus]."""

    def checked_options(self, options: Options) -> Columns:
        # PettingZoo's checker passes an option of its own.
        super().checked_options({key: options[key] for key in options if key != "week"})
        known = {key: options[key] for key in options if key == "week"}
        self._split.check(chosen := whole_numbers(known, ["week"], self.size))
        return chosen

    def start(self, sources: Mapping[int, EpisodeSeeds], options: Columns) -> Columns:
        places = np.array(list(sources))
        weeks = np.array([each.generator.choice(self._split.weeks) for each in sources.values()])
        self.play(weeks := options["week"][places] if options else weeks, places)
        return {"week": weeks}

    def play(self, weeks: Array, places: Array) -> None:
        """Start these weeks in these places, each with the prices of the week before it."""
        groups, first = np.arange(self.learners), weeks * WEEK_HOURS
        rows = (places[:, None] * self.learners + groups).ravel()
        self._begin(rows, np.tile(groups, len(places)), first.repeat(self.learners), 0.0)
        before = np.arange(-WEEK_HOURS, 0)[:, None]
        paid = self._tables.prices[:, first + before][..., self._sides]
        self._paid[(self._clock + before) % WEEK_HOURS, places] = np.moveaxis(paid, 0, -1)
        self._past = PastWeek(self._paid_at, self._paid.shape[1:], np.float64)

    def observe(self) -> Array:
        """Make the observations, whose features of past prices the tables hold without storage."""
        observations = super().observe()
        features = np.array(tariff_features(self._past.recent(self._clock)), np.float32)
        by_place = observations.reshape(self.size, self.learners, -1)
        show_fleets(features, self._tables.fleets, self._first_live, by_place)
        return observations

    def step(self, actions: Array) -> Hour:
        task, slots = self._task, self._slots[:: self.learners]
        hours = np.minimum(slots["hour"], slots["end"] - 1)
        self._move(actions)
        self.storage_mw = self._bank.demand_mw.reshape(self.size, -1) @ self._at_bus
        self.lmp, saving = task.market.clear(hours, self.storage_mw)
        rates = task.rates(hours, self.lmp)
        self._paid[self._clock % WEEK_HOURS] = rates[..., self._sides].swapaxes(1, 2)
        self._clock += 1
        own = rates.take(self._tables.fleets, axis=1).reshape(len(actions), -1)
        self._buy[:], self._sell[:] = own[:, BUY], own[:, SELL]
        paid = self._pay()
        paid[PROFIT:] *= self.weights
        paid[PRICE] = own[:, LMP]
        numbers = paid[PROFIT], paid[PRICE:], saving.repeat(self.learners)  # The reward is profit.
        return self.observe(), np.vstack(numbers), {}

    def picture(self, place: int) -> Array:
        rows = slice(place * self.learners, (place + 1) * self.learners)
        start, hour = self._slots[["start", "hour"]][rows.start]
        prices = self._paid[np.arange(self._clock - hour + start, self._clock) % WEEK_HOURS, place]
        charges = np.average(
            self._charges[: hour - start, rows], axis=1, weights=self.weights[rows]
        )
        return draw_week(f"Week {start // WEEK_HOURS}", prices[:, 0].mean(axis=1), charges)

    def names(self) -> list[str]:
        return names_of(self._task.model, self._task.owners)

    def state_space(self) -> Box:
        return _stacked(self.observation_space, self.learners)

    def state(self) -> Array:
        return self.observe()

    def _paid_at(self, step: int) -> Array:
        return self._paid[step % WEEK_HOURS]


class Crowd(Batch):
    """One learner commands every group, and is paid what they save the system."""

    hours, has_true_end, terminates = WEEK_HOURS, True, True
    keys = ("total_gain", "potential")

    def __init__(self, groups: Groups) -> None:
        self._groups, self.size = groups, groups.size
        self.observation_space, self._saved = groups.state_space(), np.zeros(groups.size)
        self.action_space = type(groups.action_space)(-1.0, 1.0, (groups.learners,), np.float32)

    def checked_options(self, options: Options) -> Columns:
        return self._groups.checked_options(options)

    def start(self, sources: Mapping[int, EpisodeSeeds], options: Columns) -> Columns:
        self._saved[list(sources)] = 0.0
        return self._groups.start(sources, options)

    def observe(self) -> Array:
        return self._groups.observe().reshape(self.size, *self.observation_space.shape)

    def step(self, actions: Array) -> Hour:
        observations, paid, _ = self._groups.step(actions)
        _, _, profit, stored, _, potential, saving = paid.reshape(len(paid), self.size, -1)
        self._saved += saving[:, 0]
        return (
            observations.reshape(self.size, *self.observation_space.shape),
            np.array([saving[:, 0], self._saved, potential.sum(axis=1)]),
            {"lmp": self._groups.lmp, "battery_profit": profit, "stored_value": stored},
        )

    def picture(self, place: int) -> Array:
        return self._groups.picture(place)


def _stacked(space: Box, count: int) -> Box:
    return Box(np.tile(space.low, (count, 1)), np.tile(space.high, (count, 1)), dtype=np.float32)
