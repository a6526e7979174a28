"""Files of different days, years and clocks are placed on one run."""

import pickle
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from prosumer_env.errors import InputError
from prosumer_env.scenarios.alignment import AlignedSeries
from prosumer_env.scenarios.profiles import SeriesFile, TableFile, hourly_shape

# Values that say when they are only rise, and so look like a counter's.
pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:.*running total", "ignore:.*averaged in", "ignore:.*30 minutes into"
)
HOUR = timedelta(hours=1)


def hours_from(first, days):
    return [datetime.fromisoformat(first) + index * HOUR for index in range(round(24 * days))]


def coded(time):
    """A value that says when it is: 41012 is 10 April at noon."""
    return time.month * 10_000 + time.day * 100 + time.hour


@pytest.fixture
def write(tmp_path):
    def write(stamps, values, header="time,mw", kind=SeriesFile, **options):
        path = tmp_path / f"file{len(list(tmp_path.iterdir()))}.csv"
        rows = (f"{stamp},{value}\n" for stamp, value in zip(stamps, values, strict=True))
        path.write_text(f"{header}\n{''.join(rows)}")
        return kind.model_validate({"file": path} | options)

    return write


@pytest.fixture
def dated(write):
    def dated(first, days, form="%Y-%m-%d %H:%M", **options):
        times = hours_from(first, days)
        return write([f"{time:{form}}" for time in times], map(coded, times), **options)

    return dated


def played(aligned, file):
    """Each day's month and day, as 410."""
    return (aligned.values(file)[::24] // 100).astype(int).tolist()


def test_files_that_need_no_lining_up_play_whole(dated):
    load, wind = dated("2023-04-10", 9), dated("2023-04-10", 9)
    aligned = AlignedSeries({"a": load, "b": wind, "c": [1.0, 2.0]}, days=30)
    assert aligned.start == date(2023, 4, 10)
    assert_array_equal(aligned.shape(load), hourly_shape(load))
    assert_array_equal(aligned.shape([1.0, 2.0]), hourly_shape([1.0, 2.0]))
    assert AlignedSeries({"c": [1.0]}, days=3).start is None


def test_a_file_cut_to_start_later_moves_the_run_there(dated):
    whole, cut = dated("2023-04-10", 20), dated("2023-04-15", 15)
    found = pickle.loads(pickle.dumps(AlignedSeries({"a": whole, "b": cut}, days=7)))
    given = AlignedSeries({"a": whole}, days=7, start=date(2023, 4, 15))
    assert found.start == date(2023, 4, 15)
    assert played(found, whole) == list(range(415, 422))
    assert_array_equal(found.shape(whole), given.shape(whole))
    assert_array_equal(found.shape(cut), given.shape(whole))
    assert found.shape(whole).max() == 42123 / 42923


@pytest.mark.parametrize("start", [date(2023, 4, 9), date(2023, 4, 18), date(2024, 4, 11)])
def test_a_run_outside_a_file_is_refused_with_its_span(dated, start):
    with pytest.raises(InputError, match=r"^grid.load: .*2023-04-10 to 2023-04-19.*repeat = true"):
        AlignedSeries({"grid.load": dated("2023-04-10", 10)}, days=3, start=start)


def test_repeat_lays_a_file_by_month_and_day(dated):
    common, leap = dated("2023-02-26", 7, repeat=True), dated("2020-02-26", 7, repeat=True)
    aligned = AlignedSeries({"a": common, "b": leap}, days=4, start=date(2024, 2, 27))
    assert played(aligned, common) == [227, 228, 228, 301]
    assert played(aligned, leap) == [227, 228, 229, 301]
    assert played(AlignedSeries({"b": leap}, days=3, start=date(2023, 2, 27)), leap) == [
        227,
        228,
        301,
    ]


def test_a_repeated_file_that_lacks_days_plays_on_with_a_warning(dated):
    file = dated("2023-04-10", 3, repeat=True)
    with pytest.warns(UserWarning, match="has no 9 April") as caught:
        aligned = AlignedSeries({"a": file, "b": file}, days=6, start=date(2024, 4, 9))
    assert played(aligned, file) == [412, 410, 411, 412, 410, 411]
    assert sum("has no" in str(each.message) for each in caught) == 1


def test_files_with_no_year_or_one_day_repeat_by_themselves(dated, write):
    yearless, day = dated("2023-04-13", 9, "%b %d %H:%M"), dated("2019-01-05", 1)
    year = write(range(8760), map(coded, hours_from("2023-01-01", 365)), "hour,mw", step_minutes=60)
    aligned = AlignedSeries({"a": yearless, "b": day, "c": year}, days=2, start=date(2020, 4, 15))
    assert played(aligned, yearless) == played(aligned, year) == [415, 416]
    assert played(aligned, day) == [105]
    assert AlignedSeries({"a": yearless, "b": day}, days=2).start is None


def test_files_of_different_years_are_laid_by_month_and_day(dated):
    first, second = dated("2023-04-10", 9), dated("2019-04-13", 9)
    with pytest.warns(UserWarning, match="by month and day"):
        aligned = AlignedSeries({"a": first, "b": second}, days=2)
    assert aligned.start == date(2023, 4, 13)
    assert played(aligned, first) == played(aligned, second) == [413, 414]


def test_files_of_different_seasons_play_from_their_own_first_days(dated):
    first, second = dated("2023-04-10", 3), dated("2019-08-13", 4)
    with pytest.warns(UserWarning, match="its own first day"):
        aligned = AlignedSeries({"a": first, "b": second}, days=2)
    assert_array_equal(aligned.shape(second), hourly_shape(second))


def test_a_file_that_starts_again_is_named_if_that_matters(dated):
    short, long = dated("2023-04-10", 3), dated("2023-04-10", 9)
    with pytest.warns(UserWarning, match=r"2023-04-10 to 2023-04-12.*out of step"):
        AlignedSeries({"a": short, "b": long}, days=5)
    with pytest.warns(UserWarning, match=r"2023-04-10 to 2023-04-12.*starts again"):
        assert played(AlignedSeries({"a": short}, days=5, window=True), short) == [
            410,
            411,
            412,
            410,
            411,
        ]


@pytest.mark.parametrize(
    ("zone", "first", "days", "standard"),
    [
        ("America/Los_Angeles", "2023-03-01 03:00", 260, -8),
        ("Europe/Dublin", "2023-10-01 03:00", 200, 0),
        ("Australia/Sydney", "2023-03-25 03:00", 200, 10),
        ("Australia/Adelaide", "2023-09-25 03:30", 12, 9.5),
        ("America/Santiago", "2023-03-28 09:00", 9, -4),
    ],
)
def test_twins_on_any_clock_give_the_same_hours(write, zone, first, days, standard):
    instants = [time.replace(tzinfo=UTC) for time in hours_from(first, days)]
    values = np.random.default_rng(0).uniform(1, 9, len(instants)).round(3)
    local = [time.astimezone(ZoneInfo(zone)) for time in instants]
    winter = [time.replace(tzinfo=None) + standard * HOUR for time in instants]
    twins = [
        write([time.isoformat() for time in local], values),
        write([f"{time:%Y-%m-%d %H:%M}" for time in local], values),
        write([f"{time:%Y-%m-%d %H:%M}" for time in local], values, timezone=zone),
        write(winter, values),
    ]
    start = winter[0].date() + timedelta(1)
    skipped = winter.index(datetime(start.year, start.month, start.day))
    for twin in twins:
        aligned = AlignedSeries({"a": twin}, days=days - 2, start=start, timezone=zone)
        assert_array_equal(aligned.values(twin), values[skipped:][: 24 * (days - 2)])
        assert_array_equal(aligned.shape(twin), aligned.values(twin) / values.max())


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M%z", "%Y-%m-%d %H:%M"])
def test_hours_of_utc_straddle_those_of_india(write, form):
    instants = [time.replace(tzinfo=UTC) for time in hours_from("2023-04-10", 4)]
    values = np.arange(96.0) % 7
    local = [f"{time.astimezone(ZoneInfo('Asia/Kolkata')):{form}}" for time in instants]
    for file in write(instants, values), write(local, values):
        aligned = AlignedSeries({"a": file}, days=2, timezone="Asia/Kolkata")
        assert_array_equal(aligned.values(file), (values[18:66] + values[19:67]) / 2)


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("time,mw", "%Y-%m-%d %H:%M", {"timezone": "America/New_York"}),
        ("time,mw", "%Y-%m-%d %H:%M EDT", {}),
        ("time (UTC-4),mw", "%Y-%m-%d %H:%M", {}),
        ("time (America/New_York),mw", "%Y-%m-%d %H:%M", {}),
    ],
)
def test_a_zone_may_be_stated_in_words(dated, header, form, options):
    file = dated("2023-07-10", 4, form, header=header, **options)
    aligned = AlignedSeries({"a": file}, days=1, start=date(2023, 7, 11), timezone="-08:00")
    assert aligned.values(file)[0] == 71104


@pytest.mark.parametrize(
    ("first", "skipped", "doubt"),
    [("2023-07-10", None, "show no clock change"), ("2023-03-25", 26, "are not those of")],
)
def test_stamps_whose_zone_is_in_doubt_stay_with_a_warning(write, first, skipped, doubt):
    times = [time for index, time in enumerate(hours_from(first, 3)) if index != skipped]
    file = write(times, map(coded, times))
    with pytest.warns(UserWarning, match=f"{doubt}.*timezone ="):
        aligned = AlignedSeries({"a": file}, days=3, timezone="America/Los_Angeles")
    assert aligned.values(file)[-1] == coded(times[-1])


def test_a_repeated_year_in_utc_loses_no_day(dated):
    file = dated("2023-01-01", 365, timezone="UTC", repeat=True)
    aligned = AlignedSeries({"a": file}, days=1, start=date(2021, 12, 31), timezone="-08:00")
    assert aligned.values(file).tolist() == [*range(123108, 123124), *range(10100, 10108)]


def test_different_offsets_need_a_zone(dated):
    files = {
        "a": dated("2023-01-10", 3, timezone="UTC"),
        "b": dated("2023-01-10", 3, "%F %R-08:00"),
    }
    with pytest.warns(UserWarning, match='timezone = "-08:00"'):
        AlignedSeries(files, days=2)
    assert AlignedSeries(files, days=2, timezone="-08:00").start == date(2023, 1, 10)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("kW", 1), ("W", 1e-3), ("kWh", 4), ("Wh", 4e-3), ("per-MWh", 1), ("per-kWh", 1e3)],
)
@pytest.mark.parametrize("step", [{}, {"step_minutes": 60}])
def test_units(write, unit, factor, step):
    times = [datetime(2023, 4, 10) + index * HOUR / 4 for index in range(96)]
    file = write(times, [-3, 1, -2, -4] * 24, unit=unit, **step)
    assert_allclose(AlignedSeries({"a": file}, days=1).values(file), np.full(24, -2 * factor))
    right, wrong = ("price", "power") if "per" in unit else ("power", "price")
    file.require_unit(right)
    for kind in wrong, None:
        with pytest.raises(InputError, match=unit):
            file.require_unit(kind)


def test_a_bad_column_matters_only_when_asked_for(write):
    times = hours_from("2023-04-10", 6)
    stamps = [f"{t.year},{t.month},{t.day},{t.hour + 1}" for t in times]
    cells = [
        f"{coded(t)},{'1x2' if t.hour == 5 else 1},{coded(t) if t.day > 12 else ''},A"
        for t in times
    ]
    file = write(stamps, cells, "Year,Month,Day,Period,1,2,3,Quality", TableFile)
    assert file.names == ["1", "2", "3"]
    aligned = AlignedSeries({"a": file}, days=2, start=date(2023, 4, 12))
    assert aligned.table(file, ["1"])["1"].tolist() == [*map(coded, times[48:96])]
    with pytest.raises(InputError, match="column '2': row 7 holds '1x2'"):
        aligned.table(file)
    with pytest.raises(InputError, match="no column of values named '4'"):
        aligned.table(file, ["4"])
    with (
        pytest.warns(UserWarning, match="blank steps"),
        pytest.raises(InputError, match="04-13 to"),
    ):
        aligned.table(file, ["3"])
    later = AlignedSeries({"a": file}, days=2, start=date(2023, 4, 14)).table(file, ["1", "3"])
    assert_array_equal(later["1"], later["3"])
