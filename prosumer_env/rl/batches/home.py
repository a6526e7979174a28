"""`Home-v0`: one home for one week, in each place."""

from collections.abc import Mapping

import numpy as np

from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError
from prosumer_env.rl.batches.base import Columns, Options, checked_size
from prosumer_env.rl.batches.picture import draw_week
from prosumer_env.rl.batches.seeds import EpisodeSeeds
from prosumer_env.rl.batches.tabled import TabledBatch
from prosumer_env.rl.spaces import action_box, box
from prosumer_env.rl.tasks.weekly import WeeklyTask
from prosumer_env.rl.tasks.weeks import Split, whole_numbers


class Homes(TabledBatch):
    """Each copy is one home that takes its prices, in one week, from an empty battery."""

    hours, has_true_end = WEEK_HOURS, True

    def __init__(
        self, task: WeeklyTask, weeks: str, size: int, action: str, terminate: bool = False
    ) -> None:
        self.size, self.terminates = checked_size(size), terminate
        self.observation_space, self.action_space = box(task.bounds.values()), action_box(1, action)
        self._split, self._homes = Split(weeks, task.scenario.days), task.count
        super().__init__(task.tables, list(task.bounds))

    def checked_options(self, options: Options) -> Columns:
        chosen = whole_numbers(options, ("home", "week"), self.size)
        self._split.check(chosen)
        for wrong in np.setdiff1d(chosen["home"], range(self._homes)) if "home" in chosen else ():
            raise InputError(f"There is no home {wrong}. Choose from 0 to {self._homes - 1}.")
        return chosen

    def start(self, sources: Mapping[int, EpisodeSeeds], options: Columns) -> Columns:
        places, weeks = np.array(list(sources)), self._split.weeks
        draws = np.array([source.generator.random() for source in sources.values()])
        picks = (draws * (self._homes * len(weeks))).astype(np.int64)
        chosen = {"home": picks % self._homes, "week": weeks[picks // self._homes]}
        chosen |= {key: values[places] for key, values in options.items()}
        self.play(chosen["home"], chosen["week"], places)
        return chosen

    def play(self, homes: Array, weeks: Array, places: Array) -> None:
        """Start these homes, each in its week, in these places."""
        self._begin(places, homes, weeks * WEEK_HOURS, 0.0)

    def picture(self, place: int) -> Array:
        home, start = self._slots[["row", "start"]][place]
        title = f"Home {home}, week {start // WEEK_HOURS}"
        return draw_week(title, *self._lately(place, WEEK_HOURS))
