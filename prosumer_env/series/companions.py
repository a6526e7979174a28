"""Read a table's further columns of stamps, for what they say about the chosen one."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.names import Role, named_side, names_bookkeeping, names_utc
from prosumer_env.series.options import Remarks
from prosumer_env.series.stamps import HOUR, MINUTE
from prosumer_env.series.time_columns import stamp_parser
from prosumer_env.series.timeline import Companion, Timeline, TimeReader

_MOST_COMPANIONS = 3
_LARGEST_OFFSET = 14 * HOUR


def with_companions(reader: TimeReader, others: Iterable[int]) -> Timeline:
    """The table's times. Beside a column in UTC, local times get their offsets from it."""
    times = reader.timeline()
    if not times.dated:
        return times
    found = (_companion(reader, index, times) for index in list(others)[:_MOST_COMPANIONS])
    times = replace(times, companions=tuple(filter(None, found)))
    if (
        times.utc_offsets is not None
        or reader.options.timezone
        or Role.MOMENT not in reader.columns
    ):
        return times
    own_side = named_side(reader.table.names[reader.columns[Role.MOMENT]])
    for other in times.companions:
        offsets = times.wall - other.wall
        is_offset = not (offsets % (15 * MINUTE)).any() and np.ptp(offsets) in (0, HOUR)
        if other.in_utc and is_offset and (own_side is None or own_side == (other.side or "start")):
            return replace(times, utc_offsets=offsets)
    return times


def _companion(reader: TimeReader, index: int, times: Timeline) -> Companion | None:
    """None unless it gives every row a time, close to the row's own."""
    table, name = reader.table, reader.table.names[index]
    parse = stamp_parser(table, index)
    if names_bookkeeping(name) or not all((s := parse(c)) and s.date for c in table.column(index)):
        return None
    try:
        other = replace(reader, columns={Role.MOMENT: index}, remarks=Remarks()).timeline()
    except InputError:
        return None
    if np.abs(other.wall - times.wall).max() > _LARGEST_OFFSET + HOUR:
        return None
    in_utc = (
        names_utc(name)
        or (other.utc_offsets is not None and not other.utc_offsets.any())
        or re.search(rf"\b{re.escape(name)} in utc\b(?! ?[-+])", table.title, re.I)
    )
    return Companion(name, other.wall, named_side(name), bool(in_utc))
