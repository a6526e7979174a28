import itertools

import numpy as np
import pytest

from prosumer_agents.draws import Stream
from prosumer_agents.thermostat.mean_field import Comfort, ThermostatFleet
from prosumer_agents.thermostat.ordinary import share_on, warmth_at
from prosumer_agents.thermostat.physics import Appliance
from prosumer_agents.thermostat.population import OrdinaryThermostats

FRIDGE_FREEZER = Appliance(180, -21, -14, 15_000, -151, 20)


def test_the_closed_form_cycle_matches_a_thermostat_stepped_by_the_second():
    temperature, on, seconds_on = -14.0, True, 0
    for _ in range(9000):
        seconds_on += on
        temperature += ((-151 if on else 20) - temperature) / 15_000
        on = temperature > -21 if on else temperature >= -14
    assert share_on(FRIDGE_FREEZER, np.zeros(1), 9000)[0] * 9000 == pytest.approx(seconds_on, abs=3)
    assert -21 + 7 * warmth_at(FRIDGE_FREEZER, np.array(9000.0)) == pytest.approx(
        temperature, abs=0.03
    )


def test_twenty_million_ordinary_fridge_freezers_draw_788_mw():
    fleet = ThermostatFleet(FRIDGE_FREEZER, 2e7, Comfort(0, 0, 0, 0, np.zeros(1440)), 11, 1)
    sample = OrdinaryThermostats(fleet, 5000, Stream(0))
    assert np.mean([sample.act(step)[0] for step in range(1440)]) == pytest.approx(788, rel=0.002)
    assert 0 <= sample.extremes[0] < sample.extremes[1] <= 1


@pytest.mark.no_cover
def test_the_hjb_finds_the_best_of_all_switching_sequences():
    rng, steps, hours = np.random.default_rng(0), 12, 2.0
    slow = Appliance(100, 0, 10, 200_000, -60, 40)
    prices, swing = rng.uniform(20, 300, (steps, 2)), rng.normal(size=steps)
    fleet = ThermostatFleet(slow, 1, Comfort(2e-5, 3e-5, 2e-3, 5, swing), points=4001, cohorts=999)

    def cost(switches):
        temperature, total = 5.0, 0.0
        for (energy, response), wished, on in zip(prices, swing, switches, strict=True):
            total += hours * on * 1e-4 * (energy - response * (10 - temperature) / 10)
            total += hours * (
                2e-5 * (temperature - 5) ** 2 + 3e-5 * (temperature - 5 - wished) ** 2
            )
            toward = -60 if on else 40
            temperature = toward + (temperature - toward) * np.exp(-7200 / 200_000)
            if not 0 <= temperature <= 10:
                return np.inf
        return total + 2e-3 * (temperature - 5) ** 2

    day = fleet.solve(499, prices)
    found = np.vdot(day.use * [1, -1], prices) * 1e-4 * hours + day.discomfort
    assert found == pytest.approx(min(map(cost, itertools.product((0, 1), repeat=steps))), rel=1e-3)
    assert day.density.min() >= 0
    assert day.density.sum(axis=1) == pytest.approx(1, abs=1e-12)
