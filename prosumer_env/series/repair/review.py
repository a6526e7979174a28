"""Say what was read, and point out what looks wrong but may be right."""

import numpy as np

from prosumer_env.series.cells.stamps import MINUTE, format_time
from prosumer_env.series.clock.timeline import Timeline
from prosumer_env.series.options import Remarks, setting
from prosumer_env.series.repair.logs import looks_like_counter
from prosumer_env.series.repair.resampling import Readings, TimeGrid, regular_step


def note_times(
    grid: TimeGrid, times: Timeline, zone: str | None, step: int, remarks: Remarks
) -> None:
    """Note the series' clock, step, span and clock changes in `remarks`."""

    def spelled(seconds: int) -> str:
        return format_time(seconds, dated=times.dated)

    in_zone = f", in {zone}" if zone and times.utc_offsets is None else ""
    jumps = np.diff(grid.wall) - step
    changes = [
        f"{'forward' if jumps[i] > 0 else 'back'} at {spelled(grid.wall[i] + step)}"
        for i in np.flatnonzero(jumps)[:5]
    ]
    if len(changes) == 5:
        changes[-1] = f"{np.count_nonzero(jumps) - 4} more"
    remarks.notes |= {
        "clock": "UTC" if times.in_utc else f"as written in the file{in_zone}",
        "step": f"{step // MINUTE} minutes",
        "span": f"{spelled(grid.wall[0])} to {spelled(grid.wall[-1] + step)}",
        "clock changes": ", ".join(changes) or "none",
    }


def warn_of_logs(readings: Readings, step: int, remarks: Remarks) -> None:
    """Warn if the readings look like a running total or a log of changes, and name the option."""
    if looks_like_counter(readings.values):
        remarks.warnings.append(
            "The values only rise, or start again from a low value, like a meter's running total. "
            f"If they are one, use {setting('values', 'counter')}."
        )
    if (np.diff(readings.instants) < step / 2).any() and not regular_step(readings.instants):
        remarks.warnings.append(
            "The times are uneven, and each row counts the same however long it lasted. If each "
            f"value holds until the next, use {setting('values', 'held')}."
        )
