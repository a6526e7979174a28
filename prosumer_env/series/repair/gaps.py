"""Fill short gaps, and refuse long ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from prosumer_env.errors import InputError, count_of
from prosumer_env.series.cells.arrays import Bools, Floats
from prosumer_env.series.cells.stamps import DAY, HOUR, Seconds, format_time
from prosumer_env.series.limits import MAX_FILLED_SHARE, MAX_GAP_HOURS, MAX_LINEAR_GAP_HOURS
from prosumer_env.series.options import Options, Remarks, setting
from prosumer_env.series.repair.resampling import TimeGrid, check_count
from prosumer_env.series.series import interpolate


def with_blank_ends(
    grid: TimeGrid, wall: Seconds, has_value: Bools, step: int, remarks: Remarks
) -> TimeGrid:
    """Pad the grid with missing steps where a few blank rows at an end complete a day.

    Other blank rows at either end are left out, with a warning.
    """
    filled = wall[has_value]
    blank = (filled.min() - wall.min()) // step, (wall.max() - filled.max()) // step
    to_midnight = grid.wall[0] % DAY // step, -(grid.wall[-1] + step) % DAY // step
    before, after = (
        int(needed) if needed <= min(available, MAX_LINEAR_GAP_HOURS * HOUR // step) else 0
        for needed, available in zip(to_midnight, blank, strict=True)
    )
    if left_out := sum(blank) - before - after:
        remarks.warnings.append(
            f"The series starts or ends with {count_of(left_out, 'blank step')}, left out. "
            f"If blanks stand for 0, use {setting('missing', 'zero')}."
        )
    return _padded(grid, before, after, step)


def with_idle_ends(grid: TimeGrid, wall: Seconds, step: int) -> TimeGrid:
    """Pad the grid out to the midnights, for a file whose missing values stand for 0.

    An end is padded as far as the file has rows, or to midnight if the other days are idle in those
    hours.
    """
    time_of_day, is_idle = grid.wall % DAY, np.nan_to_num(grid.values) == 0

    def is_night(hours: Bools) -> bool:
        return not hours.any() or bool(is_idle[hours].mean() >= 0.75)

    before, after = int(time_of_day[0] // step), int(-(time_of_day[-1] + step) % DAY // step)
    days_before = max(int(grid.wall[0] // DAY - wall.min() // DAY), 0)
    days_after = max(int((wall.max() - step) // DAY - grid.wall[-1] // DAY), 0)
    if not (days_before or is_night(time_of_day < time_of_day[0])):
        before = max(int(grid.wall[0] - wall.min()) // step, 0)
    if not (days_after or is_night(time_of_day > time_of_day[-1])):
        after = min(max(int(wall.max() - grid.wall[-1]) // step - 1, 0), after)
    per_day = DAY // step
    check_count(len(grid.wall) + (days_before + days_after) * per_day)
    return _padded(grid, before + days_before * per_day, after + days_after * per_day, step)


def _padded(grid: TimeGrid, before: int, after: int, step: int) -> TimeGrid:
    earlier = grid.wall[0] - step * np.arange(before, 0, -1)
    later = grid.wall[-1] + step * np.arange(1, after + 1)
    return replace(
        grid,
        wall=np.concatenate([earlier, grid.wall, later]),
        values=np.pad(grid.values, (before, after), constant_values=np.nan),
        row_numbers=np.pad(grid.row_numbers, (before, after), mode="edge"),
    )


def fill_gaps(grid: TimeGrid, step: int, dated: bool, options: Options, remarks: Remarks) -> Floats:
    """Return the grid's values with their gaps filled, or raise if too much is missing.

    A straight line bridges a few hours. Longer gaps keep the day's shape from nearby days. With
    `issued`, only earlier values fill a gap, since later ones may have been issued too late for it.
    """
    missing = np.isnan(grid.values)
    if not missing.any():
        return grid.values
    starts, ends = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
    hours = (ends - starts) * step / HOUR

    def described(gap: np.intp) -> str:
        time = format_time(grid.wall[starts[gap]], dated=dated)
        return f"{hours[gap]:,.4g} h from {time}, next to row {grid.row_numbers[starts[gap]]}"

    longest = described(hours.argmax())
    causes = f" If they stand for 0, use {setting('missing', 'zero')}."
    if not options.values:
        causes += f" If only changes are logged, use {setting('values', 'held')}."
    if hours.max() > MAX_GAP_HOURS:
        raise InputError(
            f"values are missing for {longest}, and only gaps of up to {MAX_GAP_HOURS} h are "
            "filled. Supply the values, or keep only the rows on one side of the gap." + causes
        )
    if missing.mean() > MAX_FILLED_SHARE:
        raise InputError(
            f"{missing.mean():.0%} of the values are missing, and at most {MAX_FILLED_SHARE:.0%} "
            f"are filled. The longest gap is {longest}. Supply the values, zeros included." + causes
        )
    fill = _held if options.issued else interpolate
    filled = np.nan_to_num(fill(grid.values), nan=grid.values[missing.argmin()])
    in_long_gap = np.flatnonzero(missing)[np.repeat(hours > MAX_LINEAR_GAP_HOURS, ends - starts)]
    filled[in_long_gap] = _from_nearby_days(grid.values, DAY // step, fill)[in_long_gap]
    if np.isnan(filled).any():
        gap = np.searchsorted(starts, np.isnan(filled).argmax(), side="right") - 1
        raise InputError(
            f"values are missing for {described(gap)}, and no other day has these hours. "
            "Supply the values." + causes
        )
    remarks.warnings.append(
        f"Filled {count_of(missing.sum(), 'missing value')} in {count_of(len(starts), 'gap')}. "
        f"The longest gap is {longest}.{causes if missing.sum() > 2 else ''}"
    )
    return filled


def _held(values: Floats) -> Floats:
    """Return the values with each NaN replaced by the last number before it, if there is one."""
    return values[np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values))]


def _from_nearby_days(values: Floats, per_day: int, fill: Callable[[Floats], Floats]) -> Floats:
    filled = values.copy()
    for time_of_day in range(min(per_day, len(values))):
        if not np.isnan(daily := values[time_of_day::per_day]).all():
            filled[time_of_day::per_day] = fill(daily)
    return filled
