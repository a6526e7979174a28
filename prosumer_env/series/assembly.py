"""From a column's numbers and their times to a series at an even step."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from prosumer_env.series import review
from prosumer_env.series.clock_changes import offsets_before
from prosumer_env.series.gaps import fill_gaps, with_blank_ends
from prosumer_env.series.options import Options, Remarks
from prosumer_env.series.ordering import in_time_order
from prosumer_env.series.resampling import check_span, find_step, resample
from prosumer_env.series.series import Series
from prosumer_env.series.source import Source
from prosumer_env.series.stamps import DAY, MINUTE
from prosumer_env.series.table import Table
from prosumer_env.series.timeline import Timeline, find_side
from prosumer_env.series.units import converted


def assemble(
    source: Source,
    table: Table,
    times: Timeline,
    values: NDArray[np.float64],
    used_columns: set[int],
    options: Options,
    remarks: Remarks,
) -> Series:
    has_value = ~np.isnan(values)
    check_span(times.wall, table.row_numbers)
    step = (options.step_minutes or 0) * MINUTE or find_step(times.wall[has_value])
    if source.from_pandas and times.utc_offsets is not None and not options.stamps:
        times = replace(times, side=("start", "that is pandas' custom"))
    side = find_side(times, step, options, remarks)
    readings = in_time_order(table, times, values, step, used_columns, options.timezone, remarks)
    if side == "end":
        offsets = offsets_before(
            readings.instants,
            readings.offsets,
            options.timezone,
            from_utc=times.utc_offsets is not None,
        )
        readings = replace(readings, offsets=offsets)
    grid = resample(converted(readings, options.unit, step, side), step, side, remarks)
    grid = with_blank_ends(grid, times.wall, has_value, step, remarks)
    filled = fill_gaps(grid, step, times.dated, remarks)

    review.note_times(grid, times, step, remarks)
    review.warn_of_odd_values(filled, step, remarks)
    first_day = int(grid.wall.min() // DAY)
    return Series(
        path=source.path,
        values=filled,
        step_minutes=step // MINUTE,
        clock_minutes=(grid.wall - first_day * DAY) // MINUTE,
        notes=remarks.notes,
        warnings=tuple(remarks.warnings),
        measured=~np.isnan(grid.values),
        first_day=times.day_zero and times.day_zero + timedelta(first_day),
        has_year=times.dated,
        utc_offset_minutes=None if times.utc_offsets is None else grid.first_offset // MINUTE,
        zone=options.timezone,
        lag_minutes=grid.lag // MINUTE,
    )
