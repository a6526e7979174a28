"""Follow the ends that a file states for its rows, where some rows last longer than others."""

from typing import NamedTuple

import numpy as np

from prosumer_env.series.cells.names import Role, named_side
from prosumer_env.series.cells.stamps import (
    DAY,
    HOUR,
    MINUTE,
    Seconds,
    Stamp,
    TimeOfDay,
    parse_stamp,
)
from prosumer_env.series.cells.units import named_unit
from prosumer_env.series.clock.timeline import Timeline
from prosumer_env.series.columns.times import stamp_parser
from prosumer_env.series.options import Options, Remarks
from prosumer_env.series.repair.resampling import Readings, check_count


class Ranges(NamedTuple):
    """The starts of a table's rows in order, as `Timeline.instants`, and how long each lasts."""

    starts: Seconds
    seconds: Seconds
    step: int
    """The longest step that divides an hour and all the ranges."""
    are_in_utc: bool
    are_of_prices: bool

    def spread(self, readings: Readings, is_energy: bool | None, remarks: Remarks) -> Readings:
        """Repeat each reading at every step of its range, or share its energy among those steps.

        `is_energy` is None if the unit is not known.
        """
        starts = readings.instants + readings.offsets * (not self.are_in_utc)
        seconds = self.seconds[np.searchsorted(self.starts, starts)]
        # On the wall clock, a range across spring's change looks an hour longer than it is.
        seconds[:-1] = np.minimum(seconds[:-1], np.diff(readings.instants))
        check_count((counts := np.maximum(seconds // self.step, 1)).sum())
        if counts.max() > 1 and is_energy is None and not self.are_of_prices:
            remarks.warnings.append(
                "Values are held to the ends of their ranges, which differ in length. That is "
                'right for power or price. Energy needs --unit kWh (in a scenario, unit = "kWh").'
            )
        rows = np.repeat(np.arange(len(counts)), counts)
        later = self.step * (np.arange(len(rows)) - np.searchsorted(rows, rows))
        values = readings.values[rows] / (counts[rows] if is_energy else 1)
        instants = readings.instants[rows] + later
        return Readings(instants, readings.offsets[rows], values, readings.row_numbers[rows])


def find_ranges(times: Timeline, options: Options) -> Ranges | None:
    """Return the ranges that the rows state, or None unless some last for several steps.

    The ends are in the starts' own cells, or in a column of stamps that is named for ends. They
    count only if most of them meet the next start, which a billing period's end does not.
    """
    table, own = times.table, times.columns.get(Role.MOMENT, times.columns.get(Role.CLOCK))
    starts, rows = np.unique(times.instants, return_index=True)
    if own is None or options.values or options.stamps == "end" or len(starts) < 2:
        return None
    named = [i for i, name in enumerate(table.names) if named_side(name) == "end" and i != own]
    has_prices = any("per" in (named_unit(name) or "") for name in table.names)
    is_price = options.quantity == "price" if options.quantity else has_prices
    for index in [own] if times.form else named[:3]:
        begun, ended = ([*map(stamp_parser(table, i), table.cells[rows, i])] for i in (own, index))
        ended = [*map(_own_end, begun)] if index == own else ended
        gaps = np.diff(starts)
        seconds = np.array([*map(_length, begun, ended, [*begun[1:], None], [*gaps, 0])])
        # An end may be the range's last minute, as in 13:00 to 13:59.
        seconds += MINUTE * (np.median((seconds[:-1] - gaps) % DAY) == DAY - MINUTE)
        step, usual = int(np.gcd.reduce([HOUR, *seconds, *gaps])), np.median(gaps)
        longest = np.minimum(seconds, np.r_[gaps, DAY]).max()  # as far as no other row starts
        # A step shorter than both five minutes and the usual range comes of jitter.
        is_step = step % MINUTE == 0 and min(5 * MINUTE, usual) <= step < longest
        # A price holds however long its range is, but daily totals say nothing of their hours.
        if is_step and (seconds[:-1] == gaps).mean() >= 0.5 and (is_price or usual <= HOUR):
            return Ranges(starts, seconds, step, times.utc_offsets is not None, is_price)
    return None


def _own_end(stamp: Stamp | None) -> Stamp | None:
    """Return the end of a stamp that spells a range. That of `13:00-14:00` reads like an offset."""
    if not (stamp and (clock := stamp.clock)):
        return None
    if clock.until or clock.utc_offset is None:
        return parse_stamp(clock.until)
    return Stamp(None, clock._replace(seconds=-clock.utc_offset))


def _length(start: Stamp | None, end: Stamp | None, following: Stamp | None, gap: int) -> int:
    """Return the whole minutes from a start to its end in seconds, or 0 if it has no end.

    That is a day at most, unless the end has the date of the next start, which is `gap` later.
    """
    if not (start and end):
        return 0
    first, last = (stamp.clock or TimeOfDay(0) for stamp in (start, end))
    seconds = last.seconds - first.seconds
    if first.utc_offset is not None and last.utc_offset is not None:
        seconds -= last.utc_offset - first.utc_offset
    seconds = (seconds + MINUTE // 2) // MINUTE * MINUTE % DAY or DAY * (start.date != end.date)
    is_next_date = end.date and following and end.date == following.date
    return seconds + DAY * (max(gap - seconds, 0) // DAY if is_next_date else 0)
