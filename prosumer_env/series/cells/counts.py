"""Read times that are given as counts: hours, settlement periods, or only the order of rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Floats, Ints
from prosumer_env.series.cells.stamps import DAY, DAY_MINUTES, HOUR, MINUTE
from prosumer_env.series.options import STEPS_MINUTES, Remarks, setting

_COUNT = re.compile(
    r"(?:h[ebr]?|hour(?: ending)?|s?p|period)? ?(\d{1,7}(?:[.,]\d+)?) ?(a|[bx*]|dst)?", re.I
)
_USUAL_STEPS = (60, 30, 15, 10, 5)


def parse_count(cell: str) -> float | None:
    """Return the number in a cell such as `7`, `HE 07` or `02X`, or None if it is no count."""
    found = _COUNT.fullmatch(cell)
    return float(found[1].replace(",", ".")) if found else None


def marks_second_pass(cell: str) -> bool:
    """Check whether a count such as `02X` marks the later of autumn's two repeated hours."""
    return cell.lower().endswith(("b", "x", "*", "dst"))


def counts_evenly(cells: Sequence[str]) -> bool:
    """Check whether distinct cells hold evenly spaced numbers, as hours do and readings do not."""
    counts = sorted({count for cell in cells if (count := parse_count(cell)) is not None})
    if len(counts) < max(2, len(cells) / 2):
        return False
    rises = Counter(round(b - a, 3) for a, b in pairwise(counts))
    return rises.most_common(1)[0][1] >= 0.5 * rises.total()


def runs_in_order(counts: Floats) -> bool:
    """Check whether the rows count one way and start again, where readings go up and down."""
    rungs, ranks, visits = np.unique(counts, return_inverse=True, return_counts=True)
    moves = np.diff(ranks)
    moves = moves[moves != 0] % max(len(rungs), 1)
    if len(rungs) < 3:  # On two rungs, every move is one up.
        return len(rungs) == 2 and (len(moves) == 1 or visits.min() >= 0.9 * visits.max())
    return bool(max((moves == 1).mean(), (moves == len(rungs) - 1).mean()) >= 0.7)


def visits_equally(counts: Floats, at_least: int) -> bool:
    """Check whether most counts occur equally often, and `at_least` times, as hours do."""
    visits = np.unique(counts, return_counts=True)[1]
    usual = np.median(visits)
    return bool(usual >= at_least and (visits == usual).mean() >= 0.8)


def hours_as_seconds(counts: Floats) -> Ints:
    """Convert hours written as 13.5, 1330, 13.30 or a fraction of the day to seconds."""
    hundredths = np.round(counts * 100) % 100
    if counts.max() <= 1 and len(np.unique(counts)) > 12:
        hours = counts * DAY_HOURS
    elif 2300 <= counts.max() <= 2400 and (counts % 100 < 60).all():
        hours = counts // 100 + counts % 100 / 60
    elif (hundredths == 30).any() and (hundredths < 60).all():
        hours = np.floor(counts) + hundredths / 60
    else:
        hours = counts
    return np.round(hours * 60).astype(np.int64) * MINUTE


def period_minutes(periods: Floats, days: Ints) -> int:
    """Infer a settlement period's length in minutes from how many periods make a day.

    A day with a clock change may be an hour longer or shorter.
    """
    last = np.zeros(np.ptp(days) + 1)
    np.maximum.at(last, days - days.min(), periods - min(periods.min(), 1) + 1)
    for count in (np.median(last[last > 0]), last.max()):
        for step in reversed(STEPS_MINUTES):
            if count * step * MINUTE in (DAY - HOUR, DAY, DAY + HOUR):
                return step
    raise InputError(
        f"the periods run to {periods.max():g}, which does not make a day. "
        f"Give their length, as with {setting('step_minutes', 30)}."
    )


def list_minutes(count: int, remarks: Remarks) -> int:
    """Infer the step in minutes of `count` values with no times, or raise if it is ambiguous."""
    whole_days = [step for step in (60, 30, 15, 5) if count * step % DAY_MINUTES == 0]
    whole_year = [step for step in _USUAL_STEPS if count * step / DAY_MINUTES in (365, 366)]
    steps = whole_year or whole_days
    if len(steps) != 1:
        example = next((step for step in _USUAL_STEPS if count * step == DAY_MINUTES), 60)
        raise InputError(
            f"the {count:,} values have no times, so their step is ambiguous. "
            f"Give it, as with {setting('step_minutes', example)}."
        )
    if count != DAY_HOURS:
        other = 30 if steps[0] == 60 else 60
        remarks.warnings.append(
            f"The {count:,} values have no times, and are read as {steps[0]} minutes each from "
            f"midnight. If not, give the step, as with {setting('step_minutes', other)}."
        )
    return steps[0]
