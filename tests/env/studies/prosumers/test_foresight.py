"""Change the data after an hour, and nothing that agents see or do before it changes."""

import copy
import dataclasses

import numpy as np
import pandas as pd
import pytest

from futures import with_future
from parked import V2G, awkward_rows, with_vehicles
from prosumer_env import View, load_scenario, simulate
from prosumer_env.jobs import open_study
from prosumer_env.studies.prosumers.fields import KINDS

pytestmark = pytest.mark.filterwarnings(
    "ignore:The history's supply curves explain only", "ignore:.*of its sessions"
)
FIELDS = {*(field.name for field in dataclasses.fields(View)), *dir(View)}
WORLDS = {
    "with forecasts": {},
    "with usual values": {"forecasts": False, "published": "ahead"},
    "with no days before": {"past_days": 0},
    "on the mean day": {"solver.horizon": "day"},
    "in a history": {"market": "history", "past_days": 14},
    "in a backtest": {"market": "backtest", "past_days": 14},
    "with vehicles": {"vehicles": True},
    "with vehicles under a limit": {"vehicles": True, "population.homes.import_limit_kw": 5},
}


def two_futures(world, seed):
    """With no days before the run, its first day stands in for them, and is known."""
    hour = int(np.random.default_rng(seed).integers(24 * (world == "with no days before"), 47))
    return hour, [with_future(each, seed=seed, **WORLDS[world]) for each in (None, hour)]


@pytest.mark.parametrize("world", WORLDS)
def test_no_kind_that_claims_no_foresight_acts_on_later_data(world):
    hour, scenarios = two_futures(world, list(WORLDS).index(world))
    studies = [open_study(each) for each in scenarios]
    for kind in KINDS:
        if kind == "value-iteration":
            continue
        runs = [study.simulation(kind) for study in studies]
        for run in runs:
            run.run()
        one, other = (run.total_demand_mw() for run in runs)
        assert not runs[0].populations[0].policy.knows_future
        assert np.array_equal(one[: hour + 1], other[: hour + 1]), kind
        assert kind in ("idle", "timer") or not np.array_equal(one, other), kind


@pytest.mark.parametrize("horizon", ["day", "run"])
def test_value_iteration_on_days_that_differ_admits_that_it_knows_the_future(horizon):
    scenario = with_future(days=2, **{"solver.horizon": horizon})
    assert simulate(scenario, "value-iteration").data["knows_future"].item()


class Noting:
    def __init__(self):
        self.seen = []

    def act(self, view):
        seen = {name: getattr(view, name) for name in FIELDS if name[0] != "_"}
        self.seen.append(copy.deepcopy(seen | {"rng": view.rng.random()}))
        return np.full_like(view.charge, np.sin(view.step))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("world", WORLDS)
def test_no_field_of_a_view_holds_later_data(world, seed):
    (hour, scenarios), agents = two_futures(world, 10 + seed), (Noting(), Noting())
    for scenario, agent in zip(scenarios, agents, strict=True):
        open_study(scenario).simulation(agent).run()
    one, other = (agent.seen for agent in agents)
    np.testing.assert_equal(one[: hour + 1], other[: hour + 1])
    for name in "net_load_kw", "past_prices", "forecast_error_mw", "recent_buy_prices":
        assert not np.array_equal(one[hour + 1][name], other[hour + 1][name]), name


@pytest.mark.parametrize("hour", [8, 15, 23, 33])
def test_no_kind_acts_on_a_session_before_the_hour_in_which_it_plugs_in(hour):
    """Here nothing else changes, so the two runs part only because of the sessions."""
    rows = awkward_rows(3)
    changed = [row for row in rows if row[1] < hour + 1]
    changed += [row for row in awkward_rows(3, seed=1) if row[1] >= hour + 1]
    studies = [open_study(with_vehicles(each, v2g=V2G)) for each in (rows, changed)]
    for kind in KINDS:
        runs = [study.simulation(kind) for study in studies]
        for run in runs:
            run.run()
        one, other = (run.total_demand_mw() for run in runs)
        is_blind = np.array_equal(one[: hour + 1], other[: hour + 1])
        assert is_blind != runs[0].populations[0].policy.knows_future, kind
        assert not np.array_equal(one, other), kind


def test_a_longer_run_begins_as_a_shorter_one_does():
    draws = [
        simulate(load_scenario("ieee14-homes", {"days": days, "split": 1e-6})).data["storage"]
        for days in (2, 5)
    ]
    assert np.array_equal(draws[0], draws[1][:, :48])


def coming_prices(price, **changes):
    """What `View.buy_prices` shows at each step, as [step, hour of the day]."""
    tariff = {"tariffs.own": {"buy": {"price": price}}, "population.homes.tariff": "own"}
    fields = {"start": "2020-01-30", "days": 2, "split": 1e-6} | tariff | changes
    simulate(load_scenario("ieee14-year", fields), agent := Noting())
    return np.array([seen["buy_prices"][:, 0] for seen in agent.seen])


@pytest.mark.parametrize(
    ("published", "file_days", "first", "last"),
    [
        ("ahead", 5, np.arange(24, 48), np.r_[72:95, 71]),
        ("ahead", 3, np.arange(24, 48), np.arange(48, 72)),
        ("after", 5, np.arange(24), np.r_[48:71, 47]),
    ],
)
def test_a_price_file_is_shown_as_it_is_published(published, file_days, first, last):
    hours = pd.date_range("2020-01-29", periods=24 * file_days, freq="h")
    zigzag = 100 * (np.arange(len(hours)) % 2)  # A plain ramp would look like a counter.
    file = pd.Series(np.arange(len(hours)) + zigzag, hours, float)
    shown = coming_prices({"file": file, "published": published}) - zigzag[:24]
    assert (shown[0].tolist(), shown[-1].tolist()) == (first.tolist(), last.tolist())


def test_on_the_last_day_a_dated_tariff_shows_the_next_and_not_the_first():
    shown = coming_prices([{"price": 300, "months": [2]}, {"price": 100}])
    assert shown[-1].tolist() == [300] * 23 + [100]
