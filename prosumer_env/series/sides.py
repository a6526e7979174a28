"""Weigh what a file shows about whether its times start or end their intervals."""

import re

import numpy as np

from prosumer_env.series.clock_changes import Seconds
from prosumer_env.series.options import Options, Remarks, StampSide, setting
from prosumer_env.series.stamps import DAY, HOUR
from prosumer_env.series.timeline import Companion, Timeline

_OTHER: dict[StampSide, StampSide] = {"start": "end", "end": "start"}
_TITLE_SAYS = re.compile(
    r"(?:stamp|time)s?\b[^.]{0,40}?\b(end|start|beginning) of "
    r"(?:the |each )?(?:hour|interval|period)",
    re.I,
)


def find_side(
    times: Timeline, title: str, step: int, options: Options, remarks: Remarks
) -> StampSide:
    if times.side:
        side, reason = times.side
    elif options.stamps:
        side, reason = options.stamps, "as set"
    elif named := _named_by_companion(times, step) or _named_by_title(title):
        side, reason = named
    else:
        side, reason = _by_whole_days(times, step)
        remedy = setting("stamps", _OTHER[side])
        if side == "end":
            remarks.warnings.append(
                f"Times are read as the ends of their intervals, because {reason}. "
                f"If they are the starts, use {remedy}."
            )
        else:
            reason += f"; if they end it, use {remedy}"
    remarks.notes["stamps"] = f"each time {side}s its interval: {reason}"
    return side


def _named_by_companion(times: Timeline, step: int) -> tuple[StampSide, str] | None:
    """Another column is either the interval's other end, or the same moment on another clock."""
    for other in times.companions:
        if other.side:
            ahead = np.median(other.wall - times.wall) * (1 if other.side == "end" else -1)
            if ahead == step and other.in_utc == _in_utc(times):
                return _OTHER[other.side], f"column '{other.name}' gives the {other.side}"
            if ahead == 0 or other.in_utc != _in_utc(times):
                return other.side, f"column '{other.name}' gives the same moments as {other.side}s"
    return None


def _named_by_title(title: str) -> tuple[StampSide, str] | None:
    if found := _TITLE_SAYS.search(title):
        return ("end" if found[1].lower() == "end" else "start"), "as the title says"
    return None


def _by_whole_days(times: Timeline, step: int) -> tuple[StampSide, str]:
    """Files hold whole days on some clock. Starts are the more usual, so any clock proves them."""
    own = Companion("", times.wall, None, False)
    others = [other for other in times.companions if other.side is None]
    for clock in own, *others:
        if clock.wall.min() % DAY == 0:
            proof = f"column '{clock.name}' runs from midnight"
            return "start", "nothing says otherwise" if clock is own else proof
    for clock in own, *others:
        if _ends_whole_days(clock.wall, step):
            where = "" if clock is own else f"in column '{clock.name}' "
            return "end", f"{where}the first is one step after midnight, and the last is midnight"
    return "start", "nothing says otherwise"


def _ends_whole_days(wall: Seconds, step: int) -> bool:
    """The step at the file's start counts, since it may change later, or be averaged away."""
    first = np.unique(np.sort(wall)[:100])[:4]
    opening = np.diff(first)
    is_steady = len(opening) > 0 and (opening == opening[0]).all() and opening[0] <= HOUR
    steps = (step, opening[0]) if is_steady else (step,)
    return bool(first[0] % DAY in steps and wall.max() % DAY == 0)


def _in_utc(times: Timeline) -> bool:
    return times.utc_offsets is not None and not times.utc_offsets.any()
