"""A history's files are read rightly, or refused with one error and no warning."""

import numpy as np
import pandas as pd
import pytest

from histories import CURVE, history_of, on_history, records
from prosumer_env import InputError, compare, load_scenario, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def plain(changes=None, days=7, start="2020-04-01", **files):
    """A history of a price and a net demand, either of which may be a function of the usual one."""
    table = records()
    usual = {"price": table["price"], "load": table["net"]}
    history = {key: {"file": files.get(key, lambda x: x)(each)} for key, each in usual.items()}
    return on_history(history, changes, start=start, days=days)


def of_another_year(series):
    return series.shift(-365, "D")


def by_quarter_hour(series):
    quarters = pd.date_range(series.index[0], periods=4 * len(series), freq="15min")
    return series.reindex(quarters, method="ffill")


BAD_FILES = {
    "another year": ({"price": of_another_year}, "history.price: .* covers 2019-03-12 to"),
    "another year, no start": ({"load": of_another_year, "start": None}, "history.load: .* covers"),
    "short": ({"load": lambda s: s[:-24]}, "history.load: .* but the run is 2020-04-01 to"),
    "short, no start": ({"price": lambda s: s[:120], "start": None}, "history.price: .* covers"),
    "short, in another unit": (
        {"load": lambda s: (s[:-24] / 1000).rename("Load [GW]")},
        "history.load: .* covers",
    ),
    "one day": ({"price": lambda s: s[-24:]}, "history.price: .* two whole days or more"),
    "too few days": ({"price": lambda s: s[-168:-48], "days": 2}, "5 whole days .* needs 7"),
    "constant load": ({"load": lambda s: 0 * s + 900}, "history: net demand never changes"),
}
WIND_SHOCK = {"target": "wind", "hours": [3], "size": [0.1, 0.2, 0.3], "per_day": 1}
BAD_FIELDS = {
    "grid": ({"case": "case14"}, "history takes the place of a grid, so grid.case cannot"),
    "history": (None, "grid is required, unless history"),
    "history.curve": ([[0, 10], [10, 5]], "history.curve: the price curve falls"),
    "history.steepness": (0, "history.steepness: 0 will not do"),
    "history.backtest": ({}, "history.backtest needs a file"),
    "history.load.unit": ("kW", 'history.load: .* unit = "kW" has no meaning here'),
    "population.homes.buses": ([3], "the history has no bus 3"),
    "shock": ([WIND_SHOCK], "shock: a history has no wind farms"),
}


@pytest.mark.parametrize("fault", BAD_FILES)
def test_files_that_cannot_serve_are_refused(fault):
    files, words = BAD_FILES[fault]
    with pytest.raises(InputError, match=words):
        plain(**files)


@pytest.mark.parametrize("stamp", ["", "%b %d %H:%M,"])
def test_a_file_with_no_dates_or_no_year_is_refused(stamp, tmp_path):
    year = records("2020-01-01", days=366, before=0)  # Its length gives the step of bare values.
    rows = (f"{time.strftime(stamp)}{price}" for time, price in year["price"].items())
    (tmp_path / "prices.csv").write_text("\n".join(rows))
    with pytest.raises(InputError, match=r"history\.price: .* with their dates and year"):
        plain(price=lambda _: tmp_path / "prices.csv")


@pytest.mark.parametrize("key", BAD_FIELDS)
def test_fields_that_cannot_serve_are_refused(key):
    value, words = BAD_FIELDS[key]
    with pytest.raises(InputError, match=words):
        plain({key: value})


@pytest.mark.parametrize(
    ("load", "factor"),
    [
        (lambda s: (by_quarter_hour(s) / 4).rename("Load [MWh] Original resolutions"), "4"),
        (lambda s: (s / 1000).rename("Load (GW)"), "1000"),
        (lambda s: (by_quarter_hour(s) / 4000).rename("Load (GWh)"), "4000"),
        (lambda s: (s * 1000).rename("load_kw"), "0.001"),
    ],
)
def test_a_header_in_another_unit_is_converted_to_mw_with_a_word(load, factor):
    with pytest.warns(UserWarning, match=f"multiplied by {factor},") as said:
        scenario = plain(load=load, price=by_quarter_hour)
    assert len(said) == 1
    assert solve(scenario).daily_saving == pytest.approx(solve(plain()).daily_saving, rel=1e-4)


def test_a_file_that_serves_still_gives_its_own_warnings():
    with pytest.warns(UserWarning, match="read as cents-per-kWh") as said:
        scenario = plain(price=lambda s: (s / 10).rename("ct/kWh"))
    assert len(said) == 1
    assert solve(scenario).daily_saving == pytest.approx(solve(plain()).daily_saving)


def test_a_column_is_found_by_what_stands_before_its_unit():
    table = records()[["price", "net"]]
    table.columns = ["DE/LU [€/MWh] Original resolutions", "Total (grid load) [MWh] Calculated"]
    history = {
        "price": {"file": table, "column": "DE/LU"},
        "load": {"file": table, "column": "Total (grid load)"},
    }
    assert solve(on_history(history)).daily_saving == solve(plain()).daily_saving


@pytest.mark.parametrize(
    ("before", "backtest", "curve", "count"),
    [(0, False, None, 14), (10, False, None, 4), (10, True, CURVE, 4), (13, True, None, 1)],
)
def test_with_few_earlier_days_the_first_ones_stand_in(before, backtest, curve, count):
    history = history_of(records(days=21, before=before), backtest=backtest) | {"curve": curve}
    with pytest.warns(UserWarning, match=f"so its first {count} day") as said:
        result = solve(on_history(history, days=21))
    assert (len(said), result.stand_in_days) == (1, count)
    unjudged = np.isnan(result.data["explained_lmp"].values[::24])
    assert unjudged.tolist() == [day < count and not curve for day in range(21)]


@pytest.mark.parametrize(("before", "curve"), [(14, None), (0, CURVE)])
def test_no_day_stands_in_after_a_fortnight_or_on_a_given_curve(before, curve):
    history = history_of(records(days=3, before=before)) | {"curve": curve}
    assert solve(on_history(history, days=3)).stand_in_days == 0


def test_with_no_start_the_run_begins_on_the_first_day_that_the_files_share():
    with pytest.warns(UserWarning, match="first 7 days"):
        result = solve(plain(price=lambda s: s[48:], start=None))
    assert (result.start, result.curve_fit) == ("2020-03-13", None)


@pytest.mark.parametrize("price", [0, 50])
def test_at_a_constant_price_there_is_nothing_to_save(price):
    result = compare(plain(price=lambda s: 0 * s + price, days=2), ["bidding"])
    assert result.equilibrium["daily_saving"] == pytest.approx(0, abs=1e-6)
    assert result.equilibrium["curve_fit"] is None
    assert result.results["bidding"]["saving_share"] is None


def test_prices_that_demand_does_not_explain_get_a_warning():
    with pytest.warns(UserWarning, match="explain only 0% of how prices vary"):
        assert plain(price=lambda s: 100 - s).supply.fit() == pytest.approx(0, abs=0.01)


def test_a_fleet_that_dwarfs_its_market_levels_it_and_gets_a_warning():
    with pytest.warns(UserWarning, match="far beyond the -1 to 3 MW .* files are in MW"):
        result = solve(plain(load=lambda s: s / 1000, days=2))
    assert np.ptp(result.lmp["1"]) < 0.2 * np.ptp(result.lmp_without_storage["1"])


def test_followers_that_take_demand_far_beyond_the_history_get_a_warning():
    scenario = load_scenario(plain(days=2), {"population.homes.agents": 400_000})
    assert compare(scenario, ["bidding"]).results["bidding"]["saving_share"] > 0
    with pytest.warns(UserWarning, match="far beyond"):
        assert compare(scenario, ["day-ahead"]).results["day-ahead"]["saving_share"] < 0
