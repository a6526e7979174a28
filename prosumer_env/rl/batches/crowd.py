"""`Crowd-v0`: every group of batteries for one week, with a market of its own in each place."""

from collections.abc import Mapping, Sequence

import numpy as np
from gymnasium.spaces import Box
from numpy.random import Generator

from prosumer_agents.battery.episodes import (
    BUY,
    CAPPED_SELL,
    LMP,
    PRICE,
    PROFIT,
    SELL,
    Tables,
    show_fleets,
)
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
from prosumer_env.rl.tasks.weeks import Split, hours_of, whole_numbers


class Groups(TabledBatch, MultiAgentBatch):
    """Each group is a learner, and is paid its own profit at the prices that all of them make."""

    hours, has_true_end, terminates = WEEK_HOURS, True, True
    keys = ("lmp", *MONEY_KEYS, "saving")
    takes_prices = False

    def __init__(
        self, task: WeeklyTask, weeks: str, size: int, action: str, tables: Tables | None = None
    ) -> None:
        """Take the task's own tables, or else some with a row for each learner of each place."""
        self.size = checked_size(size)
        self.learners = len(tables.homes) // self.size if tables else task.count
        self.observation_space, self.action_space = box(task.bounds.values()), action_box(1, action)
        self._task, self._split = task, Split(weeks, task.scenario.days)
        super().__init__(tables or task.tables, features := list(task.bounds))
        self._seats = self.learners
        """How many devices each place steps. A subclass may show only some of them as learners."""
        self._places, fleets = np.arange(self.size).repeat(self._seats), len(task.tables.prices)
        self.weights = np.zeros(len(self._places))
        """How many devices each learner is paid for."""
        self.cells, self._fleets = np.zeros((2, len(self._places)), np.int64)
        """Each learner's place in the flattened `lmp`, and among the fleets of all places."""
        self._first_live = features.index(TARIFF_FEATURES[0])
        self._live = len(set(features) & set(TARIFF_FEATURES))
        is_linear = all(each.homes.tariff.is_linear for each in task.owners)
        self._sides, self._clock = [BUY] if is_linear else [BUY, CAPPED_SELL], WEEK_HOURS
        self._paid = np.zeros((WEEK_HOURS, self.size, len(self._sides), fleets))
        """The last week's prices, in a ring that turns for all places at once."""
        self.lmp: Array = np.zeros((self.size, task.lmp.shape[1]))
        self.storage_mw: Array = self.lmp
        """The LMPs and the devices' draw in the latest hour, as [place, bus]."""

    def checked_options(self, options: Options) -> Columns:
        # PettingZoo's checker passes an option of its own.
        super().checked_options({key: options[key] for key in options if key != "week"})
        known = {key: options[key] for key in options if key == "week"}
        self._split.check(chosen := whole_numbers(known, ["week"], self.size))
        return chosen

    def start(self, sources: Mapping[int, EpisodeSeeds], options: Columns) -> Columns:
        places, generators = np.array(list(sources)), [each.generator for each in sources.values()]
        weeks = np.array([each.choice(self._split.weeks) for each in generators])
        self.play(weeks := options["week"][places] if options else weeks, places, generators)
        return {"week": weeks}

    def play(self, weeks: Array, places: Array, generators: Sequence[Generator] = ()) -> None:
        """Start these weeks in these places, each with the prices of the week before it.

        Anything else that an episode draws comes from `generators`, or else is that of the suite.
        """
        before = self._tables.prices[:, hours_of(weeks - 1).reshape(len(weeks), -1).T]
        rows = np.tile(np.arange(self.learners), len(places))
        self._seat(weeks, places, rows, 0.0, np.moveaxis(before, 0, 2))

    def observe(self) -> Array:
        """Make the observations, whose features of past prices the tables hold without storage."""
        observations, features = super().observe(), tariff_features(self._past.recent(self._clock))
        self._show(np.array(features[: self._live], np.float32), self._first_live, observations)
        return observations

    def step(self, actions: Array) -> Hour:
        slots = self._slots[:: self._seats]
        hours = np.minimum(slots["hour"], slots["end"] - 1)
        self._move(actions)
        storage_mw = np.bincount(self.cells, self._bank.demand_mw, self.lmp.size)
        self.storage_mw = storage_mw.reshape(self.lmp.shape)
        (self.lmp, saving), published = self._clear(hours)
        rates = self._task.rates(hours, self.lmp, published)
        self._paid[self._clock % WEEK_HOURS] = rates[..., self._sides].swapaxes(1, 2)
        self._clock += 1
        own = rates.reshape(-1, rates.shape[2]).take(self._fleets, axis=0)
        self._buy[:], self._sell[:] = own[:, BUY], own[:, SELL]
        paid = self._pay()
        paid[PROFIT:] *= self.weights
        paid[PRICE] = own[:, LMP]
        numbers = paid[PROFIT], paid[PRICE:], saving.repeat(self._seats)  # The reward is profit.
        return self.observe(), np.vstack(numbers), {}

    def picture(self, place: int) -> Array:
        rows = np.flatnonzero(self._places == place)
        start, hour = self._slots[["start", "hour"]][rows[0]]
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

    @property
    def devices(self) -> Array:
        """Each learner's record of `BATTERY`."""
        return np.asarray(self._tables.homes.devices[self._slots["row"]])

    @property
    def charge(self) -> Array:
        """Each device's charge after the latest step, and before any new session."""
        return self._bank.charge

    def reach(self) -> Array:
        """Give the coming hour's lowest and highest step at any charge, as [2, learner]."""
        return np.array([[-1.0], [1.0]]) * self.devices["limit"]

    def _seat(
        self, weeks: Array, places: Array, rows: Array, charge: Array | float, before: Array
    ) -> None:
        """Begin episodes of the table's `rows`. `before` is [hour, place, fleet, rate]."""
        slots, homes = self._slots_of(places), self._tables.homes.rows[rows]
        self._begin(slots, rows, WEEK_HOURS * weeks.repeat(self._seats), charge)
        self.weights[slots] = homes["weight"]
        self.cells[slots] = self._places[slots] * self.lmp.shape[1] + homes["channel"]
        self._fleets[slots] = self._places[slots] * before.shape[2] + self._tables.fleets[rows]
        ring = (self._clock + np.arange(WEEK_HOURS)[:, None]) % WEEK_HOURS
        self._paid[ring, places] = before[..., self._sides].swapaxes(2, 3)
        self._past = PastWeek(self._paid_at, self._paid.shape[1:], np.float64)

    def _slots_of(self, places: Array) -> Array:
        return np.ravel(places[:, None] * self._seats + np.arange(self._seats))

    def _clear(self, hours: Array) -> tuple[tuple[Array, Array], Array | None]:
        """Clear each place's hour, and give its published prices if some tariff passes them on."""
        return self._task.market.clear(hours, self.storage_mw), self._task.prices_in(hours)[1]

    def _show(self, features: Array, first: int, observations: Array) -> None:
        """Write features as [feature, place, fleet] into the observations, from a column on."""
        show_fleets(features.reshape(len(features), -1), self._fleets, first, observations)

    def _paid_at(self, step: int) -> Array:
        return self._paid[step % WEEK_HOURS]


class Crowd(Batch):
    """One learner commands every group, and is paid what they save the system.

    If they have no weight in the market, it is paid their mean profit instead.
    """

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
        reward, potential = saving[:, 0], potential.sum(axis=1)
        if self._groups.takes_prices:
            reward, potential = profit.mean(axis=1), potential / profit.shape[1]
        self._saved += reward
        return (
            observations.reshape(self.size, *self.observation_space.shape),
            np.array([reward, self._saved, potential]),
            {"lmp": self._groups.lmp, "battery_profit": profit, "stored_value": stored},
        )

    def picture(self, place: int) -> Array:
        return self._groups.picture(place)


def _stacked(space: Box, count: int) -> Box:
    return Box(np.tile(space.low, (count, 1)), np.tile(space.high, (count, 1)), dtype=np.float32)
