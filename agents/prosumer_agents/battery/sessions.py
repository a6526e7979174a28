"""Vehicles' charging sessions, and the rules that every charger keeps.

A vehicle is the second device that a home can have. Its row in the table of homes holds a nominal
`Battery` of `NOMINAL_KWH`, and its sessions are measured in shares of that. Times are hours from
the start of the run. Energy is measured at the charger, so charging has no further loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from prosumer_agents.calendar import WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import formula, kernel

NOMINAL_KWH = 60.0
_COLUMNS = "arrival", "departure", "energy", "missing", "power", "giving", "depth", "top", "pace"
SESSION = np.dtype([("vehicle", np.int64), *((name, np.float64) for name in _COLUMNS)])
"""One session.

vehicle              Its home's place among a bus's homes
arrival, departure   When it is plugged in, and unplugged
energy, missing      What it must take in all, and what of that it has yet to take
power, giving        The most that it can take in an hour, and give back
depth                The most that may be missing, unless its own energy is more
top                  The highest reading to which it may raise the meter
pace                 Its energy over its hours, by which it shares an import limit with another
"""


@formula
def plugged_share(arrival: Array, departure: Array, hour: int | Array) -> Array:
    """Find the share of an hour for which a session is plugged in."""
    return np.maximum(np.minimum(departure, hour + 1.0) - np.maximum(arrival, hour + 0.0), 0.0)


def cut(sessions: Array, start: float, end: float) -> Array:
    """Cut sessions to a span of time. Each keeps its energy in proportion to its time."""
    kept = sessions[(sessions["departure"] > start) & (sessions["arrival"] < end)]
    length = kept["departure"] - kept["arrival"]
    kept["arrival"] = kept["arrival"].clip(start)
    kept["departure"] = kept["departure"].clip(max=end)
    kept["energy"] *= (kept["departure"] - kept["arrival"]) / length
    kept["missing"] = kept["energy"]
    return kept


def seen_from(sessions: Array, hour: int, now: int = 0) -> Array:
    """Give what is left of sessions at `now`, on a clock that starts at `hour` of the run."""
    left = sessions[sessions["departure"] > hour + now]
    left["arrival"] = (left["arrival"] - hour).clip(now)
    left["departure"] -= hour
    return left


def missing_at_first(sessions: Array) -> float:
    """Add up the energy that is missing in the sessions that are plugged in during hour 0."""
    return float(sessions["missing"][sessions["arrival"] < 1].sum())


@kernel
def fastest_pace(sessions: Array, net: Array) -> Array:
    """Find the multiple of their `pace` to which the import limit holds one home's sessions.

    `net` is the home's load less its solar, as [hour]. Sessions that share an hour share its room
    under the limit in fixed parts, so what one of them takes never holds another back.
    """
    room, wanted = np.zeros(len(net)), np.full(len(net), 1e-30)
    for own in sessions:
        for hour in range(int(own["arrival"]), min(int(np.ceil(own["departure"])), len(net))):
            room[hour] = max(own["top"] - net[hour], 0.0)
            wanted[hour] += own["pace"] * plugged_share(own["arrival"], own["departure"], hour)
    return room / wanted


@kernel
def charge_on_arrival(sessions: Array, net: Array, draws: Array) -> None:
    """Add to `draws` what one home's sessions take at full power, and lower what they miss by it.

    `net` is the home's load less its solar. Both arrays are [hour], and may end before a session.
    """
    fastest = fastest_pace(sessions, net)
    for own in sessions:
        for hour in range(int(own["arrival"]), min(int(np.ceil(own["departure"])), len(draws))):
            plugged = plugged_share(own["arrival"], own["departure"], hour)
            taken = min(min(own["power"], own["pace"] * fastest[hour]) * plugged, own["missing"])
            draws[hour] += taken
            own["missing"] -= taken


@dataclass(frozen=True, eq=False)
class Parking:
    """The sessions of the vehicles at one bus, of which each home has one.

    Attributes
    ----------
    logged
        The sessions as they were logged, in order of arrival, from a week before the run.
    edges
        The hours at which sessions are cut: the run's two ends, and those of any episodes.
    timer_hours
        The hours of the day that a timer prefers.
    """

    logged: Array
    vehicles: int
    edges: Sequence[int]
    round_trip: float
    timer_hours: Sequence[int]

    @cached_property
    def sessions(self) -> Array:
        """The run's sessions, in order of arrival."""
        return np.concatenate([cut(self.logged, *span) for span in pairwise(self.edges)])

    def of(self, vehicle: int) -> Array:
        """Copy one vehicle's sessions."""
        return np.asarray(self.sessions[self.sessions["vehicle"] == vehicle])

    @cached_property
    def timetable(self) -> Array:
        """The sessions that are plugged in, as [hour, vehicle, lane]. A vacant lane holds -1.

        A vehicle has more than one *lane* if some of its sessions share an hour.
        """
        lanes = [np.full((self.edges[-1] + 1, self.vehicles), -1, np.int32)]
        for index, (vehicle, arrival, departure, *_) in enumerate(self.sessions.tolist()):
            if all(lane[int(arrival), vehicle] >= 0 for lane in lanes):
                lanes.append(np.full_like(lanes[0], -1))
            vacant = next(lane for lane in lanes if lane[int(arrival), vehicle] < 0)
            vacant[int(arrival) : int(np.ceil(departure)), vehicle] = index
        return np.stack(lanes, axis=2)

    def take(self, vehicles: Array, hours: range | None = None) -> Self:
        """Make the parking of homes that have these vehicles, in all hours or only in some.

        The vehicles may repeat. The ends of the `hours` must be among the `edges`.
        """
        edges = [edge for edge in self.edges if not hours or hours.start <= edge <= hours.stop]
        is_near = (self.logged["departure"] > edges[0] - WEEK_HOURS) & (
            self.logged["arrival"] < edges[-1]
        )
        sessions, homes = np.nonzero(self.logged["vehicle"][is_near, None] == vehicles)
        logged = self.logged[is_near][sessions]
        logged["vehicle"] = homes
        return replace(self, logged=logged, vehicles=len(vehicles), edges=edges)

    def during(self, hours: range) -> Self:
        """Give the parking of a run of these hours alone."""
        logged = self.logged.copy()
        for name in "arrival", "departure":
            logged[name] -= hours.start
        inside = [edge - hours.start for edge in self.edges if edge in hours[1:]]
        return replace(self, logged=logged, edges=[0, *inside, len(hours)])


class Chargers:
    """The chargers of some agents. Runs and environments all step their vehicles here.

    Each hour is `plug_in` and then `move`. Arrays are [agent, lane].

    Attributes
    ----------
    now
        Each lane's session, which is all zeros while the lane is vacant.
    missing
        The energy that each lane's session has yet to take.
    shortfall
        What each agent's sessions still missed when they left, which only an import limit causes.
    """

    def __init__(self, parking: Parking, count: int) -> None:
        self._timetable, self._round_trip = parking.timetable, parking.round_trip
        self._sessions = np.append(parking.sessions, np.zeros(1, SESSION))
        self.missing, self.shortfall = np.zeros((count, self._timetable.shape[2])), np.zeros(count)

    def plug_in(self, hours: int | Array, vehicles: Array) -> None:
        """Begin an hour, in which any session that arrives is known from its start."""
        self.now = now = self._sessions.take(self._timetable[hours, vehicles])
        hour = np.reshape(hours, (-1, 1))
        self.plugged = plugged_share(now["arrival"], now["departure"], hour)
        self.hours_left, self.is_new = (now["departure"] - hour).clip(0), now["arrival"] >= hour
        self.missing[:] = np.where(self.is_new, now["energy"], self.missing * (self.plugged > 0))

    @property
    def charge(self) -> Array:
        """Each vehicle's charge as agents see it, which is 1 while it is unplugged."""
        return np.maximum(1 - self.missing.sum(axis=1), 0)

    def move(self, wanted: Array, net: Array | None, *, is_trusted: bool = False) -> Array:
        """Take or give what is `wanted` as far as the rules allow, and return each agent's draw.

        A charger overrides its agent as soon as the session's energy would fall out of reach. Under
        an import limit, it takes the home's present load `net` to last. With none, `net` is None.
        A plan that `is_trusted` was made for the load to come, so the charger need not guess that.
        """
        now, missing, later = self.now, self.missing, (self.hours_left - 1).clip(0)
        most, to_come = np.minimum(now["power"] * self.plugged, missing), now["power"] * later
        if net is not None:
            room, power = (now["top"] - net[:, None]).clip(0), now["power"]
            # As in `fastest_pace`, sessions that share an hour share its room.
            most = np.minimum(most, room * _shares(now["pace"] * self.plugged))
            room = np.inf if is_trusted else room * _shares(now["pace"] * (later > 0))
            part, whole = np.modf(later)
            to_come = whole * np.minimum(power, room) + np.minimum(power * part, room)
        allowed = np.minimum(to_come, np.maximum(now["depth"], now["energy"]))
        wanted = np.maximum(wanted, -now["giving"] * self.plugged)
        gain = np.minimum(wanted, wanted / self._round_trip)
        gain = np.minimum(np.maximum(gain, missing - allowed), most)
        missing -= gain
        self.shortfall += (missing * (later == 0)).sum(axis=1)
        return np.asarray(np.maximum(gain, gain * self._round_trip).sum(axis=1))

    def to_miss(self, missing: Array) -> Array:
        """Find what each lane must want, if this much is to be missing as the hour ends."""
        gain = self.missing - missing
        return np.asarray(np.maximum(gain, gain * self._round_trip))

    def reach(self) -> Array:
        """Give the least and the most that the chargers' power lets each vehicle gain this hour."""
        limits = np.array([-self.now["giving"] / self._round_trip, self.now["power"]])
        return np.asarray((limits * self.plugged).sum(axis=2))

    def wanted(self, actions: Array) -> Array:
        """Convert actions, in shares of the power limits, to what each lane wants."""
        shares = actions[:, None]
        return np.asarray(shares * np.where(shares > 0, self.now["power"], self.now["giving"]))


def _shares(by_lane: Array) -> Array:
    return np.asarray(by_lane / by_lane.sum(axis=1, keepdims=True).clip(1e-30))
