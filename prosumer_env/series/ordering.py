"""Sort the rows by the instant that each stands for, leaving one value for each."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from prosumer_env.series.clock_changes import infer_offsets, log_offsets
from prosumer_env.series.duplicates import clash_error
from prosumer_env.series.options import Options, Remarks
from prosumer_env.series.resampling import Readings, regular_step
from prosumer_env.series.stamps import DAY, HOUR, format_time
from prosumer_env.series.table import Table
from prosumer_env.series.timeline import Timeline


def in_time_order(
    table: Table,
    times: Timeline,
    values: NDArray[np.float64],
    step: int,
    used_columns: set[int],
    options: Options,
    remarks: Remarks,
) -> Readings:
    """The rows that have a value. Copies are dropped, and rows that disagree are refused."""
    rows = np.flatnonzero(~np.isnan(values))
    # File order tells autumn's two passes apart, so a file that runs backwards is turned round.
    if np.sign(np.diff(times.wall[rows])).sum() < 0:
        rows = rows[::-1]
    offsets = _offsets(times.take(rows), values[rows], step, options)
    instants = times.wall[rows] - offsets
    order = np.argsort(instants, kind="stable")
    rows, instants, offsets = rows[order], instants[order], offsets[order]

    repeats = np.diff(instants, prepend=instants[0] - 1) == 0
    if options.values and not regular_step(instants):
        # A log can change twice in a second. The last value is the one that stays.
        stays = ~np.roll(repeats, -1)
        return Readings(instants, offsets, values[rows], table.row_numbers[rows]).take(stays)
    if (clashes := repeats & (values[rows] != np.roll(values[rows], 1))).any():
        clashing = rows[instants == instants[clashes.argmax()]]
        _, one_per_value = np.unique(values[clashing], return_index=True)
        time = format_time(times.wall[clashing[0]], dated=times.dated)
        raise clash_error(table, clashing[np.sort(one_per_value)], time, used_columns)
    if repeats.any():
        remarks.warnings.append(
            f"Rows that repeat another's time and value are left out: {repeats.sum():,}, "
            f"such as row {table.row_numbers[rows[repeats][0]]}."
        )
    rows = rows[~repeats]
    return Readings(instants[~repeats], offsets[~repeats], values[rows], table.row_numbers[rows])


def _offsets(
    times: Timeline, values: NDArray[np.float64], step: int, options: Options
) -> NDArray[np.int64]:
    if times.utc_offsets is not None:
        return times.utc_offsets
    if not times.dated:
        return np.zeros_like(times.wall)
    if options.values and not regular_step(times.wall):
        return log_offsets(times.wall, options.timezone)
    has_gaps = bool(options.values or options.missing)
    infer = partial(infer_offsets, step=step, zone=options.timezone, gaps_are_usual=has_gaps)
    if (np.diff(times.wall) > 0).all():
        return infer(times.wall, times.second_pass)
    pairs = np.column_stack([times.wall, values])
    _, originals, copies = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    # Autumn explains an hour of equal values a year. More are copies, which would hide the change.
    if (len(pairs) - len(originals)) * step > HOUR * (1 + np.ptp(times.wall) // (365 * DAY)):
        kept = np.sort(originals)
        offsets = np.zeros_like(times.wall)
        offsets[kept] = infer(times.wall[kept], times.second_pass[kept])
        return offsets[originals][copies]
    return infer(times.wall, times.second_pass)
