"""The ordinary thermostat, which cools from the top of its band to the bottom and then rests.

Its cycle has a closed form, so a device is just its *phase*: seconds since it last switched on.
"""

import numpy as np

from prosumer_agents.calendar import DAY_SECONDS
from prosumer_agents.contracts import Array
from prosumer_agents.thermostat.physics import Appliance


def _phases(appliance: Appliance, warmth: Array) -> tuple[Array, Array, Array]:
    """Return the phases at which a device has this warmth when on and off, and its chance of on."""
    ambient, coldest = _asymptotes(appliance)
    cooling_s = appliance.time_constant_s * np.log((1 - coldest) / (warmth - coldest))
    warming_s = appliance.time_constant_s * np.log(ambient / (ambient - warmth))
    return cooling_s, appliance.on_s + warming_s, (ambient - warmth) / (ambient - coldest)


def warmth_at(appliance: Appliance, phase_s: Array) -> Array:
    """Return the warmth of devices that are `phase_s` seconds into their cycle."""
    (ambient, coldest), phase_s = _asymptotes(appliance), phase_s % appliance.period_s
    on = phase_s < appliance.on_s
    retained = np.exp(-np.where(on, phase_s, phase_s - appliance.on_s) / appliance.time_constant_s)
    return np.where(on, coldest + (1 - coldest) * retained, ambient * (1 - retained))


def share_on(appliance: Appliance, phase_s: Array, step_s: float) -> Array:
    """Return the share of the next `step_s` seconds for which each device runs."""

    def running_s(until_s: Array) -> Array:
        cycles, rest_s = np.divmod(until_s, appliance.period_s)
        return cycles * appliance.on_s + np.minimum(rest_s, appliance.on_s)

    return (running_s(phase_s + step_s) - running_s(phase_s)) / step_s


def expected_power_w(appliance: Appliance, warmth: Array, steps: int) -> Array:
    """Return the expected power in W through a day from each starting warmth, as [step, start].

    The expectation is over whether the device starts on or off.
    """
    step_s = DAY_SECONDS / steps
    times_s = step_s * np.arange(steps)[:, None]
    on_s, off_s, chance_on = _phases(appliance, warmth)
    on, off = (share_on(appliance, times_s + phase_s, step_s) for phase_s in (on_s, off_s))
    return appliance.power_w * (chance_on * on + (1 - chance_on) * off)


def _asymptotes(appliance: Appliance) -> tuple[float, float]:
    """Return the warmths at which the appliance would settle if always off, and if always on."""
    return appliance.warmth(appliance.ambient_c), appliance.warmth(appliance.cools_toward_c)
