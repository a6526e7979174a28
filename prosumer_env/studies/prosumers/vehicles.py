"""The fields of a population's vehicles, and their sessions laid on a run."""

import math
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.sessions import NOMINAL_KWH, SESSION, Parking
from prosumer_agents.calendar import DAY_HOURS, WEEK_HOURS, Calendar
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import top_of
from prosumer_env.errors import InputError
from prosumer_env.scenarios.fields import Positive, Section, Size
from prosumer_env.scenarios.files import require_table
from prosumer_env.scenarios.sessions import SessionsFile
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER

if TYPE_CHECKING:
    from prosumer_env.series.sessions import Sessions


class GivingBack(Section):
    """How far a vehicle may give energy back."""

    power_kw: Positive = Field(description="The limit on what it gives")
    depth_kwh: Size = Field(description="The most that may be missing, or a session's own if more")
    round_trip: float = Field(ge=0.01, le=1, description="What it gives for each kWh made good")


class VehicleFields(Section):
    """Each agent's vehicle. The agents are spread evenly over those of a file."""

    sessions: Annotated[SessionsFile, BeforeValidator(require_table)] = Field(
        description="A file with a row for each charging session"
    )
    power_kw: Positive = Field(description="The charger's limit")
    timer_hours: list[Annotated[int, Field(ge=0, lt=DAY_HOURS)]] = Field(
        [23, 0, 1, 2, 3, 4, 5, 6], description="The hours that the kind `timer` prefers"
    )
    v2g: GivingBack | None = Field(None, description="Lets it give back")

    def scaled(self, size: float = 1.0) -> Battery:
        """The nominal battery of an agent that stands for `size` of these."""
        efficiency = math.sqrt(self.v2g.round_trip) if self.v2g else 1.0
        return Battery(NOMINAL_KWH * size, self.power_kw * size, efficiency)

    def parking(
        self, calendar: Calendar, zone: str | None, import_limit_kw: float | None
    ) -> Parking:
        """Lay the file's sessions on a run, with one warning for all that do not fit."""
        log, v2g = self.sessions.read(zone), self.v2g
        found = np.zeros(len(log.vehicle), SESSION)
        found["vehicle"], found["top"] = log.vehicle, top_of(import_limit_kw, NOMINAL_KWH)
        for name, times in ("arrival", log.arrival), ("departure", log.departure):
            found[name] = (times - np.datetime64(calendar.start)) / np.timedelta64(1, "h")
        most_kwh = self.power_kw * (found["departure"] - found["arrival"])
        found["energy"] = found["missing"] = np.minimum(log.energy_kwh, most_kwh) / NOMINAL_KWH
        found["power"] = self.power_kw / NOMINAL_KWH
        found["pace"] = found["power"] * (found["energy"] * NOMINAL_KWH / most_kwh).clip(1e-6)
        if v2g:
            found["giving"] = v2g.power_kw / NOMINAL_KWH
            found["depth"] = v2g.depth_kwh / NOMINAL_KWH
        self._check(log, found, calendar.steps)
        found = found[(found["departure"] > -WEEK_HOURS) & (found["arrival"] < calendar.steps)]
        found = found[np.argsort(found["arrival"], kind="stable")]
        round_trip = v2g.round_trip if v2g else 1.0
        return Parking(found, len(log.vehicles), [0, calendar.steps], round_trip, self.timer_hours)

    def _check(self, log: "Sessions", found: Array, hours: int) -> None:
        """Refuse sessions that miss a run of so many hours, and count those that had to change."""
        arrival, departure = found["arrival"], found["departure"]
        span = f"{log.arrival.min()!s:.10} to {log.departure.max()!s:.10}"
        if departure.max() <= 0 or arrival.min() >= hours:
            raise InputError(
                f"{self.sessions.file} covers {span}, and the run none of that. Change `start`."
            )
        is_played = (departure > 0) & (arrival < hours)
        is_capped = is_played & (log.energy_kwh > NOMINAL_KWH * found["energy"] + 1e-9)
        is_cut = is_played & ((arrival < 0) | (departure > hours))
        counts = {f"{why} are dropped": count for why, count in log.dropped.items()}
        counts["need more than the charger can give, and get all that it can"] = is_capped.sum()
        if self.sessions.file.path.parent != BUILT_IN_FOLDER:  # Any run cuts some of those.
            counts["that the run's ends cut keep their energy in proportion"] = is_cut.sum()
        said = [f"{count:,} {what}" for what, count in counts.items() if count]
        if max(arrival.min(), hours - departure.max()) > WEEK_HOURS:
            said.append(f"all lie within {span}, so on the run's other days nobody charges")
        if said:
            self.sessions.warn(f"of its sessions, {'; '.join(said)}.")
