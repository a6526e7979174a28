"""Choose, among several forecasts of each time, the last that was issued before its day began."""

from dataclasses import replace
from typing import cast

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.assembly import Assembler
from prosumer_env.series.cells.arrays import Bools, Ints
from prosumer_env.series.cells.names import Role
from prosumer_env.series.cells.stamps import DAY, EPOCH, MINUTE, Seconds
from prosumer_env.series.clock.offsets import named_zone, wall_offsets, with_stated_offsets
from prosumer_env.series.clock.sides import find_side
from prosumer_env.series.clock.standard_time import in_standard_time, stated_offsets
from prosumer_env.series.clock.timeline import Timeline, TimeReader
from prosumer_env.series.columns.rows import Column
from prosumer_env.series.options import DateOrder, Options, Remarks, setting
from prosumer_env.series.series import Series
from prosumer_env.series.zones import standard_minutes


def issued_in_time(assembler: Assembler, index: int, has_value: Bools, remarks: Remarks) -> Bools:
    """Mark the last row for each time that was issued before the midnight that begins its day.

    Column `index` says when each row was issued. Midnight is that of the run's zone if there is
    one, and otherwise that of the file's own clock. `remarks` has the notes from reading the
    times, and takes a warning if some time has only later rows.
    """
    times, options, table = assembler.times, assembler.options, assembler.times.table
    # A few dates of issue may be ambiguous where the many that they forecast are not.
    order = cast(DateOrder | None, remarks.notes.get("date order", options.date_order))
    options = replace(options, date_order=order)
    issues = TimeReader(table, {Role.MOMENT: index}, has_value, options, remarks).timeline()
    if not (times.dated and issues.dated):
        raise InputError("`issued` needs dates with years, for the times and for their issue.")
    is_bare_date = not (issues.wall % DAY).any() and ":" not in table.cells[0, index]
    # A bare date may mean any hour of it, so it counts as the last.
    issues = with_stated_offsets(replace(issues, wall=issues.wall + (DAY - 1) * is_bare_date), None)
    labels = (np.unique(table.column(table.find(n)), return_inverse=True)[1] for n in options.where)
    keys = np.column_stack([times.instants, times.second_pass, *labels])
    slots = np.unique(keys, axis=0, return_inverse=True)[1]

    def last_of(rows: Bools) -> Bools:
        latest = np.full(len(slots), issues.instants.min())
        np.maximum.at(latest, slots[rows], issues.instants[rows])
        return rows & (issues.instants == latest[slots])

    # The file's clock shows only in a series, so one is made of the times alone. It is made again
    # of the rows that this chooses, so that it has the clock which they will be read on.
    kept, unheard = last_of(has_value), Remarks(remarks.notes)
    for _ in range(2):
        series = assembler.series(Column(np.where(kept, 0.0, np.nan), None), unheard)
        step = series.step_minutes * MINUTE
        starts = times.wall - step * (find_side(times, None, step, options, unheard).at == "end")
        zoned = _with_offsets(issues, times, series, options)
        kept = last_of(has_value & _is_before_its_day(zoned, starts, series, options.run_zone))
        if not (kept.any() and options.issued):
            break
    late = has_value & ~np.isin(slots, slots[kept])
    if options.issued and not kept.any():
        raise InputError("no row was issued before its day began. Give day-ahead forecasts.")
    if options.issued:
        late &= starts > starts[kept].min()  # An archive's first issue usually covers its own day.
    if late.any():
        remedy = f"used. To leave them out, use {setting('issued', table.label(index))}"
        remarks.warnings.append(
            f"Row {table.row_numbers[late.argmax()]} and any like it were issued after their day "
            f"began, with no earlier forecast. They are {'left out' if options.issued else remedy}."
        )
    return kept


def _with_offsets(issues: Timeline, times: Timeline, series: Series, options: Options) -> Timeline:
    """Give times of issue the offsets of their zone, unless they share the series' clock."""
    zone = named_zone(issues, changes_clocks=False) or options.timezone
    shares_clock = times.utc_offsets is None and zone == series.zone
    if issues.utc_offsets is not None or not zone or shares_clock:
        return issues
    return replace(issues, utc_offsets=wall_offsets(issues.wall, zone))


def _is_before_its_day(
    issues: Timeline, starts: Seconds, series: Series, run_zone: str | None
) -> Bools:
    """Check whether each row was issued before the run's day in which its interval starts."""
    first_day, clock = series.first_day or EPOCH, series.clock_minutes
    ahead, leads = np.zeros_like(clock), stated_offsets(series, first_day.year)
    if run_zone:
        moved = in_standard_time(series, run_zone, first_day.year)[0].clock_minutes
        ahead = moved[:: len(moved) // len(clock)] - clock
        leads = np.full_like(clock, standard_minutes(run_zone, first_day.year))

    def at(minutes: Ints, wall: Seconds) -> Seconds:
        """Look up, in seconds, the minutes that belong to the series' step at each time."""
        since_first = (wall - (first_day - EPOCH).days * DAY) // MINUTE
        return MINUTE * minutes.take(np.searchsorted(clock, since_first), mode="clip")

    midnights = (starts + at(ahead, starts)) // DAY * DAY
    if issues.utc_offsets is None:
        return issues.wall + at(ahead, issues.wall) < midnights
    if leads is None:
        raise InputError(
            f"column '{issues.names[0]}' states its zone, and the times that it forecasts do not. "
            f"Give theirs, as with {setting('timezone', 'Europe/London')}."
        )
    return issues.instants + at(leads, midnights) < midnights
