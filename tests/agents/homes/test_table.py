"""The table of homes, its accounts, and the kernel that steps its batteries."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from homes import homes_with
from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.policies.rules import SelfConsumption
from prosumer_agents.battery.population import Batteries
from prosumer_agents.battery.step import BatteryBank
from prosumer_agents.calendar import Calendar
from prosumer_agents.homes.accounts import Accounts, RunAccounts
from prosumer_agents.homes.meter import Rate, Tariff
from prosumer_agents.homes.monthly import Demand, Monthly
from prosumer_agents.homes.table import HomeTable

APRIL = Calendar(30, start=date(2025, 4, 1))


def with_demand_charge(calendar):
    """200 $/MWh to buy, 50 to sell, and 8 $ a month for each kW of the peak."""
    hours = np.ones((12, 1), bool), np.ones((calendar.steps, 1), bool)
    demand = Demand(np.array([[8.0]]), np.zeros((1, 1)), np.zeros(1), *hours)
    rates = (Rate(fixed=np.full(24, price)) for price in (200.0, 50.0))
    return Tariff(*rates, monthly=replace(Monthly.plain(calendar), demand=demand))


def test_each_row_has_its_own_battery_limit_and_weight():
    small, large = Battery(10, 2, 0.8), Battery(40, 30, 0.9, wear_per_kwh=0.05)
    free, limited = homes_with(1.0), homes_with(1.0, import_limit_kw=2.0)
    parts = (free, small, 1), (free, large, 100), (limited, small, 1), (free, large, 1)
    table = HomeTable.joined([HomeTable.of(homes, b.record(), n) for homes, b, n in parts])
    bank = BatteryBank(Accounts(table, np.arange(4)), np.full(4, 0.5))
    bank.move(np.array([1.0, 1.0, 1.0, -0.25]), np.ones(4))
    assert bank.charge == pytest.approx([0.7, 1.0, 0.58, 0.25])
    assert bank.draw_kw == pytest.approx([2 / 0.8, 20 / 0.9, 1.0, -10 * 0.9])
    assert bank.demand_mw == pytest.approx(bank.draw_kw * [1, 100, 1, 1] / 1000)
    assert bank.wear == pytest.approx([0, 0, 0, 0.5])


def test_a_device_that_is_no_battery_has_a_tariff_and_its_accounts():
    heater = np.array((3.0, 18), [("power_kw", float), ("hour", int)])
    table = HomeTable.of(homes_with([[1.0, 2.0]], tariff=with_demand_charge(APRIL)), heater)
    table.devices["power_kw"][1] = 5.0
    accounts = RunAccounts(table, 1)
    for step in range(APRIL.steps):
        draw_kw = table.devices["power_kw"] * (table.devices["hour"] == step % 24)
        accounts.add(step, np.array([200.0]), np.array([50.0]), np.array([1.0, 2.0]), draw_kw)
    assert accounts.scored_idle_bill == pytest.approx(np.array([1, 2]) * (720 * 0.2 + 8))
    assert accounts.earnings == pytest.approx(-np.array([3, 5]) * (30 * 0.2 + 8))


@pytest.mark.parametrize("monthly", [False, True])
def test_like_homes_share_a_row_and_end_as_if_each_were_stepped(monthly):
    calendar = Calendar(8, start=date(2025, 4, 28), scored_days=6)
    tariff = with_demand_charge(calendar)
    net_kw = 4 * np.sin(np.arange(calendar.steps)[:, None] * 2 * np.pi / 24 + [0, 1]) + 0.5
    homes = homes_with(net_kw, 5, tariff=tariff if monthly else replace(tariff, monthly=None))
    homes = replace(homes, import_limit_kw=3.0, export_limit_kw=2.0)

    def run(treats_alike):
        policy, battery = SelfConsumption(), Battery(10, 3, 0.9, wear_per_kwh=0.01)
        policy.treats_alike, stepped, demand_mw = treats_alike, [], []
        fleet = Batteries(homes, battery, np.linspace(0, 1, 10), policy, np.ones((24, 1)), calendar)
        for step in range(calendar.steps):
            demand_mw.append(fleet.act(step))
            stepped.append(len(fleet.bank.charge))
            fleet.settle(step, np.ones(1))
        return stepped, fleet.state() | {"demand_mw": np.array(demand_mw)}

    (stepped, shared), (each, apart) = run(True), run(False)
    assert (stepped[0], stepped[-1], set(each)) == (10, 2, {10})
    assert shared["over_limit"].all()
    for name, expected in apart.items():
        assert shared[name] == pytest.approx(expected, abs=1e-12), name
