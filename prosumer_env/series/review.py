"""Say what was read, and point out what looks wrong but may be right."""

import numpy as np
from numpy.typing import NDArray

from prosumer_env.series.options import Remarks
from prosumer_env.series.resampling import Grid
from prosumer_env.series.stamps import HOUR, MINUTE, format_time
from prosumer_env.series.timeline import Timeline

_PLACEHOLDERS = (-999, -999.9, -9999, -9999.9, -99999, 99999, 999999)


def note_times(grid: Grid, times: Timeline, step: int, remarks: Remarks) -> None:
    def spelled(seconds: int) -> str:
        return format_time(seconds, dated=times.dated)

    in_utc = times.utc_offsets is not None and not times.utc_offsets.any()
    jumps = np.diff(grid.wall) - step
    changes = [
        f"{'forward' if jumps[i] > 0 else 'back'} at {spelled(grid.wall[i] + step)}"
        for i in np.flatnonzero(jumps)[:5]
    ]
    if len(changes) == 5:
        changes[-1] = f"{np.count_nonzero(jumps) - 4} more"
    remarks.notes |= {
        "clock": "UTC" if in_utc else "as written in the file",
        "step": f"{step // MINUTE} minutes",
        "span": f"{spelled(grid.wall[0])} to {spelled(grid.wall[-1] + step)}",
        "clock changes": ", ".join(changes) or "none",
    }


def warn_of_odd_values(values: NDArray[np.float64], step: int, remarks: Remarks) -> None:
    suspect = np.isin(values, _PLACEHOLDERS)
    if suspect.any() and abs(values[suspect][0]) > 2 * np.abs(values[~suspect]).max(initial=0):
        remarks.warnings.append(
            f"{values[suspect][0]:g} is read as a value ({suspect.sum():,} in all). "
            "If it stands for a missing one, leave those cells blank."
        )
    if len(values) * step >= 48 * HOUR and (np.diff(values) >= 0).all() and np.ptp(values) > 0:
        remarks.warnings.append(
            "The values never fall, like a meter's running total. If they are one, use the "
            "differences between readings."
        )
