"""Files with several forecasts of each hour. Each value here tells when it was issued."""

import warnings

import numpy as np
import pandas as pd
import pytest

from prosumer_env import InputError, load_scenario
from prosumer_env.scenarios.forecasts import as_forecast

ORIGIN, HOUR = pd.Timestamp("2024-01-01", tz="UTC"), pd.Timedelta(hours=1)


def archive(first="2024-02-01", every="h", ahead=36, step="h"):
    """Forecasts of the hours after each issue, in UTC. A value is its issue's hour of the year."""
    issues = pd.date_range(first, pd.Timestamp(first) + 144 * HOUR, freq=every, tz="UTC")
    parts = [
        pd.DataFrame({"made": at, "time": pd.date_range(at, at + ahead * HOUR, freq=step)})
        for at in issues
    ]
    rows = pd.concat(parts, ignore_index=True)
    return rows.assign(load=(rows["made"] - ORIGIN) / HOUR)


def last_before(start, zone="UTC", days=2):
    """The hour of the year before each of the run's midnights, for each hour of its days."""
    first = (pd.Timestamp(start, tz=zone) - ORIGIN) / HOUR - 1
    return np.repeat(first + 24 * np.arange(days), 24).tolist()


def on_clock(stamps, zone, states_it=True):
    local = stamps.dt.tz_convert(zone)
    return local if states_it else local.dt.tz_localize(None)


@pytest.fixture
def forecast(tmp_path):
    def read(rows, start="2024-02-03", options=(), key="profile", **changes):
        index = pd.date_range(pd.Timestamp(start) - 48 * HOUR, periods=168, freq="h")
        actual = pd.DataFrame({"3": 1000.0 + index.hour}, index)
        rows.to_csv(tmp_path / "issues.csv", index=False)
        own = {"file": str(tmp_path / "issues.csv"), "issued": "made"} | dict(options)
        field = {"file": actual, "forecast": {k: v for k, v in own.items() if v is not None}}
        changes = {"days": 2, "start": start, f"grid.load.{key}": field} | changes
        with warnings.catch_warnings(record=True, action="always") as caught:
            scenario = load_scenario("ieee14", changes)
        read.said = " ".join(str(each.message) for each in caught)
        aligned, load = scenario.aligned.read_as(as_forecast), scenario.grid.load
        return (
            aligned.table(load.buses)["3"] if load.buses else aligned.values(load.profile)
        ).tolist()

    return read


def naive(rows):
    return rows.assign(**{name: rows[name].dt.tz_localize(None) for name in ("made", "time")})


LAYOUTS = {
    "in UTC": lambda rows: rows,
    "with no zone": naive,
    "shuffled": lambda rows: rows.sample(frac=1, random_state=0),
    "newest first": lambda rows: naive(rows)[::-1],
    "issue last": lambda rows: rows[["time", "load", "made"]],
    "twice over": lambda rows: pd.concat([rows, rows]),
    "issue elsewhere": lambda rows: rows.assign(made=on_clock(rows["made"], "Asia/Tokyo")),
    "issue in Unix time": lambda rows: rows.assign(made=rows["made"].astype("int64") // 10**9),
    "ends": lambda rows: rows.assign(time=rows["time"] + HOUR).rename(columns={"time": "End"}),
    "date and hour ending": lambda rows: naive(rows).assign(
        time=rows["time"].dt.date, HE=rows["time"].dt.hour + 1
    ),
    "date and period": lambda _: (rows := naive(archive(step="30min"))).assign(
        time=rows["time"].dt.date,
        period=2 * rows["time"].dt.hour + rows["time"].dt.minute // 30 + 1,
    ),
    "day first": lambda rows: rows.assign(
        **{name: rows[name].dt.strftime("%d/%m/%Y %H:%M") for name in ("made", "time")}
    ),
    "quarter hours": lambda _: archive(step="15min"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_day_takes_the_last_issue_before_its_midnight(forecast, layout):
    assert forecast(LAYOUTS[layout](archive())) == last_before("2024-02-03")


def test_a_table_of_forecasts_too(forecast):
    rows = archive().rename(columns={"load": "3"})
    assert forecast(rows, key="buses") == last_before("2024-02-03")


@pytest.mark.parametrize(
    ("zone", "standard"), [("Europe/Berlin", "+01:00"), ("America/Los_Angeles", "-08:00")]
)
@pytest.mark.parametrize(
    "start", ["2024-02-03", "2024-03-10", "2024-03-31", "2024-07-03", "2024-10-27", "2024-11-03"]
)
@pytest.mark.parametrize("clock", ["UTC", "offsets", "wall", "wall beside UTC"])
def test_midnight_is_that_of_the_runs_standard_time(forecast, zone, standard, start, clock):
    rows = archive(pd.Timestamp(start) - 72 * HOUR)
    if clock != "UTC":
        for name in ("time",) if "beside" in clock else ("time", "made"):
            rows[name] = on_clock(rows[name], zone, clock == "offsets")
    found = forecast(rows, start, {"timezone": zone}, timezone=zone)
    assert found == last_before(start, standard)


def test_without_a_zone_midnight_is_that_of_the_files_own_clock(forecast):
    rows = archive("2024-07-01")
    rows["time"] = on_clock(rows["time"], "Europe/Berlin")
    assert forecast(rows, "2024-07-03") == last_before("2024-07-03", "Europe/Berlin")
    with pytest.raises(InputError, match=r"'made' states its zone.*timezone"):
        forecast(rows.assign(time=rows["time"].dt.tz_localize(None)), "2024-07-03")


def test_a_bare_date_of_issue_may_mean_any_hour_of_it(forecast):
    rows = archive(every="D", ahead=72)
    rows["made"] = rows["made"].dt.date
    assert set(forecast(rows, days=1)) == {768}  # 2 February
    assert set(forecast(rows, days=1, timezone="-08:00")) == {768}


def test_a_blank_leaves_the_issue_before_it_standing(forecast):
    rows = archive()
    rows.loc[(rows["load"] == 791) & (rows["time"].dt.hour == 5), "load"] = np.nan
    assert forecast(rows)[4:7] == [791, 790, 791]


def test_each_part_of_a_sum_has_its_own_last_issue(forecast):
    rows = pd.concat([archive().assign(zone="a"), archive(every="6h").assign(zone="b")])
    assert forecast(rows, options={"where": {"zone": ["a", "b"]}})[::24] == [791 + 786, 815 + 810]


@pytest.mark.parametrize("hours", [2, 10])
def test_hours_with_only_late_issues_are_filled_from_the_past(forecast, hours):
    rows = archive()
    is_hole = (rows["time"].dt.day == 3) & (rows["time"].dt.hour >= 24 - hours)
    found = forecast(rows[~(is_hole & (rows["made"].dt.day < 3))])
    assert found[:24] == [791] * (24 - hours) + [791 if hours <= 3 else 767] * hours
    assert "with no earlier forecast. They are left out" in forecast.said


def test_a_run_with_no_issue_before_it_is_refused(forecast):
    with pytest.raises(InputError, match="each issued before its day"):
        forecast(archive("2024-02-03"))
    with pytest.raises(InputError, match="no row was issued before its day began"):
        forecast(archive(ahead=0))
    one_issue = archive("2024-02-03", every="30D", ahead=47)
    assert set(forecast(one_issue, "2024-02-04", days=1)) == {792}
    with pytest.raises(InputError, match="each issued before its day"):
        forecast(one_issue, days=1)


def test_without_the_option_messages_name_it(forecast):
    with pytest.raises(InputError, match='issued = "made"'):
        forecast(archive(), options={"issued": None})
    for lead in 1, 36:
        rows = archive("2024-01-31")
        forecast(rows[rows["time"] - rows["made"] == lead * HOUR], options={"issued": None})
        assert ('issued = "made"' in forecast.said) == (lead == 1)


def test_profile_shows_the_issues_that_a_run_takes(cli):
    archive(every="D", ahead=47).to_csv("issues.csv", index=False)
    found = cli("profile", "issues.csv", "--issued", "made", "--json").json
    assert (found["hours"], found["mean"], found["warnings"]) == (168, 744 + 72, [])
    assert cli("profile", "issues.csv", "--issued", "maid").refused("no column 'maid'")
    assert cli("profile", "issues.csv", "--issued", "load").refused("issues.csv")
