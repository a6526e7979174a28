"""The exact planner of `planner.py`, with agents in SIMD lanes.

Agents are taken a tile at a time, so that their beliefs stay in cache. Each starts from the worth
that it found last hour, and two probes confirm most. The rest are packed together and bisect on.
"""

import numpy as np

from prosumer_agents.battery.physics import LOWEST_PRICE, Physics
from prosumer_agents.battery.planner import LONGEST_LOOK_AHEAD
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import kernel

TILE = 1024
TOLERANCE = np.float32(1e-4)
"""The width, as a share of capacity, of the bracket that holds each agent's best step."""

_LANES = 64
_NUDGE = np.float32(0.48 * TOLERANCE)
_ZERO, _HALF, _ONE, _TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)

# A tile is one flat array of blocks. In a block, these rows of `_LANES` numbers each come first,
# followed by the square roots and the reciprocals of each belief. Fixed offsets let the compiler
# see that rows do not overlap, which it needs in order to vectorise.
_CHARGE, _LOW, _HIGH, _GUESS, _STEP, _WORTH, _ROOT, _LEVEL, _BELIEFS = range(0, 9 * _LANES, _LANES)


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
    law = _single_precision(physics)
    tile = np.zeros((TILE // _LANES, _BELIEFS + 2 * _LANES * len(beliefs)), np.float32)
    agents = np.empty(TILE, np.int64)
    for first in range(start, stop, TILE):
        count = min(TILE, stop - first)
        for block in range(-(-count // _LANES)):
            begin = first + block * _LANES
            end = min(begin + _LANES, stop)
            _load(law, tile[block], beliefs, rows[0], charge, worth, begin, end)
        for lane in range(count):
            agents[lane] = first + lane
        probe = 0
        while count:
            undecided = 0
            for block in range(-(-count // _LANES)):
                undecided += _probe(law, tile[block], rows, np.float32(discount), probe)
            probe += 1
            if undecided <= count // 2 and (count > _LANES or not undecided) and probe >= 2:
                count = _retire(law, tile, agents, count, rows[0], discount, worth, steps)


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
        np.float32(1 / max(charge_fade, 1e-12)),
        np.float32(0.5 / max(discharge_fade, 1e-12)),
    )


@kernel
def _step(
    law: Law, root_price: np.float32, per_price: np.float32, worth: np.float32, root: np.float32
) -> np.float32:
    """`best_step` without a branch or a division. `root` is √(efficiency / worth)."""
    limit, efficiency, _, _, charge_gain, discharge_gain = law
    charging = min(max((efficiency - root_price * root) * charge_gain, _ZERO), limit)
    discharging = max(min((worth * per_price - efficiency) * discharge_gain, _ZERO), -limit)
    return charging + discharging


@kernel
def _worth(law: Law, per_price: np.float32, step: np.float32) -> np.float32:
    """The worth at which `step` is best: the price times `marginal_draw`."""
    _, efficiency, charge_fade, discharge_fade, _, _ = law
    faded = efficiency - charge_fade * step
    if step > _ZERO:
        return efficiency / (faded * faded * per_price)
    return (efficiency + _TWO * discharge_fade * step) / per_price


@kernel
def _load(
    law: Law, block: Array, beliefs: Array, now: int, charge: Array, worth: Array, a: int, b: int
) -> None:
    """Fill a block with agents `a` to `b`. Spare lanes get an empty bracket."""
    limit, efficiency = law[0], law[1]
    for row in range(len(beliefs)):
        prices, pair = beliefs[row, a:b], block[_BELIEFS + 2 * _LANES * row :]
        for lane in range(b - a):
            pair[lane] = max(prices[lane], np.float32(LOWEST_PRICE))
        for lane in range(_LANES):
            price = max(pair[lane], np.float32(LOWEST_PRICE))
            pair[lane], pair[_LANES + lane] = np.sqrt(price), _ONE / price
    pair, charges, worths = block[_BELIEFS + 2 * _LANES * now :], charge[a:b], worth[a:b]
    block[:_STEP] = 0
    for lane in range(b - a):
        level, root = np.float32(charges[lane]), np.sqrt(efficiency / worths[lane])
        low, high = max(-limit, -level), min(limit, _ONE - level)
        guess = _step(law, pair[lane], pair[_LANES + lane], worths[lane], root)
        block[_CHARGE + lane], block[_LOW + lane], block[_HIGH + lane] = level, low, high
        block[_GUESS + lane] = min(max(guess, low), high)


@kernel
def _probe(law: Law, block: Array, rows: Array, discount: np.float32, probe: int) -> int:
    """Try one first step in each lane, and narrow its bracket. Return how many stay open."""
    near = _NUDGE if probe < 2 else np.float32(12) * _NUDGE if probe < 3 else _TWO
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
        block[_STEP + lane], block[_WORTH + lane] = step, worth
        block[_ROOT + lane] = np.sqrt(law[1] / worth)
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


@kernel
def _walk(law: Law, block: Array, rows: Array, discount: np.float32) -> None:
    """Follow each lane forward until its level leaves [0, 1], and leave the level there."""
    growth, root_growth, root_discount = _ONE, _ONE, np.sqrt(discount)
    for hour in range(1, LONGEST_LOOK_AHEAD):
        pair = block[_BELIEFS + 2 * _LANES * rows[hour if hour < 24 else 24 + hour % 24] :]
        growth, root_growth = growth / discount, root_growth * root_discount
        inside = False
        for lane in range(_LANES):
            level = block[_LEVEL + lane]
            worth, root = block[_WORTH + lane] * growth, block[_ROOT + lane] * root_growth
            step = _step(law, pair[lane], pair[_LANES + lane], worth, root)
            walking = (level >= _ZERO) & (level <= _ONE)
            block[_LEVEL + lane] = level + (step if walking else _ZERO)
            inside |= walking
        if not inside:
            return


@kernel
def _retire(
    law: Law,
    tile: Array,
    agents: Array,
    count: int,
    now: int,
    discount: float,
    worth: Array,
    steps: Array,
) -> int:
    """Write out the agents that have decided, pack the others forward, and count them."""
    kept = 0
    for slot in range(count):
        block, lane, agent = slot // _LANES, slot % _LANES, agents[slot]
        low, high = tile[block, _LOW + lane], tile[block, _HIGH + lane]
        if high - low > TOLERANCE:
            to_block, to_lane = kept // _LANES, kept % _LANES
            for offset in range(0, tile.shape[1], _LANES):
                tile[to_block, offset + to_lane] = tile[block, offset + lane]
            agents[kept] = agent
            kept += 1
            continue
        charge, guess = tile[block, _CHARGE + lane], tile[block, _GUESS + lane]
        step = min(max(guess, low), high)
        if low <= _ZERO <= high:
            step = _ZERO
        elif low <= max(-law[0], -charge):
            step = -_ONE  # Clipping then reaches the bound exactly.
        elif high >= min(law[0], _ONE - charge):
            step = _ONE
        elif step != guess:
            step = _HALF * (low + high)
            per_price = tile[block, _BELIEFS + (2 * now + 1) * _LANES + lane]
            worth[agent] = _worth(law, per_price, step)
        steps[agent] = step
        worth[agent] = min(worth[agent] / discount, 1e9)
    for slot in range(kept, min(-(-kept // _LANES) * _LANES, TILE)):
        tile[slot // _LANES, _HIGH + slot % _LANES] = tile[slot // _LANES, _LOW + slot % _LANES]
    return kept
