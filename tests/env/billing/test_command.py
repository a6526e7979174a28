"""The command `bill`, and the most that a battery could save."""

import json
import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from oracles.dated import demand_charges, least_cost
from prosumer_agents.battery.physics import Battery
from prosumer_env import InputError
from prosumer_env.cli import app
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER
from support import ROOT

TIMES = pd.date_range("2025-04-22", "2025-05-06", freq="30min")[:-1]
IS_PEAK = TIMES.hour.isin(range(16, 20))
BUY, SELL = np.where(IS_PEAK, 0.3, 0.12), 0.04
MONTHS = [np.flatnonzero(TIMES.month == month) for month in (4, 5)]
CHARGES = [{"per_kw": 9, "hours": [16, 17, 18, 19]}, {"per_kw": 3, "floor_kw": 1}]
DEMAND = "demand = [{ per_kw = 9, hours = [16, 17, 18, 19] }, { per_kw = 3, floor_kw = 1 }]"
TIME_OF_USE = """
buy.price = [{ price = 300, hours = [16, 17, 18, 19] }, { price = 120 }]
sell.price = 40
"""


@pytest.fixture(scope="module")
def home():
    rng = np.random.default_rng(0)
    load, solar = (
        pd.read_csv(BUILT_IN_FOLDER / f"homes-{part}-2020.csv")
        .home1[2700:3036]
        .to_numpy()
        .repeat(2)
        for part in ("load", "solar")
    )
    return pd.DataFrame({"load": load * rng.uniform(0.6, 1.4, len(load)), "sun": solar / 2}, TIMES)


@pytest.fixture
def run(home, tmp_path):
    def run(tariff, *flags):
        home.to_csv(tmp_path / "home.csv", index_label="time")
        (tmp_path / "tariff.toml").write_text(tariff)
        files = [str(tmp_path / "home.csv"), "--tariff", str(tmp_path / "tariff.toml")]
        arguments = ["bill", *files, "--column", "load", *map(str, flags)]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout

    return run


def by_step(kw):
    return (SELL * cp.sum(kw) + (BUY - SELL) @ cp.pos(kw)) / 2


def with_peaks(kw):
    return by_step(kw) + demand_charges(CHARGES, TIMES, kw) / 2  # It counts steps as hours.


def netted(kw):
    nets = [(cp.sum(kw[m[IS_PEAK[m] == peak]]) / 2, peak) for m in MONTHS for peak in (False, True)]
    return sum(SELL * net + ((0.3 if peak else 0.12) - SELL) * cp.pos(net) for net, peak in nets)


def by_hour(kw):
    kwh, peaks = (kw[::2] + kw[1::2]) / 2, demand_charges(CHARGES, TIMES, kw) / 2
    return SELL * cp.sum(kwh) + (BUY[::2] - SELL) @ cp.pos(kwh) + peaks


def tiered(kw):
    beyond = [cp.pos(cp.sum(cp.pos(kw[m])) / 2 - 11 * len(m) / 48) for m in MONTHS]
    return by_step(kw) + 0.25 * sum(beyond)


@pytest.mark.parametrize("efficiency", [1, 0.9])
@pytest.mark.parametrize(
    ("more", "cost"),
    [
        ("", by_step),
        (DEMAND, with_peaks),
        (DEMAND + '\nnetting = "hour"', by_hour),
        ('netting = "month"', netted),
        ("buy.fee = [{ price = 0, tiers = [{ above_kwh_daily = 11, price = 250 }] }]", tiered),
    ],
    ids=["plain", "peaks", "hourly", "netted", "tiered"],
)
def test_the_best_saving_is_that_of_cvxpy(home, run, more, cost, efficiency):
    flags = "--solar-column", "sun", "--battery", f"10,4,{efficiency}", "--json"
    found, net_kw = json.loads(run(TIME_OF_USE + more, *flags)), (home.load - home.sun).to_numpy()
    least = least_cost(Battery(10, 4, efficiency), net_kw, cost, step_hours=0.5)
    assert found["total"] == pytest.approx(cost(net_kw).value)
    assert found["best_saving"] == pytest.approx(found["total"] - least, rel=0.002)
    assert found["battery"]["optimum_is_approximate"] == (cost in (netted, tiered))


def test_it_prints_the_months_and_saves_a_report_once(home, run, tmp_path):
    shown = run(TIME_OF_USE, "--battery", "10,4", "--out", tmp_path / "out")
    assert f"The bill for 14 days is {BUY @ home.load / 2:.2f}." in shown
    assert "2025-05" in shown
    assert list(pd.read_csv(tmp_path / "out" / "bills.csv").days) == [9, 5]
    assert 'id="monthly_bills"' in (tmp_path / "out" / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="--force"):
        run(TIME_OF_USE, "--out", tmp_path / "out")


def test_solar_may_come_at_another_step_and_in_another_unit(home, run, tmp_path):
    (1000 * home.sun[::2]).rename("roof").to_csv(tmp_path / "roof.csv", index_label="time")
    found = run(TIME_OF_USE, "--solar", tmp_path / "roof.csv", "--solar-unit", "W", "--json")
    assert json.loads(found)["total"] == pytest.approx(by_step((home.load - home.sun).values).value)
    with pytest.raises(InputError, match="reads the load again"):
        run(TIME_OF_USE, "--solar", tmp_path / "home.csv")


@pytest.mark.parametrize("battery", ["10", "10,0", "a,b", "10,nan", "10,4,96"])
def test_a_battery_needs_two_sizes(run, battery):
    with pytest.raises(InputError, match=r"13\.5,5"):
        run(TIME_OF_USE, "--battery", battery)


def test_the_guides_tariff_and_python_run(home, run, tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / "bill.md").read_text("utf-8")
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S))
    total = json.loads(run(blocks["toml"], "--json"))["months"]["2025-05"]["total"]
    home.load.to_csv(tmp_path / "meter.csv", index_label="time")
    monkeypatch.chdir(tmp_path)
    exec(blocks["python"], {})
    assert f"{total:.3f}"[:-1] in capsys.readouterr().out
