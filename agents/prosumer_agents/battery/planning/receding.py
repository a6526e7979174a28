"""A device that plans exactly on a forecast of the next 24 hours, and plans again each hour.

It takes only the first step of each plan, so its horizon recedes. It heeds its meter's limits, but
no monthly part of its tariff.
"""

import numpy as np

from prosumer_agents.battery.behind_meter import ImportCaps, Outlook
from prosumer_agents.battery.physics import draw
from prosumer_agents.battery.planning.cycle import FREE, Path, Problem, refine_path
from prosumer_agents.battery.planning.sessions import Stays, refine_sessions
from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import reading
from prosumer_agents.kernels import kernel, whole

_PASSES = 3


def receding_path(problem: Problem, expected: Array, top: float, stays: Stays | None) -> Path:
    """Find the steps and the readings of a battery, or of a vehicle that has `stays`.

    `problem` is what occurs. `expected` has the buying prices, the selling prices and the net load
    that are forecast, as [3, hour, hours ahead]. `top` is the meter's import limit.
    """
    path = Path(*np.zeros((4, len(problem.centre))))
    path.read[:] = expected[2, :, 0] = problem.outlook.net[:, 0]
    if stays:
        _charge(problem, expected, top, stays.sessions.copy(), path)
    else:
        _trade(problem, expected, top, path)
    return path._replace(read=reading(path.read, problem.outlook.floor))


@kernel
def _ahead(
    problem: Problem, day: Array, top: float, hours: int, first: float, last: float
) -> Problem:
    """Pose so many hours of a forecast `day`, which repeats."""
    work, caps = np.zeros((5, hours)), problem.caps
    for hour in range(hours):
        work[:3, hour] = day[:, hour % day.shape[1]]
        work[3, hour] = max(work[2, hour], top)
    outlook = Outlook(work[0], work[1], work[2].reshape(hours, 1), problem.outlook.floor)
    own = work[4], work[4], 1.0, problem.flatness, first, last
    return Problem(
        problem.physics,
        outlook,
        *own,
        ImportCaps(work[3].reshape(hours, 1), caps.penalty),
        problem.reach,
    )


@kernel
def _trade(problem: Problem, expected: Array, top: float, path: Path) -> None:
    charge, total = problem.first_charge, len(path.steps)
    for hour in range(total):
        hours = min(expected.shape[2], total - hour)
        last = problem.last_charge if hour + hours == total else FREE
        ahead = _ahead(problem, expected[:, hour], top, hours, charge, last)
        plan = np.zeros((4, hours))
        for _ in range(_PASSES):
            refine_path(ahead, Path(plan[0], plan[1], plan[2], plan[3]))
        charge, path.steps[hour] = min(max(charge + plan[1, 0], 0.0), 1.0), plan[1, 0]
        path.read[hour] += draw(problem.physics, plan[1, 0])


@kernel
def _charge(problem: Problem, expected: Array, top: float, sessions: Array, path: Path) -> None:
    for index in range(len(sessions)):
        own = sessions[index]
        eta = problem.physics.efficiency
        first = int(sessions[index]["arrival"])
        own["arrival"], own["departure"] = own["arrival"] - first, own["departure"] - first
        for hour in range(first, first + int(np.ceil(own["departure"]))):
            hours, expected[2, hour, 0] = int(np.ceil(own["departure"])), path.read[hour]
            ahead = _ahead(problem, expected[:, hour], top, hours, 0.0, FREE)
            plan = np.zeros((4, hours))
            alone = Stays(
                sessions[index : index + 1], np.array([0, hours]), np.zeros((2, hours)), np.zeros(1)
            )
            refine_sessions(
                ahead, Path(plan[0], plan[1], plan[2], plan[3]), alone, whole(0), whole(1)
            )
            path.read[hour] += max(plan[1, 0] / eta, plan[1, 0] * eta)
            own["missing"] -= plan[1, 0] / eta
            own["arrival"], own["departure"] = 0.0, own["departure"] - 1
