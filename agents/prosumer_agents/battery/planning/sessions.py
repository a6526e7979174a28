"""Plan the sessions behind one meter, each as a battery's problem of `cycle.py`.

A session starts at some charge and must end full, and the range of its step varies by the hour.
With η² the round trip, a unit from the charger stores η, and a unit given back takes 1/η. Sessions
that share an hour are planned in turn, each with the others' latest draws as part of the load.

The meter's own `Problem` and `Path` are in shares of the vehicle's nominal capacity.
"""

from typing import NamedTuple, Self

import numpy as np

from prosumer_agents.battery.behind_meter import ImportCaps, Outlook
from prosumer_agents.battery.physics import Physics
from prosumer_agents.battery.planning.cycle import Path, Problem, refine_path
from prosumer_agents.battery.sessions import plugged_share, seen_from
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import reading
from prosumer_agents.kernels import kernel

_CHANGE, _STEP = range(2)


class Stays(NamedTuple):
    """Some sessions and their latest plans. A *slot* is one hour of one session."""

    sessions: Array
    starts: Array
    """Each session's first slot, and then the number of slots."""
    slots: Array
    """The change in the meter's reading and the step in stored energy, as [2, slot]."""
    smoothing: Array
    """Each session's `SessionFleet.smoothing`."""

    @classmethod
    def of(cls, sessions: Array, smoothing: Array | float = 0.0) -> Self:
        hours = np.ceil(sessions["departure"]).astype(int) - sessions["arrival"].astype(int)
        starts = np.r_[0, hours.cumsum()]
        return cls(sessions, starts, np.zeros((2, starts[-1])), smoothing + np.zeros(len(hours)))

    def by_slot(self) -> tuple[Array, Array, Array]:
        """Give each slot's session, its hour, and the share of that hour which is plugged in."""
        owner = np.arange(len(self.sessions)).repeat(np.diff(self.starts))
        own = self.sessions[owner]
        hours = own["arrival"].astype(int) + np.arange(len(owner)) - self.starts[owner]
        return owner, hours, plugged_share(own["arrival"], own["departure"], hours)

    def draws(self, efficiency: float) -> Array:
        """Give what each slot takes from the charger."""
        return np.maximum(self.slots[_STEP] / efficiency, self.slots[_STEP] * efficiency)

    def left_at(self, hour: int, efficiency: float) -> Array:
        """Give the sessions as these plans leave them at an hour, on a clock that starts then."""
        (owner, hours, _), left = self.by_slot(), self.sessions.copy()
        left["missing"] -= np.bincount(owner, self.slots[_STEP] * (hours < hour)) / efficiency
        return seen_from(left, hour)

    def refine(self, problem: Problem, path: Path) -> float:
        """Plan every session once, as `refine_path` plans a battery."""
        return refine_sessions(problem, path, self, 0, len(self.sessions))


@kernel
def refine_sessions(problem: Problem, path: Path, stays: Stays, first: int, stop: int) -> float:
    """Plan sessions `first` to `stop` into the meter's path, and return the largest change."""
    change, read = 0.0, path.read
    for hour in range(len(read)):
        read[hour], path.steps[hour], path.worth[hour] = problem.outlook.net[hour, 0], 0.0, 0.0
    for index in range(first, stop):
        start = int(stays.sessions[index]["arrival"]) - stays.starts[index]
        for slot in range(stays.starts[index], stays.starts[index + 1]):
            read[start + slot] += stays.slots[_CHANGE, slot]
    for index in range(first, stop):
        change = max(change, _refine_session(problem, path, stays, index))
    for hour in range(
        len(read)
    ):  # A session's change is in the reading, which starts at the floor.
        net = problem.outlook.net[hour, 0]
        read[hour] += reading(net, problem.outlook.floor) - net
    return change


@kernel
def _refine_session(problem: Problem, path: Path, stays: Stays, index: int) -> float:
    own, outlook, eta = stays.sessions[index], problem.outlook, problem.physics.efficiency
    slot, count = stays.starts[index], stays.starts[index + 1] - stays.starts[index]
    start, deepest = int(own["arrival"]), max(own["depth"], own["energy"], 1e-6)
    size, work, reach = eta * deepest, np.zeros((8, count)), np.empty((count, 2))
    net, ceiling, stiffness, centre = work[0], work[1], work[2], work[3]
    plan, charge = Path(work[4], work[5], work[6], work[7]), max(1 - own["missing"] / deepest, 0.0)
    fullest = charge
    for place in range(count):
        hour = start + place
        others = path.read[hour] - stays.slots[_CHANGE, slot + place]
        plugged = plugged_share(own["arrival"], own["departure"], hour)
        reach[place, 0] = -own["giving"] * plugged / eta / size
        reach[place, 1] = min(own["power"] * plugged, max(own["top"] - others, 0.0)) / deepest
        # Smoothing is one more pull, toward the reading with no draw.
        pull, smoothing = problem.stiffness[hour], stays.smoothing[index] / (own["power"] * plugged)
        idle = reading(others, outlook.floor)
        share = pull / (pull + smoothing) if smoothing else 1.0
        stiffness[place] = (pull + smoothing) * size
        net[place], centre[place] = (
            others / size,
            (idle + share * (problem.centre[hour] - idle)) / size,
        )
        ceiling[place] = problem.caps.ceiling[hour, 0] / size if problem.caps.penalty else 0.0
        plan.steps[place], fullest = (
            stays.slots[_STEP, slot + place] / size,
            fullest + reach[place, 1],
        )
    buy, sell = outlook.buy[start : start + count], outlook.sell[start : start + count]
    alone = Problem(
        Physics(1.0, eta, 0.0, 0.0, False, 0.0, 0.0, 0.0),
        Outlook(buy, sell, net.reshape(count, 1), outlook.floor / size),
        stiffness,
        centre,
        1.0,
        problem.flatness,
        charge,
        min(fullest, 1.0),
        ImportCaps(ceiling.reshape(count, 1), problem.caps.penalty),
        reach,
    )
    change = size * refine_path(alone, plan)
    for place in range(count):
        hour, moved = (
            start + place,
            size * (plan.read[place] - reading(net[place], alone.outlook.floor)),
        )
        path.read[hour] += moved - stays.slots[_CHANGE, slot + place]
        stays.slots[_CHANGE, slot + place], stays.slots[_STEP, slot + place] = (
            moved,
            size * plan.steps[place],
        )
        path.steps[hour] += size * plan.steps[place]
        path.worth[hour] = plan.worth[place]
    return change
