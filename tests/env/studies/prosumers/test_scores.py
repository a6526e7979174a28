"""Scores against closed forms, on days of two halves with one price each."""

import numpy as np
import pytest

from prosumer_env import compare, load_scenario

EFFICIENCY = 0.9
CAPACITY_MWH = 1.0
TWO_PLANTS = [
    {"bus": 1, "capacity_mw": 200, "linear": 20},
    {"bus": 2, "capacity_mw": 500, "linear": 80},
]


class Scripted:
    """Empties on the first day. On the second it takes these actions, by hour."""

    def __init__(self, actions):
        self.actions = actions

    def act(self, view):
        action = -1.0 if view.step < 24 else self.actions.get(view.hour, 0.0)
        return np.full(len(view.charge), action)


def second_day(actions, loads, **grid):
    """A comparison on `case9`, with its 315 MW times `loads` before and after noon."""
    profile = np.repeat(loads, 12)
    load = {"profile": profile, "scale": max(loads)}
    battery = {"capacity_kwh": 100, "power_kw": 50, "efficiency": EFFICIENCY}
    fields = {
        "days": 2,
        "scored_days": 1,
        "grid": {"case": "case9", "line_limit_mw": 5000, "load": load} | grid,
        "population": [{"name": "homes", "buses": [5], "agents": 10, "battery": battery}],
    }
    result = compare(load_scenario("ieee14", fields), [Scripted(actions)])
    return result, result.results["Scripted"]


def test_half_a_cycle_saves_and_earns_half_of_the_best():
    result, run = second_day({3: 1, 15: -1}, [0.5, 1], generators=TWO_PLANTS)
    whole_cycle = CAPACITY_MWH * (80 * EFFICIENCY - 20 / EFFICIENCY)
    assert result.best_daily_saving == pytest.approx(whole_cycle)
    assert run["daily_saving"] == pytest.approx(whole_cycle / 2)
    assert (run["saving_share"], run["profit_share"]) == pytest.approx((0.5, 0.5), abs=1e-4)
    assert run["exploitability"] == pytest.approx(whole_cycle / 2 / 10, rel=1e-4)


def test_charge_left_at_the_end_is_worth_what_it_would_cost_next_morning():
    _, run = second_day({23: 1}, [0.5, 1], generators=TWO_PLANTS)
    expected = CAPACITY_MWH / 2 * (20 - 80) / EFFICIENCY
    assert run["daily_saving"] == pytest.approx(expected, rel=1e-4)


def test_the_profit_share_counts_charge_left_at_the_mean_price():
    _, run = second_day({23: 1}, [0.5, 1], generators=TWO_PLANTS)
    earned, stored = -0.5 * 80 / EFFICIENCY, 0.5 * 50
    best = 0.5 * 80 * EFFICIENCY - 20 / EFFICIENCY
    assert run["profit_share"] == pytest.approx((earned + stored) / (best + stored), abs=1e-4)


def test_spilled_and_shed_energy_both_count_at_the_lost_load_price():
    # The case's own plants make from 30 to 820 MW.
    _, run = second_day({3: 1, 15: -1}, [0.05, 3], lost_load_price=1000)
    assert min(run["spilled_mwh"], run["shed_mwh"]) > 100
    expected = 1000 * CAPACITY_MWH / 2 * (1 / EFFICIENCY + EFFICIENCY)
    assert run["daily_saving"] == pytest.approx(expected)
