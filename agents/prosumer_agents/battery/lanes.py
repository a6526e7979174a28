"""The exact planner of `planner.py`, with agents in SIMD lanes.

Agents are taken a block at a time, so that their beliefs stay in the first-level cache. Each
starts from the worth that it found last hour, and two probes confirm most. The rest are gathered
into a block of their own, and bisect on when it is full.
"""

import numpy as np

from prosumer_agents.battery.physics import LOWEST_PRICE, Physics
from prosumer_agents.battery.planner import LONGEST_LOOK_AHEAD
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import kernel, lean_kernel

TOLERANCE = np.float32(1e-4)
"""The width, as a share of capacity, of the bracket that holds each agent's best step."""

_LANES = 64
_WARM_PROBES, _MOST_PROBES = 2, 40
_NUDGE = np.float32(0.48 * TOLERANCE)
_ZERO, _HALF, _ONE, _TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)

# A block is one flat array. These rows of `_LANES` numbers come first, and then the square roots
# and the reciprocals of each belief. Fixed offsets show the compiler that rows do not overlap.
_CHARGE, _LOW, _HIGH, _GUESS, _WORTH = range(0, 5 * _LANES, _LANES)
_STEP, _SELL, _BUY, _LEVEL, _BELIEFS = range(5 * _LANES, 10 * _LANES, _LANES)


@kernel
def plan_in_lanes(
    physics: Physics,
    beliefs: Array,
    rows: Array,
    charge: Array,
    discount: float,
    worth: Array,
    steps: Array,
    start: int,
    stop: int,
) -> None:
    """Write the best `steps` of agents `start` to `stop`, and update their `worth`.

    `beliefs` is [row, agent], and `rows` picks the row for each of the next 48 hours.
    """
    law, beta = _single_precision(physics), np.float32(discount)
    size = _BELIEFS + 2 * _LANES * len(beliefs)
    block, doubtful = np.ones(size, np.float32), np.ones(size, np.float32)
    agents, count = np.empty(_LANES, np.int64), 0
    for first in range(start, stop, _LANES):
        last = min(first + _LANES, stop)
        _load(law, block, beliefs, rows[0], charge, worth, first, last)
        undecided = _search(law, block, rows, beta, 0, _WARM_PROBES)
        chosen, worths = steps[first:last], worth[first:last]
        for lane in range(last - first):
            chosen[lane], worths[lane] = block[_STEP + lane], block[_WORTH + lane]
        for lane in range(last - first if undecided else 0):
            if block[_HIGH + lane] - block[_LOW + lane] > TOLERANCE:
                for row in range(0, size, _LANES):
                    doubtful[row + count] = block[row + lane]
                agents[count], count = first + lane, count + 1
                if count == _LANES:
                    _finish(law, doubtful, rows, beta, agents, worth, steps)
                    count = 0
    _finish(law, doubtful, rows, beta, agents[:count], worth, steps)


Law = tuple[np.float32, np.float32, np.float32, np.float32, np.float32, np.float32]


@kernel
def _single_precision(physics: Physics) -> Law:
    """The limit, the efficiency, the fades, and the gains that turn a margin into a step."""
    charge_fade, discharge_fade = physics.charge_fade, physics.discharge_fade
    return (
        np.float32(physics.limit),
        np.float32(physics.efficiency),
        np.float32(charge_fade),
        np.float32(discharge_fade),
        np.float32(1 / max(charge_fade, 1e-9)),
        np.float32(0.5 / max(discharge_fade, 1e-9)),
    )


@kernel
def _step(
    law: Law, root_price: np.float32, per_price: np.float32, sell: np.float32, buy: np.float32
) -> np.float32:
    """`best_step` without a branch or a division. `_margins` gives `sell` and `buy`."""
    limit, efficiency, _, _, charge_gain, discharge_gain = law
    charging = min(max(efficiency * charge_gain - root_price * buy, _ZERO), limit)
    discharging = max(min(per_price * sell - efficiency * discharge_gain, _ZERO), -limit)
    return charging + discharging


@kernel
def _margins(law: Law, worth: np.float32) -> tuple[np.float32, np.float32]:
    """What `_step` needs of a worth. The first grows with it, and the second falls as its root."""
    _, efficiency, _, _, charge_gain, discharge_gain = law
    return worth * discharge_gain, np.sqrt(efficiency / worth) * charge_gain


@kernel
def _worth(law: Law, per_price: np.float32, step: np.float32) -> np.float32:
    """The worth at which `step` is best: the price times `marginal_draw`."""
    _, efficiency, charge_fade, discharge_fade, _, _ = law
    faded = efficiency - charge_fade * step
    if step > _ZERO:
        return efficiency / (faded * faded * per_price)
    return (efficiency + _TWO * discharge_fade * step) / per_price


@lean_kernel
def _load(
    law: Law, block: Array, beliefs: Array, now: int, charge: Array, worth: Array, a: int, b: int
) -> None:
    """Fill a block with agents `a` to `b`. Spare lanes get an empty bracket."""
    limit = law[0]
    for row in range(len(beliefs)):
        prices, pair = beliefs[row, a:b], block[_BELIEFS + 2 * _LANES * row :]
        for lane in range(b - a):
            price = max(prices[lane], np.float32(LOWEST_PRICE))
            pair[lane], pair[_LANES + lane] = np.sqrt(price), _ONE / price
    pair, charges, worths = block[_BELIEFS + 2 * _LANES * now :], charge[a:b], worth[a:b]
    block[:_STEP] = 0
    for lane in range(b - a):
        level, (sell, buy) = np.float32(charges[lane]), _margins(law, worths[lane])
        low, high = max(-limit, -level), min(limit, _ONE - level)
        guess = _step(law, pair[lane], pair[_LANES + lane], sell, buy)
        block[_CHARGE + lane], block[_LOW + lane], block[_HIGH + lane] = level, low, high
        block[_GUESS + lane], block[_WORTH + lane] = min(max(guess, low), high), worths[lane]


@lean_kernel
def _finish(
    law: Law,
    block: Array,
    rows: Array,
    discount: np.float32,
    agents: Array,
    worth: Array,
    steps: Array,
) -> None:
    _search(law, block, rows, discount, _WARM_PROBES, _MOST_PROBES)
    for lane, agent in enumerate(agents):
        steps[agent], worth[agent] = block[_STEP + lane], block[_WORTH + lane]


@lean_kernel
def _search(
    law: Law, block: Array, rows: Array, discount: np.float32, first: int, stop: int
) -> int:
    """Make these probes, write each lane's step and next worth, and count the undecided."""
    undecided = 0
    for probe in range(first, stop):
        undecided = _probe(law, block, rows, discount, probe)
        if not undecided:
            break
    per_price = block[_BELIEFS + (2 * rows[0] + 1) * _LANES :]
    for lane in range(_LANES):
        low, high, guess = block[_LOW + lane], block[_HIGH + lane], block[_GUESS + lane]
        charge, confirmed = block[_CHARGE + lane], (low <= guess) & (guess <= high)
        step = guess if confirmed else _HALF * (low + high)
        idle = (low <= _ZERO) & (high >= _ZERO)
        lowest, highest = low <= max(-law[0], -charge), high >= min(law[0], _ONE - charge)
        # Only a step strictly between its limits reveals the worth.
        hidden = confirmed | idle | lowest | highest
        worth = block[_WORTH + lane] if hidden else _worth(law, per_price[lane], step)
        later = min(worth / discount, np.float32(1e9))
        block[_WORTH + lane] = block[_WORTH + lane] if high - low > TOLERANCE else later
        # A whole step is clipped later, and then reaches the limit exactly.
        block[_STEP + lane] = _ZERO if idle else -_ONE if lowest else _ONE if highest else step
    return undecided


@lean_kernel
def _probe(law: Law, block: Array, rows: Array, discount: np.float32, probe: int) -> int:
    """Try one first step in each lane, and narrow its bracket. Return how many stay open."""
    near = (
        _NUDGE
        if probe < _WARM_PROBES
        else np.float32(12) * _NUDGE
        if probe == _WARM_PROBES
        else _TWO
    )
    pair = block[_BELIEFS + 2 * _LANES * rows[0] :]
    for lane in range(_LANES):
        low, high, guess = block[_LOW + lane], block[_HIGH + lane], block[_GUESS + lane]
        # Near the guess, then on either side of idling, which is often best, and then halfway.
        step = _HALF * (low + high)
        step = -_NUDGE if (low < -_NUDGE) & (high > -_NUDGE) else step
        step = _NUDGE if (low < _NUDGE) & (high > _NUDGE) else step
        step = guess - near if (low < guess - near) & (guess - near < high) else step
        step = guess + near if (low < guess + near) & (guess + near < high) else step
        worth = _worth(law, pair[_LANES + lane], step)
        block[_SELL + lane], block[_BUY + lane] = _margins(law, worth)
        block[_STEP + lane] = step
        level = min(max(block[_CHARGE + lane] + step, _ZERO), _ONE)
        block[_LEVEL + lane] = level if high - low > TOLERANCE else _TWO
    _walk(law, block, rows, discount)
    undecided = 0
    for lane in range(_LANES):
        low, high, step = block[_LOW + lane], block[_HIGH + lane], block[_STEP + lane]
        level, is_open = block[_LEVEL + lane], high - low > TOLERANCE
        too_large = (level > _ONE) | ((level >= _ZERO) & (step > _ZERO))
        high = step if is_open & too_large else high
        low = step if is_open & ~too_large else low
        block[_LOW + lane], block[_HIGH + lane] = low, high
        undecided += high - low > TOLERANCE
    return undecided


@lean_kernel
def _walk(law: Law, block: Array, rows: Array, discount: np.float32) -> None:
    """Follow each lane forward until its level leaves [0, 1], and leave the level there."""
    growth, root_growth, root_discount = _ONE, _ONE, np.sqrt(discount)
    for hour in range(1, LONGEST_LOOK_AHEAD):
        pair = block[_BELIEFS + 2 * _LANES * rows[hour if hour < 24 else 24 + hour % 24] :]
        growth, root_growth = growth / discount, root_growth * root_discount
        inside = False
        for lane in range(_LANES):
            level = block[_LEVEL + lane]
            sell, buy = block[_SELL + lane] * growth, block[_BUY + lane] * root_growth
            step = _step(law, pair[lane], pair[_LANES + lane], sell, buy)
            walking = (level >= _ZERO) & (level <= _ONE)
            block[_LEVEL + lane] = level + (step if walking else _ZERO)
            inside |= walking
        if not inside:
            return
