import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from homes import homes_with
from prosumer_agents import DeviceError
from prosumer_agents.battery.behind_meter import Home
from prosumer_agents.battery.physics import Battery, best_step, draw
from prosumer_agents.battery.policies.beliefs import Beliefs, Learning
from prosumer_agents.battery.policies.rules import SelfConsumption, UsersAgent
from prosumer_agents.battery.policies.tables import Yesterday
from prosumer_agents.battery.population import Batteries
from prosumer_agents.draws import Stream

fades = st.sampled_from([0.0, 0.02, 0.3])
batteries = st.builds(Battery, st.just(10.0), st.floats(0.5, 25), st.floats(0.7, 1), fades, fades)
price_days = st.lists(
    st.sampled_from([-40.0, 0.0, 5.0, 30.0, 31.0, 200.0]), min_size=24, max_size=24
)


class Wild:
    def act(self, view):
        return view.rng.uniform(-3, 3, len(view.charge))


def policy_of(kind, battery, prices):
    if kind == "belief":
        return Beliefs(Learning(0.7, (prices - 1, prices + 1), 0, 0.999), 8, Stream(0))
    if kind == "value-iteration":
        return Yesterday(lambda day: [Home()], 0.999, 51)
    return SelfConsumption() if kind == "self-consumption" else UsersAgent(Wild())


@pytest.mark.parametrize("kind", ["belief", "value-iteration", "self-consumption", "wild"])
@given(batteries, price_days)
def test_charge_stays_in_bounds_and_losses_apply_once(kind, battery, day):
    prices, rng = np.array(day)[:, None], np.random.default_rng(0)
    policy, homes = policy_of(kind, battery, prices), homes_with(rng.normal(0, 9, (24, 8)))
    fleet = Batteries(homes, battery, np.linspace(0, 1, 8), policy, prices)
    eta = battery.efficiency
    for hour in range(24):
        before = fleet.charge.copy()
        demand_mw = fleet.act(hour)
        fleet.settle(hour, prices[hour])
        step = fleet.charge - before
        assert 0 <= fleet.charge.min() <= fleet.charge.max() <= 1
        assert np.abs(step).max() <= battery.power_kw / 10 + 1e-12
        # The whole draw follows from the net step, so nothing charged and discharged at once.
        charging = step / (eta - battery.charge_fade * step)
        expected = np.where(step > 0, charging, step * (eta + battery.discharge_fade * step))
        assert fleet.bank.draw_kw / 10 == pytest.approx(expected, abs=1e-12)
        assert demand_mw[0] == pytest.approx(expected.sum() / 100, abs=1e-12)


@given(batteries | st.just(Battery(25, 2.5, quadratic_loss=0.25)), st.floats(-50, 400))
def test_the_closed_form_step_is_the_best_of_a_fine_search(battery, worth):
    physics = battery.physics()

    def gain(step):
        return worth * step - 100 * draw(physics, step)

    searched = max(map(gain, np.linspace(-physics.limit, physics.limit, 401)))
    assert gain(best_step(physics, 100.0, worth)) >= searched - 1e-9


def test_the_quadratic_law_loses_its_share_at_full_power():
    physics = Battery(25, 2.5, quadratic_loss=0.25).physics(0.02)
    assert draw(physics, physics.limit) * 25 / 0.02 == pytest.approx(2.5 * 1.25)
    assert draw(physics, -physics.limit) * 25 / 0.02 == pytest.approx(-2.5 * 0.75)


def test_self_consumption_cancels_the_net_load_that_it_can():
    battery, net_kw = Battery(10, 5, 0.9, 0.1, 0.2), np.array([-2.0, 0.0, 3.0, 40.0])
    fleet = Batteries(
        homes_with(net_kw), battery, np.full(4, 0.5), SelfConsumption(), np.ones((24, 1))
    )
    fleet.act(0)
    assert fleet.bank.draw_kw[:3] == pytest.approx(-net_kw[:3])
    assert fleet.charge[3] == 0


@pytest.mark.parametrize("fade", [{"charge_fade": 1.8}, {"discharge_fade": 0.9}])
def test_a_draw_that_stops_rising_is_refused(fade):
    with pytest.raises(DeviceError, match=next(iter(fade))):
        Battery(10, 5, 0.9, **fade)
