"""Sort the rows by the instant that each stands for, leaving one value for each."""

import numpy as np

from prosumer_env.series.cells.arrays import Floats
from prosumer_env.series.cells.names import names_bookkeeping, names_issue
from prosumer_env.series.cells.stamps import format_time
from prosumer_env.series.clock.offsets import find_offsets
from prosumer_env.series.clock.timeline import Timeline
from prosumer_env.series.columns.mixed import clash_error
from prosumer_env.series.options import Options, Remarks, setting
from prosumer_env.series.repair.resampling import Readings, regular_step


def in_time_order(
    times: Timeline,
    values: Floats,
    step: int,
    used_columns: set[int],
    options: Options,
    remarks: Remarks,
) -> Readings:
    """Return the rows that have a value as `Readings`, in time order.

    Copies are dropped, and rows that give different values for one time are refused. In a log with
    uneven times, the last of such rows is kept instead.
    """
    table, rows = times.table, np.flatnonzero(~np.isnan(values))
    # File order tells autumn's two passes apart, so a file that runs backwards is turned round.
    if np.sign(np.diff(times.wall[rows])).sum() < 0:
        rows = rows[::-1]
    is_log = options.values and not regular_step(times.wall[rows])
    offsets = find_offsets(times, rows, values, None if is_log else step, options)
    instants = times.wall[rows] - offsets
    order = np.argsort(instants, kind="stable")
    rows, instants, offsets = rows[order], instants[order], offsets[order]

    readings = Readings(instants, offsets, values[rows], table.row_numbers[rows])
    repeats = np.diff(instants, prepend=instants[0] - 1) == 0
    if options.values and not regular_step(instants):
        # A log can change twice in a second. The last value is the one that stays.
        return readings.take(~np.roll(repeats, -1))
    if (clashes := repeats & (readings.values != np.roll(readings.values, 1))).any():
        clashing = rows[instants == instants[clashes.argmax()]]
        _, one_per_value = np.unique(values[clashing], return_index=True)
        time = format_time(times.wall[clashing[0]], dated=times.dated)
        error = clash_error(table, clashing[np.sort(one_per_value)], time, used_columns)
        for index, name in enumerate(table.names):
            is_issue = names_issue(name) or names_bookkeeping(name)
            if is_issue and not options.issued and len(set(table.cells[clashing, index])) > 1:
                remedy = setting("issued", table.label(index))
                raise type(error)(f"{error} If they are forecasts of one series, use {remedy}.")
        raise error
    if repeats.any():
        remarks.warnings.append(
            f"Rows that repeat another's time and value are left out: {repeats.sum():,}, "
            f"such as row {readings.row_numbers[repeats][0]}."
        )
    return readings.take(~repeats)
