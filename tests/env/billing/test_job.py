"""`bill`, against NREL's SAM, a plain calculator and closed forms."""

import json
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

from oracles.bills import monthly_bills
from prosumer_env import InputError, bill
from prosumer_env.billing.job import Billing, read_meter, read_tariff
from prosumer_env.scenarios.sources import BUILT_IN_FOLDER
from support import SHARED, needs_public_files

APRIL = pd.date_range("2025-04-01", "2025-04-30 23:00", freq="h")
EVENING = [{"price": 500, "hours": [17]}, {"price": 100}]


@cache
def home_kw(part, home):
    values = pd.read_csv(BUILT_IN_FOLDER / f"homes-{part}-2020.csv")[home].to_numpy()
    leap_day = np.arange(59 * 24, 60 * 24)
    return pd.Series(np.delete(values, leap_day), pd.date_range("2018", periods=8760, freq="h"))


@needs_public_files
@pytest.mark.filterwarnings("ignore:.*is no key of a URDB record")
def test_the_120_bills_of_sam_are_met_to_the_cent():
    cases = json.loads((SHARED / "reference" / "sam-bills.json").read_text())
    meter = read_meter(home_kw("load", "home1"))  # All share its stamps.
    assert len(cases) == 120
    for case in cases:
        path = SHARED / "tariffs" / case["tariff"]
        fields = read_tariff({"urdb": path, "netting": case["netting"]})
        net_kw = home_kw("load", case["home"]) - case["solar"] * home_kw("solar", case["home"])
        found = Billing(meter, fields).table(case["scale"] * net_kw.to_numpy())
        # SAM charges 365/12 days in every month.
        by_day = fields.spelled_out.daily_charge * (found.index.days_in_month - 365 / 12)
        assert np.abs(found.total - by_day - case["total"]).max() < 0.005, case
        assert np.abs(found.demand - case["demand"]).max() < 0.005, case


def random_record(rng):
    def tiers(price, size, **more):
        limits = size * np.cumsum(rng.uniform(0.2, 1, rng.integers(1, 4)))
        rows = [{"rate": rng.uniform(0, price), "adj": price / 50, "max": top} for top in limits]
        return [row | {key: make() for key, make in more.items()} for row in rows]

    def schedules(part, periods):
        blocks = rng.integers(periods, size=(2, 4, 4)).repeat(3, axis=1).repeat(6, axis=2).tolist()
        return {f"{part}weekdayschedule": blocks[0], f"{part}weekendschedule": blocks[1]}

    unit, size = [("kWh", 200), ("kWh daily", 7)][rng.integers(2)]
    more = {"unit": lambda: unit, "sell": lambda: rng.uniform(0, 0.2)}
    record = {"energyratestructure": [tiers(0.3, size, **more) for _ in range(3)]}
    record |= schedules("energy", 3)
    if rng.random() < 0.5:
        record["flatdemandstructure"] = [tiers(8, 2) for _ in range(2)]
        record["flatdemandmonths"] = rng.integers(2, size=12).tolist()
    if rng.random() < 0.5:
        record |= {"demandratestructure": [tiers(8, 2) for _ in range(3)]} | schedules("demand", 3)
    sums = ("fixedchargefirstmeter", "fixedchargeunits", 10), ("mincharge", "minchargeunits", 90)
    for key, units, dollars in sums:
        span, size = [("$/day", 1 / 30), ("$/month", 1), ("$/year", 12)][rng.integers(3)]
        record |= {key: rng.uniform(0, dollars) * size, units: span}
    return record | {"dgrules": str(rng.choice(["Net Metering", "Net Billing Instantaneous"]))}


@pytest.mark.filterwarnings("ignore:.*each bear their part")
@pytest.mark.parametrize("seed", range(30))
def test_a_random_record_gives_the_bill_of_a_plain_calculator(seed):
    rng = np.random.default_rng(seed)
    record, minutes = random_record(rng), int(rng.choice([30, 60]))
    start = pd.Timestamp("2023-10-01") + pd.Timedelta(hours=int(rng.integers(130 * 24)))
    times = pd.date_range(start, periods=rng.integers(200, 2400), freq=f"{minutes}min")
    by_month = rng.uniform(-1.2, 1.2, 13)[times.month]
    net_kw = pd.Series(by_month + rng.normal(0, 1, len(times)), times)
    found = bill(net_kw, {"items": [record]})
    assert found[["demand", "total"]].to_numpy() == pytest.approx(monthly_bills(record, net_kw))
    assert list(found.total) == pytest.approx(list(found.energy + found.demand + found.fixed))


def test_a_selling_price_above_the_buying_price_is_paid_in_full():
    net_kw = pd.Series(np.where(APRIL.hour < 12, 1.0, -1.0), APRIL)
    feed_in = {"buy": {"price": 20}, "sell": {"price": 80}}
    assert bill(net_kw, feed_in).total.item() == pytest.approx(360 * (0.02 - 0.08))
    assert bill(net_kw, {"buy": {"price": -20}}).total.item() == pytest.approx(-360 * 0.02)


def test_a_fee_and_a_tax_apply_to_prices_and_to_tiers():
    price = [{"price": 100, "tiers": [{"above_kwh": 700, "price": 300}]}]
    tariff = {"buy": {"price": price, "fee": EVENING, "tax": 0.2}}
    before_tax = 700 * 0.1 + 20 * 0.3 + 30 * 0.5 + 690 * 0.1
    assert bill(pd.Series(1.0, APRIL), tariff).total.item() == pytest.approx(1.2 * before_tax)


def test_a_quarter_hours_peak_is_seen_and_a_part_month_bears_its_part():
    net_kw = pd.Series(0.5, pd.date_range("2025-04-01", periods=10 * 96, freq="15min"))
    net_kw.iloc[500] = 4
    out_of_season = {"per_kw": 50, "floor_kw": 1, "months": [7]}
    demand = [{"per_kw": 6}, {"per_kw": 3, "floor_kw": 9}, out_of_season]
    found = bill(net_kw, {"buy": {}, "demand": demand, "monthly_charge": 12})
    assert [found.demand.item(), found.fixed.item()] == pytest.approx([(24 + 27) / 3, 4])


@pytest.mark.parametrize(("clock", "hour"), [("local", 17), ("standard", 18)])
def test_stamps_with_a_zone_supply_summer_time(clock, hour):
    times = APRIL.tz_localize("America/Denver")
    net_kw = pd.Series(np.where(times.hour == hour, 2.0, 1.0), times)
    tariff = {"buy": {"price": EVENING}, "clock": clock}
    expected = pytest.approx([60 * 0.5 + 690 * 0.1])
    assert list(bill(net_kw, tariff).total) == expected
    in_utc = {"file": net_kw.tz_convert("UTC"), "timezone": "America/Denver"}
    assert list(bill(in_utc, tariff).total) == expected
    with pytest.warns(UserWarning, match="stamped in UTC"):
        bill(in_utc["file"], tariff)


def test_a_month_in_which_the_clocks_change_is_a_whole_month():
    times = pd.date_range("2025-03-01", "2025-11-30 23:00", freq="h", tz="Europe/Berlin")
    found = bill(pd.Series(1.0, times), {"buy": {}, "monthly_charge": 7, "daily_charge": 1})
    assert list(found.fixed) == pytest.approx(list(7 + found.index.days_in_month))


def test_prices_from_a_file_meet_the_meter_at_the_same_instants():
    rng = np.random.default_rng(0)
    times = pd.date_range("2025-10-20", "2025-10-30", freq="15min", tz="Europe/Berlin")[:-1]
    prices = pd.Series(rng.uniform(-20, 200, len(times)), times)
    net_kw = pd.Series(rng.uniform(0, 3, len(times) // 4), times[::4])
    expected = prices.resample("h").mean() @ net_kw / 1000
    found = bill(net_kw, {"buy": {"price": prices.tz_convert("UTC")}})
    assert found.total.item() == pytest.approx(expected)
    with pytest.raises(InputError, match=r"buy\.price: .* the meter's 2025-10-29 00:00"):
        bill(net_kw, {"buy": {"price": prices[:"2025-10-28"]}})


@pytest.mark.parametrize(
    ("tariff", "said"),
    [
        ({"buy": {"lmp": 1}}, "buy.lmp needs a grid's prices"),
        ({"sell": {"price": 50}}, "buy is required"),
        ({"buy": {}, "demand": [{"per_kwh": 5}]}, "demand.0: unknown key 'per_kwh'"),
        ({"buy": {"price": EVENING[:1]}}, "buy.price: no period covers 00:00"),
        ({"urdb": "a.json", "daily_charge": 1}, "daily_charge cannot stand beside urdb"),
        ({"buy": {"price": pd.Series(90.0, APRIL)}, "netting": "month"}, "buy has no periods"),
        ({"buy": {"price": [{"price": 9, "tiers": [{"price": 9}]}]}}, "either above_kwh or"),
        ({"buy": {}, "demand": [{"per_kw": 5}], "demand_minutes": 120}, "demandwindow"),
    ],
)
def test_a_tariff_that_cannot_be_billed_is_refused(tariff, said):
    with pytest.raises(InputError, match=said):
        bill(pd.Series(1.0, APRIL), tariff)


@pytest.mark.parametrize(
    ("tariff", "said"),
    [
        ({"buy": {"price": 0.30}}, "buy.price: 0.3 looks like a price per kWh.*write 300"),
        ({"buy": {"price": 300}, "sell": {"price": [0.08] * 24}}, "sell.price: 0.08 looks like"),
        ({"buy": {"price": EVENING[::-1]}}, "buy.price.1 can never hold"),
        ({"buy": {}, "demand": [{"per_kw": 5, "hours": []}]}, "demand.0 can never hold"),
        ({"buy": {"price": 100, "tax": 19}}, "For 19%, write 0.19"),
    ],
)
def test_a_likely_slip_is_warned_of(tariff, said):
    with pytest.warns(UserWarning, match=said):
        bill(pd.Series(1.0, APRIL), tariff)


def flat_record(**more):
    hours = [[0] * 24] * 12
    schedules = {"energyweekdayschedule": hours, "energyweekendschedule": hours}
    return {"energyratestructure": [[{"rate": 0.2}]], **schedules, **more}


def by_month(*kw, start="2025-09"):
    """A meter that reads one constant power in each month."""
    months = pd.period_range(start, periods=len(kw), freq="M")
    times = pd.date_range(start, months[-1].end_time, freq="h")
    return pd.Series(np.repeat(kw, 24 * months.days_in_month), times)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rule", [{}, {"dgrules": "Net Metering"}])
def test_net_metering_carries_a_surplus_forward_until_it_lapses_in_december(rule):
    found = bill(by_month(-1, 0.5, 1, -2, 1, -1), flat_record(**rule))
    september, october, november, january = 720, 744 / 2, 720, 744
    expected = [0, 0, october + november - september, 0, january, 0]
    assert list(found.total) == pytest.approx(0.2 * np.array(expected))


@pytest.mark.parametrize(
    ("beside", "paid", "warned"),
    [
        ({"netting": "month"}, 0, "a month's surplus"),
        ({"netting": "step"}, 0, "nothing for exports"),
        ({"sell": {"price": 0}}, 0, None),
        ({"sell": {"price": 50}}, 0.05, None),
        ({"sell": "buy", "netting": "step"}, 0.2, None),
    ],
)
def test_what_is_written_beside_a_record_says_what_a_surplus_earns(beside, paid, warned, tmp_path):
    (tmp_path / "rate.json").write_text(json.dumps(flat_record()))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = bill(by_month(1, -1), {"urdb": tmp_path / "rate.json"} | beside)
        bill(by_month(1, 1), {"urdb": tmp_path / "rate.json"} | beside)
    assert found.total.sum() == pytest.approx(0.2 * 720 - paid * 744)
    assert [warned in str(each.message) for each in caught] == [True] * bool(warned)


def test_hourly_net_billing_nets_each_hours_energy_and_sees_each_steps_peak():
    net_kw = pd.Series([3.0, -1, -1, 1] * 720, pd.date_range("2025-04", periods=2880, freq="15min"))
    demand = {"flatdemandstructure": [[{"rate": 5}]], "flatdemandmonths": [0] * 12}
    with pytest.warns(UserWarning, match="nothing for exports"):
        hourly, instant = (
            bill(net_kw, flat_record(dgrules=f"Net Billing {rule}", **demand)).iloc[0]
            for rule in ("Hourly", "Instantaneous")
        )
    assert [hourly.energy, instant.energy] == pytest.approx([0.2 * 0.5 * 720, 0.2 * 720])
    assert [hourly.demand, instant.demand] == pytest.approx([15, 15])


def test_a_year_from_july_is_warned_to_meet_two_yearly_minimums():
    tariff = {"buy": {"price": 100}, "yearly_minimum": 600}
    with pytest.warns(UserWarning, match="of 2024 and of 2025 each bear their part"):
        found = bill(by_month(*[0] * 6, *[2] * 6, start="2024-07"), tariff)
    assert found.fixed.sum() == pytest.approx(300)
    with warnings.catch_warnings(action="error"):
        bill(by_month(*[0] * 14, start="2024-01"), tariff)
