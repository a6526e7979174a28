"""The clock of a study that takes only each file's mean day."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from pydantic import Field

from prosumer_env.scenarios.fields import Scenario, Zone
from prosumer_env.scenarios.files import SeriesFile, TableFile

if TYPE_CHECKING:
    from prosumer_env.series import Series

RECENT_YEAR = 2025
"""The year whose zones apply where nothing has a year."""
_REMEDY = 'Set the scenario\'s timezone to the local one, as with timezone = "Europe/Berlin".'


class MeanDayScenario(Scenario):
    """A scenario that plays each file's mean day, on one clock if it names a zone."""

    timezone: Zone | None = Field(
        None, description="The zone whose standard time the day keeps; else each file's own clock"
    )

    def check_clocks(self, profiles: Iterable[object]) -> None:
        """Warn of what is assumed about the clock of each of these profiles that is a file."""
        leads = set[int]()
        for file in (each for each in profiles if isinstance(each, SeriesFile | TableFile)):
            from prosumer_env.series.clock.standard_time import stated_offsets

            series = file.longest()
            for doubt in in_zone(series, self.timezone)[1]:
                file.warn(doubt)
            if not self.timezone and (offsets := stated_offsets(series, _year(series))) is not None:
                leads.add(offsets.min())
                if len(leads) > 1 or not offsets.any():
                    clock = "on another clock than other files" if offsets.any() else "in UTC"
                    file.warn(f"its day plays {clock}. {_REMEDY}")


def in_zone(series: "Series", zone: str | None) -> "tuple[Series, list[str]]":
    """Move a series to the standard time of any zone, and list what was assumed of its clock."""
    from prosumer_env.series.clock.standard_time import in_standard_time

    return in_standard_time(series, zone, _year(series)) if zone else (series, [])


def _year(series: "Series") -> int:
    return series.first_day.year if series.first_day and series.has_year else RECENT_YEAR
