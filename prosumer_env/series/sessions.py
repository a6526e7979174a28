"""Read a charger's log, which has a row for each session and so is no series."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prosumer_env.errors import InputError, suggest
from prosumer_env.series import zones
from prosumer_env.series.cells import arrays, names, numbers, stamps
from prosumer_env.series.clock import dates, offsets, timeline
from prosumer_env.series.columns import rows, units
from prosumer_env.series.formats.opening import open_sheet
from prosumer_env.series.options import Options, Remarks
from prosumer_env.series.repair.units import in_run_units, is_energy, settle_unit
from prosumer_env.series.source import Source, naming
from prosumer_env.series.tables.layouts import find_layout
from prosumer_env.series.tables.table import RawTable, sample_rows

_Asked = Mapping[str, str | None]

_OWNERS = "vehicle|car|ev|vin", "user|driver|card|rfid", "evse|cp|charge ?point|charger|station"
_UNPLUGS = r"^(?!.*request).*(depart|plug(ged)? ?out|unplug|disconnect|connect.*(end|stop))"
# Patterns for the words of a header, the likeliest first. A vehicle stays plugged in after it has
# stopped charging, so the plug's times come before any other start or end.
_HEADERS = {
    "arrival": [r"(arriv|plug(ged)? ?in|\bconnect)(?!.*(end|stop|out))", "start|begin|^from"],
    "departure": [_UNPLUGS, r"stop|finish|\bend|^to\b"],
    "energy": [r"^(?!.*(request|price|cost|\bper|capac|start|stop|\bend)).*(energ|kwh|\bm?wh\b)"],
    "vehicle": [rf"^(start |id )?({owner}) ?(id|name|number|no|nr|tag)?$" for owner in _OWNERS],
}
_NO_ZONE = 'Its times are read as standard time. For summer time, add timezone = "{}" beside it.'


class Sessions(NamedTuple):
    """The usable sessions of a file, in the order of its rows. The arrays are [session]."""

    vehicles: tuple[str, ...]
    """The vehicles' names, in order of first appearance."""
    vehicle: arrays.Ints
    """The place of each session's vehicle in `vehicles`."""
    arrival: "np.typing.NDArray[np.datetime64]"
    """The time of plugging in, in standard time and to the second."""
    departure: "np.typing.NDArray[np.datetime64]"
    energy_kwh: arrays.Floats
    dropped: dict[str, int]
    """The number of rows left out for each reason that occurs, such as "with no departure"."""
    notes: dict[str, str]
    warnings: list[str]
    """What the user should check. The rows that were dropped are not among these."""


def parse_sessions(source: Source, options: Options, columns: _Asked, zone: str | None) -> Sessions:
    """Read the charging sessions in a source's bytes. Every failure is an `InputError`.

    `columns` may name the columns of the `vehicle`, `arrival`, `departure` and `energy`. The times
    are returned in the standard time of `zone`, or else in that of the file's own clock.
    """
    # The column of energy tells the sheet, the header and the code page, as a series' column does.
    remarks, options = Remarks(), replace(options, column=columns.get("energy"), run_zone=zone)
    sheet, dropped = open_sheet(source, options, remarks), Counter[str]()
    with naming(source.path):
        table = find_layout(sheet, options, remarks).table.where(options.where)
        chosen = {key: _choose(table, key, columns.get(key), remarks) for key in _HEADERS}
        unread = {f"with no {key}": ~_holds(table, key, chosen[key]) for key in chosen}
        table = table.keep(_sift(unread, dropped))
        start, end, (energy,), owner = chosen.values()
        times = _times(table, [*start, *end], options, remarks)
        values = rows.read_values(table, energy, sheet, options, remarks)
        stated = units.stated_unit(table, energy, values, options)
        unit = settle_unit(stated, True, options, remarks) if options.unit else stated
        # Few vehicles can take 500 kWh, so such values are probably Wh.
        if not is_energy(unit) and (unit or np.mean(values > 500) > 0.5):
            raise InputError('the energy seems not to be in kWh. Set unit = "kWh", "Wh" or "MWh".')
        remarks.notes["unit"], kwh = unit or "kWh, as a guess", in_run_units(values, unit)
        owners = table.cells[:, owner[0]] if owner else np.full(len(table), "vehicle", object)
        keys = np.column_stack([np.unique(owners, return_inverse=True)[1], times, kwh])
        firsts = np.unique(keys, axis=0, return_index=True)[1]  # By vehicle, and then by arrival.
        faults = {"with no energy": np.isnan(kwh), "with negative energy": kwh < 0}
        faults["with a departure not after the arrival"] = times[:, 1] <= times[:, 0]
        kept = _sift(faults | {"listed twice": ~np.isin(np.arange(len(kwh)), firsts)}, dropped)
        pauses = times[firsts[1:], 0] - times[firsts[:-1], 1]
        if np.sum(abs(pauses) <= stamps.MINUTE) > max(len(pauses) / 2, 2):
            raise InputError("most rows begin as the last ends, like a meter's. Give sessions.")
        if not owner and np.sum(pauses < 0) > len(pauses) / 10:
            raise InputError('the sessions overlap. Say whose they are with vehicle = "COLUMN".')
    places = {name: place for place, name in enumerate(dict.fromkeys(owners[kept]))}
    whose, (on, off) = np.array([*map(places.get, owners[kept])]), times[kept].T.astype("M8[s]")
    return Sessions((*places,), whose, on, off, kwh[kept], dict(dropped), **vars(remarks))


def _choose(table: RawTable, key: str, asked: str | None, remarks: Remarks) -> list[int]:
    """Return the key's column, or for a time those of its date and its time of day.

    A time's two may be the same column, and a file may have none for the vehicle.
    """
    sample = table.take(sample_rows(len(table)))

    def holding(part: str, indices: list[int], share: float = 1 / 3) -> list[int]:
        return [index for index in indices if _holds(sample, part, [index]).mean() > share]

    guessed = _named(table, *_HEADERS[key])
    found = table.find_each(asked) if asked else guessed
    if key == "vehicle":  # Public chargers know only some of their users.
        found = (holding(key, found, 0.9) or found)[:1]
    elif key == "energy":
        found = holding(key, found)
    else:  # A workbook's dates all have a time of day, which is midnight.
        clock = (holding("hour", found) or holding("clock", found))[:1]
        found = holding("date", clock + found + guessed + _named(table, "^dat(e|um)$"))[:1] + clock
    if key != "vehicle" and len(found) != (1 if key == "energy" else 2):
        remedy = f'If it is a log of sessions, set {key} = "COLUMN". {suggest("", table.names)}'
        raise InputError(f"no one column plainly gives each session's {key}. {remedy}")
    listed = ", ".join(table.names[index] for index in dict.fromkeys(found)) or "one for all rows"
    remarks.notes[key] = listed if asked else f"{listed}, as a guess"
    return found


def _named(table: RawTable, *patterns: str) -> list[int]:
    """Return the columns whose names' words hold a pattern, in the order of the patterns.

    Those that speak of charging follow the others, as "Charging end" follows "Session end".
    """
    headers = sorted(enumerate(map(names.words, table.names)), key=lambda each: "charg" in each[1])
    return [index for pattern in patterns for index, text in headers if re.search(pattern, text)]


def _holds(table: RawTable, part: str, columns: list[int]) -> arrays.Bools:
    """Mark the rows in which one column gives `part`, or two give a date and a time of day."""
    parts = ("date", "clock") if len(columns) == 2 else (part,)
    return np.array([all(map(_gives, row, parts)) for row in table.cells[:, columns].tolist()])


def _gives(cell: str, key: str) -> bool:
    """Check whether a cell gives an energy, a vehicle, a date, a clock or an hour past midnight."""
    if key in ("energy", "vehicle"):  # "#12" is a name, and "#N/A" is none.
        return numbers.is_number(cell) if key == "energy" else not numbers.is_blank(cell.strip("#"))
    stamp = stamps.parse_stamp(cell) or stamps.parse_numeric_stamp(cell, spreadsheet_days=True)
    if key == "date":
        return bool(stamp and stamp.date and dates.is_real_date(stamp.date))
    return bool(stamp and stamp.clock and (stamp.clock.seconds or key == "clock"))


def _sift(faults: dict[str, arrays.Bools], dropped: Counter[str]) -> arrays.Bools:
    """Mark the rows that have no fault, and count each of the others under its first."""
    reasons = np.select([*faults.values()], [*faults], "")
    dropped.update(filter(None, reasons.tolist()))
    if (reasons != "").all():
        raise InputError(f"it has only sessions {' or '.join(dropped)}. Check its columns.")
    return reasons == ""


def _times(table: RawTable, ends: list[int], options: Options, remarks: Remarks) -> arrays.Ints:
    """Return the arrivals and departures in seconds of standard time, as [row, end].

    `ends` has the columns of the arrival's date and time of day, and then those of the departure's.
    """
    # Both ends are read as one column, so that they share a date order. A name that speaks of time
    # lets numbers pass for stamps.
    labels = [f"{table.names[index]} time" for index in ends[:2]]
    both = RawTable(labels, table.cells[:, ends].reshape(-1, 2), table.row_numbers.repeat(2))
    roles, every = {names.Role.DATE: 0, names.Role.CLOCK: 1}, np.ones(len(both), bool)
    times = timeline.TimeReader(both, roles, every, options, remarks).timeline()
    wall, leads = times.wall, offsets.with_stated_offsets(times, None).utc_offsets
    # Where both ends share one column of dates, a stay may run past midnight.
    wall[1::2] += stamps.DAY * (ends[0] == ends[2]) * (wall[1::2] < wall[::2])
    column = dict(zip(roles, _named(table, "time ?zone$"), strict=False))
    beside = replace(times, table=table, columns=column)
    said, listed = (offsets.named_zone(each, changes_clocks=False) for each in (times, beside))
    zone, year = options.timezone or listed or said, wall[0].astype("datetime64[s]").item().year
    home, is_stated = options.run_zone or zone, bool(zone or leads is not None)
    if leads is None:  # "GMT" in each stamp outranks the zone of the site, which ACN-Data adds.
        leads = offsets.wall_offsets(wall, "UTC" if said == "UTC" else zone or home or "UTC")
    lead = zones.standard_minutes(home, year) if home else int(leads.min()) // stamps.MINUTE
    remarks.notes["clock"] = f"UTC{zones.spelled_offset(lead)}" if is_stated else "as written"
    if not is_stated and (leads != lead * stamps.MINUTE).any():
        remarks.warnings.append(_NO_ZONE.format(home))
    return (wall + (lead * stamps.MINUTE - leads) * is_stated).reshape(-1, 2)
