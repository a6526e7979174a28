"""Germany's market of 2024, from SMARD's files as they were downloaded."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from prosumer_env import compare, load_scenario, simulate, solve, sweep
from support import ROOT, SHARED, needs_public_files, price_error

pytestmark = [needs_public_files, pytest.mark.filterwarnings("error::UserWarning")]
REFERENCE, FILES = SHARED / "reference" / "history", SHARED / "data" / "smard-2023-2024"
GUIDE = (ROOT / "docs" / "own-market.md").read_text("utf-8")


@pytest.fixture(scope="module")
def germany():
    return load_scenario(REFERENCE / "germany.toml", {"split": 1e-6})


@pytest.fixture(scope="module")
def pumped():
    return load_scenario(REFERENCE / "germany-backtest.toml")


def row_of(page, label):
    """The numbers in the row of a table that begins with this label."""
    cells = re.search(rf"^\| {re.escape(label)} \|(.*)\|$", page, re.M)[1].split("|")
    return [float(re.sub(r"[*,]", "", c).replace("−", "-")) for c in cells if c.strip()]


def test_the_guides_scenarios_are_these(germany, pumped, tmp_path):
    homes, backtest = re.findall(r"^```toml\n(.*?)^```", GUIDE, re.M | re.S)
    market = re.sub(r"split = .*\n", "", homes).partition("[[population]]")[0]
    for text, expected in (homes, germany), (market + backtest, pumped):
        (tmp_path / "own.toml").write_text(text.replace('file = "', f'file = "{FILES}/'), "utf-8")
        assert load_scenario(tmp_path / "own.toml").fingerprint() == expected.fingerprint()


def test_with_idle_batteries_the_published_prices_are_the_files(germany):
    november = load_scenario(germany, {"start": "2024-11-01", "days": 30})
    table = pd.read_csv(FILES / "Day-ahead_prices.csv", sep=";", usecols=[0, 2], thousands=",")
    hours = table[table.iloc[:, 0].str.match(r"Nov \d+, 2024")]
    published = simulate(november, "idle").data["day_ahead_lmp"].values.ravel()
    assert np.array_equal(published, hours.iloc[:, 1])


@pytest.mark.parametrize("fortnight", range(2))
def test_a_given_curve_has_the_stored_answers(germany, fortnight):
    answer = json.loads((REFERENCE / "answers.json").read_text())[fortnight]
    result = solve(load_scenario(germany, answer["set"]))
    assert result.daily_saving == pytest.approx(answer["daily_saving"], rel=0.002)
    assert price_error(result, answer) < 0.02


def test_the_equilibrium_predicts_the_pumped_storage(pumped):
    found = solve(pumped).backtest
    assert found["storage_correlation"] >= 0.86
    assert found["price_correlation"] >= 0.78
    assert found["given_mwh"] == pytest.approx(found["real_given_mwh"], rel=0.25)
    page = (ROOT / "docs" / "validation.md").read_text("utf-8")
    correlations = [round(found[f"{key}_correlation"], 3) for key in ("storage", "price")]
    assert row_of(page, "The equilibrium") == [*correlations, round(found["given_mwh"] / 1e6, 1)]
    assert row_of(page, "The same month's mean day in 2023") == [
        round(found["last_year_correlation"], 3)
    ]
    assert row_of(page, "What occurred") == [round(found["real_given_mwh"] / 1e6, 1)]


def test_ten_gigawatts_of_bidders_keep_most_of_the_best_saving(germany):
    scenario = load_scenario(germany, {"population.homes.agents": 2_000_000})
    result = compare(scenario, ["bidding", "day-ahead"])
    assert result.results["bidding"]["saving_share"] >= 0.9
    assert f"curves explain {result.curve_fit:.0%} of" in GUIDE
    gains = [run["populations"]["homes"]["yearly_gain"] for run in result.results.values()]
    assert gains == pytest.approx(row_of(GUIDE, "10 GW")[::3], abs=1)


def test_a_sweep_varies_the_steepness_and_says_nothing_of_its_large_files(pumped):
    pytest.importorskip("distributed")
    month, factors = load_scenario(pumped, {"days": 28}), [0.5, 2]
    found = sweep(month, 1, {"history.steepness": factors}, workers=1, job="solve")
    for run, factor in zip(found.runs, factors, strict=True):
        alone = solve(load_scenario(month, {"history.steepness": factor}))
        assert run["backtest"] == pytest.approx(alone.backtest)
