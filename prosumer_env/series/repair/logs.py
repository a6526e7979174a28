"""Readings that belong to instants, not to intervals: running totals, and logs of changes."""

import numpy as np

from prosumer_env.errors import InputError, count_of
from prosumer_env.series.cells.arrays import Floats
from prosumer_env.series.cells.stamps import HOUR, MINUTE, Seconds
from prosumer_env.series.limits import MAX_GAP_HOURS
from prosumer_env.series.options import STEPS_MINUTES, Remarks
from prosumer_env.series.repair.resampling import Readings, TimeGrid, check_count, regular_step

UNKNOWN = np.inf
"""The value that marks a row of a log which says that nothing is known from then on."""
_LONGEST_DIP = 3  # readings


def log_step(wall: Seconds) -> int:
    """Return a log's own step in seconds if it keeps one, and otherwise an hour."""
    step = regular_step(wall)
    return step if step and step // MINUTE in STEPS_MINUTES else HOUR


def held_means(readings: Readings, step: int, last_span: int) -> TimeGrid:
    """Return each step's time-weighted mean of values that each hold until the next.

    The last value holds to the end of its step or hour, whose length `last_span` is in seconds.
    """
    origin = int(-readings.offsets[0] % step)
    times = readings.instants - origin
    end = times[-1] + last_span - (readings.instants[-1] + readings.offsets[-1]) % last_span
    edges = _edges(times[0] // step, -(-end // step), step)
    cuts = np.union1d(times, edges[1:])
    values = readings.values[np.searchsorted(times, cuts[:-1], side="right") - 1]
    known = values != UNKNOWN
    slots, seconds = (cuts[:-1] - edges[0]) // step, np.diff(cuts) * known
    covered = np.bincount(slots, seconds)
    shares = seconds / np.maximum(covered, 1)[slots]
    means = np.bincount(slots, np.where(known, values, 0) * shares)
    return _grid(readings, edges + origin, np.where(covered > 0, means, np.nan), step)


def counter_rises(readings: Readings, step: int, idle_in_gaps: bool, remarks: Remarks) -> TimeGrid:
    """Return how much a running total rises in each step.

    Between two readings it rises evenly. With `idle_in_gaps`, the whole rise across a gap is given
    to the gap's last step.
    """
    readings = _without_dips(readings, remarks)
    origin = int(-readings.offsets[0] % step)
    times = _snapped(readings.instants - origin, step)
    first, last = -(-times[0] // step), times[-1] // step
    if last <= first:
        raise InputError("the counter's readings span no whole step. Supply more of them.")
    edges = _edges(first, last, step)
    rises = _rises(readings, remarks)
    totals = np.r_[0, np.cumsum(np.nan_to_num(rises))]
    unknown = np.r_[0, np.cumsum(np.isnan(rises))]
    by_step = np.diff(np.interp(edges, *_curve(times, totals, step, idle_in_gaps)))
    by_step[np.diff(np.interp(edges, times, unknown)) > 0] = np.nan
    if not idle_in_gaps:
        _review_gaps(np.diff(times) * (rises > 0), readings, step, remarks)
    if np.isnan(by_step).all():
        raise InputError("the values keep falling, so they are no running total. Drop that option.")
    return _grid(readings, edges + origin, by_step, step)


def looks_like_counter(values: Floats) -> bool:
    """Check whether the values rise steadily, with only rare falls, each almost to nothing."""
    changes = np.diff(values)
    rises, falls = changes > 0, changes < 0
    resets = falls & (values[1:] <= values[:-1] / 2)
    if values.min() < 0 or rises.sum() < 8 or rises.sum() < 4 * falls.sum():
        return False
    # A made-up ramp stays within its rounding of a straight line, and no meter does.
    climbs = changes[~falls]
    if np.ptp(np.cumsum(climbs - climbs.mean())) <= changes[rises].min():
        return False
    dips = -changes[falls & ~resets].sum()
    return bool(dips <= 0.02 * changes[rises].sum())


def _edges(first: int, last: int, step: int) -> Seconds:
    check_count(last - first)
    return np.arange(first, last + 1) * step


def _grid(readings: Readings, edges: Seconds, values: Floats, step: int) -> TimeGrid:
    latest = np.maximum(np.searchsorted(readings.instants, edges[:-1] + MINUTE, "right") - 1, 0)
    wall = (edges[:-1] + readings.offsets[latest]) // step * step
    return TimeGrid(wall, values, readings.row_numbers[latest], int(readings.offsets[latest[0]]))


def _snapped(times: Seconds, step: int) -> Seconds:
    """Round times to the nearest step, for a meter that stamps them a little early or late."""
    nearest = (times + step // 2) // step * step
    near = np.abs(times - nearest) <= step // 60
    if not (near.all() and np.diff(nearest).all()):
        near[1:-1] = False
    snapped: Seconds = np.where(near, nearest, times)
    return snapped if (np.diff(snapped) > 0).all() else times


def _curve(times: Seconds, totals: Floats, step: int, idle_in_gaps: bool) -> tuple[Seconds, Floats]:
    if not idle_in_gaps:
        return times, totals
    gaps = np.flatnonzero(np.diff(times) > step)
    idle_until = times[gaps + 1] - step
    return np.insert(times, gaps + 1, idle_until), np.insert(totals, gaps + 1, totals[gaps])


def _largest_rises(readings: Readings) -> Floats:
    """Return each interval's rise at the fastest rate that the counter shows away from falls."""
    changes, seconds = np.diff(readings.values), np.diff(readings.instants)
    after_fall = np.convolve(changes < 0, np.ones(_LONGEST_DIP + 1))[: len(changes)] > 0
    rates = changes / seconds
    return seconds * (rates[~after_fall].max(initial=0) or rates.max(initial=0))


def _without_dips(readings: Readings, remarks: Remarks) -> Readings:
    """Drop the readings at which a running total dips and then recovers.

    A logger that loses its meter may write 0 for a moment. Read as a reset, that would add the
    meter's whole lifetime total.
    """
    if len(readings.values) < 2:
        return readings
    values, credible = readings.values, _largest_rises(readings)
    keep = np.ones(len(values), dtype=bool)
    for fall in np.flatnonzero(np.diff(values) < 0):
        level = values[fall]
        recovered = np.flatnonzero(values[fall + 1 : fall + 2 + _LONGEST_DIP] >= level)
        if keep[fall] and len(recovered):
            back = fall + 1 + recovered[0]
            keep[fall + 1 : back] = level <= 2 * credible[fall:back].sum()
    if not keep.all():
        remarks.warnings.append(
            "Readings at which the counter dips and then recovers are left out: "
            f"{(~keep).sum():,}, such as row {readings.row_numbers[keep.argmin()]}."
        )
    return readings.take(keep)


def _rises(readings: Readings, remarks: Remarks) -> Floats:
    """Return a running total's rise from each reading to the next.

    After a fall it has counted from 0. If it could not have got so far, the rise is NaN.
    """
    before, after = readings.values[:-1], readings.values[1:]
    falls = after < before
    leeway = np.where(after > 0.9 * before, 1, 10)
    unknown = falls & ((after > leeway * _largest_rises(readings)) | (after < 0))
    resets = count_of(int(falls.sum()), "reset")
    remarks.notes["counter"] = f"read by its differences, with {resets}"
    if unknown.any():
        remarks.warnings.append(
            f"In row {readings.row_numbers[unknown.argmax() + 1]} the counter falls to a total "
            "too large to have been counted from 0, as when a meter is replaced. Such steps are "
            f"taken as missing: {unknown.sum():,}."
        )
    return np.where(unknown, np.nan, np.where(falls, after, after - before))


def _review_gaps(seconds: Seconds, readings: Readings, step: int, remarks: Remarks) -> None:
    longest = f"{seconds.max() / HOUR:,.4g} h after row {readings.row_numbers[seconds.argmax()]}"
    if seconds.max() > MAX_GAP_HOURS * HOUR:
        raise InputError(
            f"the counter has no reading for {longest}, and only gaps of up to {MAX_GAP_HOURS} h "
            "are filled. Supply the readings, or keep only the rows on one side of the gap."
        )
    if gaps := int((seconds > 1.5 * step).sum()):
        remarks.warnings.append(
            f"The counter's rise is spread evenly over {count_of(gaps, 'gap')} between readings. "
            f"The longest is {longest}."
        )
