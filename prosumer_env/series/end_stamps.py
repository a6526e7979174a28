"""Put the interval that ends at a clock change on the clock that it ran on.

That moment has two names. Some publishers write it on the old clock, as 02:00, and others on the
new one, as 03:00. The interval that ends then was on the old clock either way.
"""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from prosumer_env.series.clock_changes import USUAL_ZONES, changes_at
from prosumer_env.series.options import Remarks, setting
from prosumer_env.series.resampling import Readings
from prosumer_env.series.stamps import DAY, EPOCH, HOUR, MINUTE, format_time
from prosumer_env.series.timeline import Timeline
from prosumer_env.series.zones import standard_minutes


def on_clock_of_interval(
    readings: Readings, times: Timeline, zone: str | None, remarks: Remarks
) -> Readings:
    instants, offsets = readings.instants, readings.offsets
    before, doubtful = offsets.copy(), []
    for new in np.flatnonzero(np.diff(offsets)) + 1:
        winter = int(offsets[new - 1 : new + 1].min())
        earlier, later = (int(instant) + winter for instant in instants[new - 1 : new + 1])
        if later - earlier > HOUR:
            continue
        year = (EPOCH + timedelta(later // DAY)).year
        same_offset = (
            each
            for each in USUAL_ZONES
            if times.utc_offsets is not None and standard_minutes(each, year) * MINUTE == winter
        )
        moments = (
            changes_at(earlier, later, same_offset)
            or changes_at(earlier, later, [zone] if zone else USUAL_ZONES)
            or [earlier if later % HOUR else later]
        )
        if len(set(moments)) > 1:
            if times.runs_to_24:
                continue  # Whoever names midnight by the old day names this by the old clock.
            doubtful.append(int(instants[new] + offsets[new]))
        if moments[0] == later:
            before[new] = offsets[new - 1]
    if doubtful:
        remarks.warnings.append(
            f"The end stamps leave open whether the clocks changed at "
            f"{format_time(doubtful[0], dated=times.dated)} or an hour before, and Central "
            "Europe's rule is followed. For another, give the zone, as with "
            f"{setting('timezone', 'Europe/London')}."
        )
    return replace(readings, offsets=before)
