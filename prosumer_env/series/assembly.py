"""Turn a column's numbers and their times into a `Series` at an even step."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Floats
from prosumer_env.series.cells.stamps import DAY, HOUR, MINUTE
from prosumer_env.series.clock.counters import UP_TO_STAMP, Counters
from prosumer_env.series.clock.offsets import named_zone, offsets_of_intervals
from prosumer_env.series.clock.sides import find_side, stated_side
from prosumer_env.series.clock.timeline import FROM_MIDNIGHT, Side, Timeline
from prosumer_env.series.columns.mixed import refuse_overlapping_series
from prosumer_env.series.columns.rows import Column
from prosumer_env.series.options import Options, Remarks
from prosumer_env.series.repair import logs, resampling, review, units
from prosumer_env.series.repair.gaps import fill_gaps, with_blank_ends, with_idle_ends
from prosumer_env.series.repair.ordering import in_time_order
from prosumer_env.series.repair.ranges import Ranges, find_ranges
from prosumer_env.series.repair.resampling import Readings, TimeGrid, regular_step
from prosumer_env.series.series import Series
from prosumer_env.series.source import Source


@dataclass(frozen=True)
class Assembler:
    """The state that all the columns of one table share while they are put on an even grid."""

    source: Source
    times: Timeline
    value_columns: list[int]
    options: Options

    def __post_init__(self) -> None:
        resampling.check_span(self.times.wall, self.times.table.row_numbers)
        if self.options.values or (self.options.step_minutes and not regular_step(self.times.wall)):
            selected = map(self.times.table.find, self.options.where)
            refuse_overlapping_series(self.times.table, self.times.wall, {*self._used, *selected})

    def series(self, column: Column, remarks: Remarks) -> Series:
        """Order, resample and convert one column, fill its gaps, and return it as a `Series`."""
        options, times, values = self.options, self.times, column.values
        has_value = ~np.isnan(values)
        own_step = logs.log_step if options.values else resampling.find_step
        timed = times.wall[np.isfinite(values)]
        ranges = self._ranges
        step = (options.step_minutes or 0) * MINUTE or (ranges.step if ranges else own_step(timed))
        is_hourly = bool(column.unit and options.unit) and regular_step(timed) == HOUR
        is_hourly &= not ranges or ranges.step == HOUR
        unit = units.settle_unit(column.unit, is_hourly, options, remarks)
        if options.measures == "power" and not (unit or column.unit or options.values):
            name = f"{remarks.notes['values']} {[*options.where.values()]}"
            unit = units.unit_by_name(name, regular_step(timed) or step, remarks)
        read = {"counter": self._counted, "held": self._held, None: self._averaged}
        grid = read[options.values](Column(values, unit), step, remarks)
        if options.missing == "zero":
            grid = with_idle_ends(grid, times.wall, step)
            filled = np.nan_to_num(grid.values)
        else:
            grid = with_blank_ends(grid, times.wall, has_value, step, remarks)
            filled = fill_gaps(grid, step, times.dated, options, remarks)

        if unit is None:
            units.warn_of_missing_unit(filled, options, remarks)
        measured = ~np.isnan(grid.values)
        jumps = (np.diff(grid.wall) != step) & measured[1:] & measured[:-1]
        zone = options.timezone or self._named_zones[bool(jumps.any())]
        review.note_times(grid, times, zone, step, remarks)
        first_day = int(grid.wall.min() // DAY)
        # Readings that are averaged over a longer step are still the energies of their own.
        lasts = step if options.values else min(regular_step(timed) or step, step)
        one = units.as_power(np.ones(1), column.unit, lasts)
        is_unconverted = column.unit and not unit
        return Series(
            path=self.source.path,
            values=units.in_run_units(filled, unit),
            step_minutes=step // MINUTE,
            clock_minutes=(grid.wall - first_day * DAY) // MINUTE,
            notes=remarks.notes,
            warnings=tuple(remarks.warnings),
            measured=measured,
            first_day=times.day_zero and times.day_zero + timedelta(first_day),
            has_year=times.dated,
            utc_offset_minutes=None if times.utc_offsets is None else grid.first_offset // MINUTE,
            zone=zone,
            lag_minutes=grid.lag // MINUTE,
            kw_per_value=units.in_run_units(one, column.unit)[0] if is_unconverted else None,
        )

    @cached_property
    def _used(self) -> set[int]:
        return {*self.times.columns.values(), *self.value_columns}

    @cached_property
    def _counters(self) -> Counters:
        return Counters(self.times)

    @cached_property
    def _named_zones(self) -> dict[bool, str | None]:
        """The zone that the file names, keyed by whether its stamps show a clock change."""
        return {shown: named_zone(self.times, changes_clocks=shown) for shown in (False, True)}

    @cached_property
    def _ranges(self) -> Ranges | None:
        return find_ranges(self.times, self.options)

    def _ordered(self, values: Floats, step: int, remarks: Remarks) -> Readings:
        return in_time_order(self.times, values, step, self._used, self.options, remarks)

    def _averaged(self, column: Column, step: int, remarks: Remarks) -> TimeGrid:
        """Put readings that each belong to an interval on the grid of time."""
        options, times = self.options, self.times
        values, unit = column
        if self.source.from_pandas and times.utc_offsets is not None and not options.stamps:
            times = replace(times, form=Side("start", "that is pandas' custom"))
        if self._ranges:
            times = replace(times, form=Side("start", "each row lasts until the end that it gives"))
        shown = self._counters.side_of(values, step, options)
        side = find_side(times, shown, step, options, remarks)
        readings = self._ordered(values, step, remarks)
        if side.at == "end":
            first = times.instants.argmin()
            if side == UP_TO_STAMP and values[first] == 0 == times.wall[first] % DAY:
                readings = readings.take(readings.instants > readings.instants[0])  # no rise yet
            offsets = offsets_of_intervals(
                readings.instants, readings.offsets, times, options.timezone, remarks
            )
            readings = replace(readings, offsets=offsets)
        if self._ranges:
            readings = self._ranges.spread(readings, unit and units.is_energy(unit), remarks)
        review.warn_of_logs(readings, step, remarks)
        readings = units.readings_as_power(readings, unit, step, side.at)
        return resampling.resample(readings, step, side.at, unit is not None, options, remarks)

    def _counted(self, column: Column, step: int, remarks: Remarks) -> TimeGrid:
        """Put the rises of a meter's running total on the grid of time."""
        readings = self._ordered(column.values, step, remarks)
        side = stated_side(self.times, self.options)
        if side and side.at == "start" and side != FROM_MIDNIGHT:
            remarks.notes["stamps"] = (
                f"each total includes the interval that starts then: {side.reason}"
            )
            later = logs.log_step(readings.instants)
            readings = replace(readings, instants=readings.instants + later)
        idle_in_gaps = self.options.missing == "zero"
        grid = logs.counter_rises(readings, step, idle_in_gaps, remarks)
        return replace(grid, values=units.as_power(grid.values, column.unit, step))

    def _held(self, column: Column, step: int, remarks: Remarks) -> TimeGrid:
        """Put a log of changes, whose values each hold until the next, on the grid of time."""
        if units.is_energy(column.unit):
            raise InputError(
                f"a value that holds is a power or a price, and no {column.unit}. "
                "Give kW or W as the unit."
            )
        readings = self._ordered(column.values, step, remarks)
        remarks.notes["stamps"] = "each value holds from its time until the next"
        grid = logs.held_means(readings, step, step if self.options.step_minutes else HOUR)
        if np.isnan(grid.values).all():
            raise InputError("no value holds for any time. Check that this is the right column.")
        return grid
