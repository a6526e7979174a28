"""The hot loops of batteries that take prices as given, each in an episode of its own."""

from prosumer_agents.battery.behind_meter import step_cost
from prosumer_agents.battery.observing.observation import FEATURES
from prosumer_agents.battery.physics import Physics, feasible
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.kernels import kernel

BUY, SELL, WORTH = range(3)
"""The columns of the table of prices."""
CHARGE, FIRST_CHARGE, GAIN = range(3)
"""The columns of what each copy holds."""
_CHARGE_FEATURE, _NET_LOAD_FEATURE = map(FEATURES.index, ("charge", "net_load"))


@kernel
def advance(
    physics: Physics,
    terms: tuple[float, float, float, float],
    prices: Array,
    net: Array,
    time: Array,
    held: Array,
    charges_today: Array,
    actions: Array,
    money: Array,
) -> None:
    """Play each copy's hour, and write the columns of an `Outcome` to `money`."""
    full_step, floor, capacity_mwh, fixed_charge = terms
    for copy, action in enumerate(actions):
        hour, before = time[copy], held[copy, CHARGE]
        step = feasible(physics, before, action * full_step)
        meter = physics, prices[hour, BUY], prices[hour, SELL], net[copy, hour], floor
        bill = step_cost(*meter, step)
        profit = (step_cost(*meter, 0.0) - bill) * capacity_mwh if step else 0.0
        charge, worth = min(before + step, 1.0), prices[hour + 1, WORTH]
        # In this form, a battery that has not moved shows no rounding error.
        first = held[copy, FIRST_CHARGE]
        potential = (charge - first) * worth + first * (worth - prices[0, WORTH])
        held[copy, CHARGE] = charges_today[copy, hour % DAY_HOURS] = charge
        held[copy, GAIN] += profit
        time[copy] = hour + 1
        money[0, copy] = -bill * capacity_mwh - fixed_charge
        money[1, copy] = profit
        money[2, copy] = (charge - before) * worth * capacity_mwh
        money[3, copy] = held[copy, GAIN]
        money[4, copy] = potential * capacity_mwh


@kernel
def fill_observations(shared: Array, seen_net: Array, time: Array, held: Array, out: Array) -> None:
    for copy, hour in enumerate(time):
        for feature in range(shared.shape[1]):
            out[copy, feature] = shared[hour, feature]
        out[copy, _CHARGE_FEATURE] = held[copy, CHARGE]
        out[copy, _NET_LOAD_FEATURE] = seen_net[copy, hour]
