"""Judge whether times start or end their intervals. The first sign that applies decides."""

import re
from dataclasses import replace

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.series.cells.counts import parse_count
from prosumer_env.series.cells.names import Role, named_role, named_side
from prosumer_env.series.cells.stamps import DAY, HOUR, Seconds
from prosumer_env.series.clock.timeline import Side, Timeline
from prosumer_env.series.options import Options, Remarks, StampSide, setting

_OTHER: dict[StampSide, StampSide] = {"start": "end", "end": "start"}
_TITLE_SAYS_ENDING = re.compile(r"(hour|interval|period)[- ]ending", re.I)
_TITLE_EXPLAINS = re.compile(
    r"(?:stamp|time)s?\b[^.]{0,40}?\b(end|start|beginning) of "
    r"(?:the |each )?(?:hour|interval|period)",
    re.I,
)


def stated_side(times: Timeline, options: Options) -> Side | None:
    """Return the end of the interval that the user or the times themselves state, if any."""
    if times.form and times.form.at == "start":
        return times.form  # Ranges and numbered periods leave no doubt.
    if options.stamps:
        return Side(options.stamps, "as set")
    to_24 = Side("end", "days run to 24:00") if times.runs_to_24 else None
    return _by_name(times) or times.form or _by_hour_numbers(times) or to_24


def find_side(
    times: Timeline, shown: Side | None, step: int, options: Options, remarks: Remarks
) -> Side:
    """Decide which end of its interval each stamp marks, and note the reason in `remarks`.

    `shown` is what a running total in the table shows. It counts only if nothing is stated.
    """
    own = stated_side(times, replace(options, stamps=None))
    own = own or _by_companion(times, step) or _by_title(times.table.title)
    # What was set for a series does not overrule a forecast whose times are headed otherwise.
    is_foreign = own and options.series_times not in (None, remarks.notes.get("times"))
    side = stated_side(times, options) if options.stamps and not is_foreign else own
    at, reason = side or shown or _by_whole_days(times, step)
    if not side and at == "end":
        remarks.warnings.append(
            f"Times are read as the ends of their intervals, because {reason}. "
            f"If they are the starts, use {setting('stamps', 'start')}."
        )
    elif not side:
        reason += f"; if they end it, use {setting('stamps', 'end')}"
    remarks.notes["stamps"] = f"each time {at}s its interval: {reason}"
    return Side(at, reason)


def _by_name(times: Timeline) -> Side | None:
    """Read the side from the name of the finest time column, or else from the title.

    Only the finest counts: "hour ending" says nothing about the minutes within that hour.
    """
    if [*times.columns][-1:] not in ([Role.MOMENT], [Role.CLOCK], [Role.HOUR]):
        return None
    if side := named_side(times.names[-1]):
        return Side(side, "as the column's name says")
    says_ending = _TITLE_SAYS_ENDING.search(times.table.title)
    return Side("end", "as the title says") if says_ending else None


def _by_hour_numbers(times: Timeline) -> Side | None:
    """Find that stamps are ends if hours are also numbered 1 to 24, and hour 1 is at 01:00."""
    for index, name in enumerate(times.table.names if Role.MOMENT in times.columns else ()):
        if named_role(name) is Role.HOUR and index not in times.columns.values():
            hours = np.array([parse_count(cell) or 0 for cell in times.table.column(index)])
            agree = hours % DAY_HOURS * HOUR == times.wall % DAY
            if hours.max() >= DAY_HOURS and agree.mean() > 0.9:
                return Side("end", f"hour 1 in column '{name}' is stamped 01:00")
    return None


def _by_companion(times: Timeline, step: int) -> Side | None:
    """Read the side from another column of stamps, whose name gives its own side.

    That column is either the interval's other end, or the same moment on another clock.
    """
    for name, wall, side, in_utc in times.companions:
        if side:
            ahead = np.median(wall - times.wall) * (1 if side == "end" else -1)
            if ahead == step and in_utc == times.in_utc:
                return Side(_OTHER[side], f"column '{name}' gives the {side}")
            if ahead == 0 or in_utc != times.in_utc:
                return Side(side, f"column '{name}' gives the same moments as {side}s")
    return None


def _by_title(title: str) -> Side | None:
    if found := _TITLE_EXPLAINS.search(title):
        return Side("end" if found[1].lower() == "end" else "start", "as the title says")
    return None


def _by_whole_days(times: Timeline, step: int) -> Side:
    """Choose the side on which the file holds whole days, on any of its clocks.

    Starts are the more usual, so any clock that runs from midnight proves them.
    """
    clocks = [("", times.wall), *((c.name, c.wall) for c in times.companions if c.side is None)]
    usual = Side("start", "nothing says otherwise")
    for name, wall in clocks:
        if wall.min() % DAY == 0:
            return Side("start", f"column '{name}' runs from midnight") if name else usual
    for name, wall in clocks:
        if _ends_whole_days(wall, step):
            where = f"in column '{name}' " if name else ""
            reason = f"{where}the first is one step after midnight, and the last is midnight"
            return Side("end", reason)
    return usual


def _ends_whole_days(wall: Seconds, step: int) -> bool:
    """Check whether the times run from one step after midnight to a midnight.

    The step at the file's start counts too, since it may change later, or be averaged away.
    """
    first = np.unique(np.sort(wall)[:100])[:4]
    opening = np.diff(first)
    is_steady = len(opening) > 0 and (opening == opening[0]).all() and opening[0] <= HOUR
    steps = (step, opening[0]) if is_steady else (step,)
    return bool(first[0] % DAY in steps and wall.max() % DAY == 0)
