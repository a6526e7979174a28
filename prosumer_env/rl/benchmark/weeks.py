"""A run's weeks, split into those that train a policy, pick it and test it."""

from prosumer_agents.calendar import WEEK_DAYS, WEEK_HOURS
from prosumer_env.errors import InputError, count_of, suggest

SPLITS = ("train", "validation", "test")
HISTORY_WEEKS = 2
"""The first weeks only supply history."""
HISTORY_HOURS = HISTORY_WEEKS * WEEK_HOURS
_WEEKS_WITH_ALL_SPLITS = 10


def split_of(week: int) -> str:
    return "test" if week % 4 == 3 else "validation" if week % 8 == 1 else "train"


def weeks_of(split: str, days: int) -> list[int]:
    """The whole weeks of one split, or of `"all"`, in a run of so many days."""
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
