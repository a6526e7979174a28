"""Put readings on an even grid of time."""

from dataclasses import dataclass

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Bools, Floats, Ints
from prosumer_env.series.cells.stamps import DAY, HOUR, MINUTE, Seconds
from prosumer_env.series.limits import MAX_VALUES, MAX_YEARS
from prosumer_env.series.options import STEPS_MINUTES, Options, Remarks, StampSide, setting

_STEADY_RUN = 12  # so many equal intervals in a row are a step, and no chance pattern of gaps


@dataclass(frozen=True)
class Readings:
    """Values in time order, each at an instant of its own."""

    instants: Seconds
    offsets: Seconds  # added to an instant, they give the file's clock
    values: Floats
    row_numbers: Ints

    def take(self, kept: Bools) -> "Readings":
        return Readings(
            self.instants[kept], self.offsets[kept], self.values[kept], self.row_numbers[kept]
        )


@dataclass(frozen=True)
class TimeGrid:
    """Values at an even step of time, with each array as [step].

    `wall` is each step's start on the file's clock, in seconds, and `first_offset` is that clock's
    offset at the first. A step with no reading has the value NaN, and the row number of the reading
    before it.
    """

    wall: Seconds
    values: Floats
    row_numbers: Ints
    first_offset: int
    lag: int = 0
    """The seconds from the start of each step to that of the interval which was given to it."""


def check_span(wall: Seconds, row_numbers: Ints) -> None:
    if (years := np.ptp(wall) / (365.25 * DAY)) > MAX_YEARS:
        raise InputError(
            f"rows {row_numbers[wall.argmin()]} and {row_numbers[wall.argmax()]} are {years:,.0f} "
            f"years apart, and the limit is {MAX_YEARS}. Correct their times, or shorten the file."
        )


def find_step(wall: Seconds) -> int:
    """Return the step in seconds: the finest that the times keep up, or else the commonest."""
    intervals = _whole_minutes(_intervals(wall))
    if not len(intervals):
        raise InputError("there is a value for only one time. A series needs at least two.")
    steady = intervals[_is_steady(intervals)]
    step = int(steady.min()) if len(steady) else _commonest(intervals)
    if step // MINUTE in STEPS_MINUTES:  # Steps of 10 and of 15 minutes meet at 5.
        step = int(np.gcd.reduce(steady[np.isin(steady // MINUTE, STEPS_MINUTES)], initial=step))
    if step > HOUR:
        raise InputError(
            f"the values are {step / HOUR:g} hours apart. Use data with steps of an hour or less. "
            f"If each holds until the next, use {setting('values', 'held')}."
        )
    if step // MINUTE not in STEPS_MINUTES or (intervals % step == 0).mean() < 0.6:
        raise InputError(
            "the times keep no step of whole minutes that divides an hour. If each value holds "
            f"until the next, use {setting('values', 'held')}, and for a running total "
            f"{setting('values', 'counter')}. To average the rows, give a step, as with "
            f"{setting('step_minutes', 15 if intervals.max() <= 15 * MINUTE else 60)}."
        )
    return step


def regular_step(wall: Seconds) -> int | None:
    """Return the interval in seconds between nearly all the times, or None if there is none."""
    intervals = _intervals(wall)
    if len(intervals) and np.median(intervals) >= MINUTE - 5:
        intervals = _whole_minutes(intervals)
    if not len(intervals) or not (step := _commonest(intervals)):
        return None
    kept = intervals == step
    # A burst of changes fills many rows, but little of the time.
    is_usual = kept.mean() > 0.6 and kept.sum() * step > intervals.sum() / 4
    return step if is_usual and (intervals % step == 0).mean() > 0.98 else None


def check_count(steps: int) -> None:
    if steps > MAX_VALUES:
        raise InputError(
            f"the series has {steps:,} steps, and the limit is {MAX_VALUES:,}. Shorten the file, "
            f"or average it with {setting('step_minutes', 60)}."
        )


def resample(
    readings: Readings,
    step: int,
    side: StampSide,
    has_unit: bool,
    options: Options,
    remarks: Remarks,
) -> TimeGrid:
    """Put readings on an even grid of `step` seconds.

    Several readings in one step are averaged, and a coarser reading fills all of its steps.
    """
    slots, origin, lag = _slots(readings, step, side, remarks)
    slots, first_reading, members = np.unique(slots, return_index=True, return_inverse=True)
    means = np.bincount(members, readings.values) / np.bincount(members)
    if options.missing == "zero" and (seconds := durations(readings, step, side)) is not None:
        means *= np.minimum(np.bincount(members, seconds) / step, 1)
    if merged := len(members) - len(slots):
        remarks.warnings.append(
            f"Readings between the {step // MINUTE}-minute steps are averaged in: {merged:,}."
        )
    widths = _widths(slots, step, side)
    if (coarse := np.count_nonzero(widths > 1)) and not has_unit:
        remarks.warnings.append(
            f"The step changes within the file, so {coarse:,} coarser values are each held for "
            "several steps. That is right for power or price. Energy per step needs --unit kWh "
            '(for homes in a scenario, unit = "kWh"), and a profile needs a file of power.'
        )
    starts = slots - (widths - 1) * (side == "end")
    check_count(count := starts[-1] + widths[-1] - starts[0])
    grid = starts[0] + np.arange(count)
    latest = np.searchsorted(starts, grid, side="right") - 1
    wall = origin + grid * step + readings.offsets[first_reading][latest]
    return TimeGrid(
        wall=wall // step * step,
        values=np.where(grid < (starts + widths)[latest], means[latest], np.nan),
        row_numbers=readings.row_numbers[first_reading][latest],
        first_offset=int(readings.offsets[0]),
        lag=lag,
    )


def durations(readings: Readings, step: int, side: StampSide) -> Seconds | None:
    """Return how many seconds each reading lasts, or None if the file keeps no step.

    The file's own step may change along the way, or be finer than `step`.
    """
    own_step = step
    if (_whole_minutes(np.diff(readings.instants)) < step).any():
        try:
            own_step = min(find_step(readings.instants), step)
        except InputError:
            seconds = regular_step(readings.instants)  # as in a logger's ten seconds
            return np.full_like(readings.instants, seconds) if seconds else None
    slots = _whole_minutes(readings.instants - readings.instants[0]) // own_step
    return own_step * _widths(slots, own_step, side)


def _slots(
    readings: Readings, step: int, side: StampSide, remarks: Remarks
) -> tuple[Seconds, int, int]:
    """Return each reading's step, the instant at which step 0 starts, and `TimeGrid.lag`."""
    origin = int(-readings.offsets[0] % step)  # an hour in India starts at half past in UTC
    times = readings.instants - origin
    rounded = _whole_minutes(times)
    lag = _commonest(rounded % step)
    if lag and (rounded % step == lag).mean() > 0.6:
        remarks.warnings.append(
            f"Times lie {lag // MINUTE} minutes into their {step // MINUTE}-minute steps. "
            "Each value is given to the step in which its time falls."
        )
        return times // step, origin, lag - step * (side == "end")
    # A meter may stamp a reading a little early or late, but dense readings are where they say.
    is_dense = len(times) > 1.5 * (np.ptp(times) / step + 1)
    slack = 0 if is_dense else step // 10
    if side == "end":
        return (times - slack - 1) // step, origin, 0
    return (times + slack) // step, origin, 0


def _widths(slots: Seconds, step: int, side: StampSide) -> Seconds:
    """Return how many steps each reading lasts: several where the file is coarser for a while."""
    intervals = np.diff(slots)
    coarse = _is_steady(intervals) & (intervals > 1) & (intervals * step <= HOUR)
    if not coarse.any():
        return np.ones_like(slots)
    widths = np.where(coarse, intervals, 1)
    return np.pad(widths, (1, 0) if side == "end" else (0, 1), mode="edge")


def _intervals(wall: Seconds) -> Seconds:
    """Return the seconds from each distinct time to the next."""
    intervals = np.diff(np.sort(wall)).astype(np.int64)
    return intervals[intervals > 0]


def _is_steady(intervals: Seconds) -> Bools:
    runs = np.cumsum(np.diff(intervals, prepend=0) != 0)
    return np.bincount(runs)[runs] >= _STEADY_RUN


def _whole_minutes(seconds: Seconds) -> Seconds:
    return (seconds + MINUTE // 2) // MINUTE * MINUTE


def _commonest(numbers: Seconds) -> int:
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[counts.argmax()])
