"""A run's weeks, split into those that train a policy, pick it and test it."""

from collections.abc import Mapping, Sequence

import numpy as np

from prosumer_agents.calendar import WEEK_DAYS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, count_of, suggest

SPLITS = ("train", "validation", "test")
HISTORY_WEEKS = 2
"""How many weeks an episode may look back on. The run's first ones are in no split."""
HISTORY_HOURS = HISTORY_WEEKS * WEEK_HOURS
_WEEKS_WITH_ALL_SPLITS = 10


def split_of(week: int) -> str:
    return "test" if week % 4 == 3 else "validation" if week % 8 == 1 else "train"


def weeks_of(split: str, days: int) -> list[int]:
    """List the whole weeks of one split, or of `"all"`, in a run of so many days."""
    if split not in (*SPLITS, "all"):
        hint = suggest(str(split), (*SPLITS, "all"))
        raise InputError(f"No weeks are named '{split}'. {hint}")
    later = range(HISTORY_WEEKS, max(days // WEEK_DAYS, _WEEKS_WITH_ALL_SPLITS))
    weeks = [week for week in later if split in (split_of(week), "all")]
    if days < (needed := WEEK_DAYS * (weeks[0] + 1)):
        raise InputError(
            f"The scenario has {count_of(days, 'day')}, and its first week in '{split}' would end "
            f"on day {needed}. Set days to {needed} or more."
        )
    return [week for week in weeks if week < days // WEEK_DAYS]


def hours_of(weeks: Sequence[int] | Array) -> Array:
    """List the hours of the run that these weeks hold, in order."""
    return (WEEK_HOURS * np.array(weeks)[:, None] + np.arange(WEEK_HOURS)).ravel()


class Split:
    """The weeks that an environment draws from."""

    def __init__(self, name: str, days: int) -> None:
        self.name, self.weeks = name, np.array(weeks_of(name, days))

    def check(self, options: Mapping[str, Array]) -> None:
        for wrong in np.setdiff1d(options["week"], self.weeks) if "week" in options else ():
            raise InputError(
                f"Week {wrong} is not among the weeks of '{self.name}'. Choose from "
                f"{', '.join(map(str, self.weeks))}, or make the environment with other weeks."
            )


def whole_numbers(
    options: Mapping[str, object], keys: Sequence[str], size: int
) -> dict[str, Array]:
    """Read each of `reset`'s options as `size` whole numbers. One number stands for all."""
    chosen = {}
    for key, value in options.items():
        if key not in keys:
            raise InputError(f"reset has no option '{key}'. {suggest(str(key), keys)}")
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "iu" or numbers.shape not in ((), (size,)):
            each = f", or {size} of them" if size > 1 else ""
            raise InputError(f"The option '{key}' is {value!r}. Give a whole number{each}.")
        chosen[key] = np.broadcast_to(numbers, size).astype(np.int64)
    return chosen
