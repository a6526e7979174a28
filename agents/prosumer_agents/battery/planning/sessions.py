"""Plan the sessions behind one meter, each as a battery's problem of `cycle.py`.

A session starts at some charge and must end full, and the range of its step varies by the hour.
With η² the round trip, a unit from the charger stores η, and a unit given back takes 1/η. Sessions
that share an hour are planned in turn, each with the others' latest draws as part of the load.

The meter's own `Problem` and `Path` are in shares of the vehicle's nominal capacity.
"""

from typing import NamedTuple, Self

import numpy as np

from prosumer_agents.battery.behind_meter import ImportCaps, Outlook
from prosumer_agents.battery.physics import Physics, draw, step_that_draws
from prosumer_agents.battery.planning.cycle import Path, Problem, refine_path
from prosumer_agents.battery.sessions import fastest_pace, plugged_share, seen_from
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import reading
from prosumer_agents.kernels import inner, kernel

_DRAW, _STEP = range(2)
_ROUNDING = 1e-12


class Stays(NamedTuple):
    """Some sessions and their latest plans. A *slot* is one hour of one session."""

    sessions: Array
    starts: Array
    """Each session's first slot, and then the number of slots."""
    slots: Array
    """The draw, with any waste, and the step in stored energy, as [2, slot]."""
    smoothing: Array
    """Each session's `SessionFleet.smoothing`."""

    @classmethod
    def of(cls, sessions: Array, smoothing: Array | float = 0.0) -> Self:
        hours = np.ceil(sessions["departure"]).astype(int) - sessions["arrival"].astype(int)
        starts = np.append(0, hours.cumsum())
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

    def missing(self, efficiency: float) -> Array:
        """Give what each slot leaves its session missing."""
        gained = np.append(0, self.slots[_STEP].cumsum()) / efficiency
        at_first = self.sessions["missing"] + gained[self.starts[:-1]]
        return np.asarray(at_first.repeat(np.diff(self.starts)) - gained[1:])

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
    """Plan sessions `first` to `stop` into the meter's path, and return its largest change.

    Sessions that share a meter may go on trading hours long after its path has settled.
    """
    before, read, net = path.steps.copy(), path.read, problem.outlook.net[:, 0].copy()
    # Until the end, readings ignore the floor, and `steps` adds up the sessions' draws.
    for hour in range(len(read)):
        read[hour], path.steps[hour], path.worth[hour] = net[hour], 0.0, 0.0
    for index in range(first, stop):
        start = int(stays.sessions[index]["arrival"]) - stays.starts[index]
        for slot in range(stays.starts[index], stays.starts[index + 1]):
            read[start + slot] += stays.slots[_DRAW, slot]
    change, pace = 0.0, fastest_pace(stays.sessions[first:stop], net)
    for index in range(first, stop):
        _refine_session(problem, path, stays, index, pace)
    for hour in range(len(read)):
        read[hour] = reading(read[hour], problem.outlook.floor)
        path.steps[hour] = step_that_draws(problem.physics, path.steps[hour])
        change = max(change, abs(path.steps[hour] - before[hour]))
    return change


@kernel
def _refine_session(problem: Problem, path: Path, stays: Stays, index: int, pace: Array) -> None:
    """Plan one session as a battery that holds the most that it may miss, whose `size` is 1."""
    own, outlook, eta = stays.sessions[index], problem.outlook, problem.physics.efficiency
    slot, count = stays.starts[index], stays.starts[index + 1] - stays.starts[index]
    start, deepest = int(own["arrival"]), max(own["depth"], own["energy"], 1e-6)
    size, work, reach = eta * deepest, np.zeros((8, count)), np.empty((count, 2))
    net, ceiling, stiffness, centre = work[0], work[1], work[2], work[3]
    plan, draws = Path(work[4], work[5], work[6], work[7]), stays.slots[_DRAW, slot:]
    fullest = charge = max(1 - own["missing"] / deepest, 0.0)
    for place, hour in enumerate(range(start, start + count)):
        path.read[hour] -= draws[place]
        plugged = plugged_share(own["arrival"], own["departure"], hour)
        reach[place, 0] = -own["giving"] * plugged / eta / size
        reach[place, 1] = min(own["power"], own["pace"] * pace[hour]) * plugged / deepest
        fullest += reach[place, 1]
        # Smoothing is one more pull, toward the reading with no draw.
        pull, smoothing = problem.stiffness[hour], stays.smoothing[index] / (own["power"] * plugged)
        idle = reading(path.read[hour], outlook.floor)
        share = pull / (pull + smoothing) if smoothing else 1.0
        stiffness[place], net[place] = (pull + smoothing) * size, path.read[hour] / size
        centre[place] = (idle + share * (problem.centre[hour] - idle)) / size
        ceiling[place] = problem.caps.ceiling[hour, 0] / size if problem.caps.penalty else 0.0
        plan.steps[place] = stays.slots[_STEP, slot + place] / size
    buy, sell = outlook.buy[start : start + count], outlook.sell[start : start + count]
    physics, floor = Physics(1.0, eta, 0.0, 0.0, False, 0.0, 0.0, 0.0), outlook.floor / size
    posed = physics, Outlook(buy, sell, net.reshape(count, 1), floor), stiffness, centre, 1.0
    caps = ImportCaps(ceiling.reshape(count, 1), problem.caps.penalty)
    alone = Problem(*posed, problem.flatness, charge, min(fullest, 1.0), caps, reach)
    if own["giving"] or eta < 1 or not _fill_valleys(alone, plan):
        refine_path(alone, plan)
    for place, hour in enumerate(range(start, start + count)):
        taken, read = draw(physics, plan.steps[place]), plan.read[place]
        draws[place] = size * (read - net[place] if read > floor else taken)
        stays.slots[_STEP, slot + place] = size * plan.steps[place]
        path.read[hour] += draws[place]
        path.steps[hour] += size * taken
        path.worth[hour] = plan.worth[place]


@inner
def _fill_valleys(problem: Problem, plan: Path) -> bool:
    """Solve a session that only charges, if each hour's cost is one parabola. Say whether it was.

    The worth ν is then the same in all hours, and each step is linear in it until it meets a bound.
    Each pass finds the ν at which the free hours take what is left, and fixes those that overshoot
    on the side that overshoots more (Bitran and Hax, 1981). This is `refine_path`'s answer, sooner.
    """
    (buy, sell, net, floor), most = problem.outlook, problem.reach[:, 1]
    price, give, left = plan.charge, plan.worth, problem.last_charge - problem.first_charge
    for hour, pull in enumerate(problem.stiffness):
        has_kink = net[hour, 0] < (floor if buy[hour] == sell[hour] else max(floor, 0.0))
        if has_kink or problem.caps.penalty or not pull:
            return False
        price[hour] = buy[hour] + pull * (net[hour, 0] - problem.centre[hour])
        give[hour] = 1 / (pull + problem.flatness)  # It is set to 0 once the hour is fixed.
    for _ in give:
        worth, total, excess = left, 0.0, 0.0
        for hour in range(len(give)):
            worth, total = worth + give[hour] * price[hour], total + give[hour]
        if not total:
            return False
        worth /= total
        for hour in range(len(give)):
            if give[hour]:
                wanted = give[hour] * (worth - price[hour])
                plan.steps[hour] = min(max(wanted, 0.0), most[hour])
                excess += plan.steps[hour] - wanted
        if abs(excess) < _ROUNDING:
            for hour, step in enumerate(plan.steps):
                plan.worth[hour], plan.read[hour] = worth, net[hour, 0] + step
            return True
        for hour, step in enumerate(plan.steps):
            if give[hour] and step == (0.0 if excess > 0 else most[hour]):
                give[hour], left = 0.0, left - step
    return False
