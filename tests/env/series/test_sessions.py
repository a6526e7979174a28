"""Chargers' logs, under the headers that their publishers use. The values are invented."""

import json
from datetime import datetime, time
from io import BytesIO
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from prosumer_env.errors import InputError
from prosumer_env.series.options import Options
from prosumer_env.series.sessions import parse_sessions
from prosumer_env.series.source import Source
from support import SHARED, needs_public_files

STAYS = [
    ("b", datetime(2020, 1, 13, 18, 28), datetime(2020, 1, 14, 7, 5), 24.25),
    ("a", datetime(2020, 1, 13, 21, 0), datetime(2020, 1, 14, 0, 0), 6.5),
    ("b", datetime(2020, 1, 15, 8, 15), datetime(2020, 1, 15, 16, 40), 11.0),
    ("a", datetime(2020, 2, 1, 17, 45), datetime(2020, 2, 2, 9, 30), 30.75),
]
PLAIN = "vehicle,arrival,departure,energy_kwh", "{v},{a},{d},{e}"
LOGS = {
    "plain": PLAIN,
    "ElaadNL": (
        "TransactionId,ChargePoint,Connector,UTCTransactionStart,UTCTransactionStop,StartCard,"
        "ConnectedTime,ChargeTime,TotalEnergy,MaxPower",
        "3{n},c1,1,{a},{d},{v},12.6,3.1,{e},3.7",
    ),
    "ChargePoint": (
        "Station Name,Start Date,End Date,Transaction Date (Pacific Time),Total Duration (hh:mm:ss)"
        ",Charging Time (hh:mm:ss),Energy (kWh),GHG Savings (kg),Ended By,Plug In Event Id,"
        "Driver Postal Code,User ID",
        "PARK 1,{a:%m/%d/%Y %H:%M},{d:%m/%d/%Y %H:%M},{d:%m/%d/%Y} 23:59,3:03:32,1:54:03,{e},2.6,"
        "Plug Out at Vehicle,330{n},94301,{v}",
    ),
    "DfT": (
        "ChargingEvent,CPID,StartDate,StartTime,EndDate,EndTime,Energy,PluginDuration",
        "166{n},{v},{a:%d/%m/%Y},{a:%X},{d:%d/%m/%Y},{d:%X},{e},12.62",
    ),
    "charging ends before the stay": (
        "Car,Charging start,Charging end,Session start,Session end,kWh requested,kWh",
        "{v},{a:%F} 23:00,{a:%F} 23:30,{a},{d},50,{e}",
    ),
    "the plug beside other starts and ends": (
        "EVSE ID,Power Start Time,Power End Time,Plug Disconnect Time,Plug Connect Time,Energy",
        "{v},{a:%F} 23:00,{a:%F} 23:30,{d},{a},{e}",
    ),
    "one column of dates": ("Driver,Date,From,To,kWh", "{v},{a:%F},{a:%H:%M},{d:%H:%M},{e}"),
    "Wh, beside the meter's readings": (
        "idTag,RFID,meterStart,meterStop,startTime,stopTime,Energy [Wh]",
        "x,{v},4310{n},4320{n},{a:%FT%X},{d:%FT%X},{wh}",
    ),
    "Unix time": ("vin,arrival,departure,energy", "{v},{unix_a},{unix_d},{e}"),
    "a title": ("Sessions of 2020\n\n" + PLAIN[0], PLAIN[1]),
}


def log(header, row, stays=STAYS):
    def unix(moment):
        return int((moment - datetime(1970, 1, 1)).total_seconds())

    rows = [
        row.format(n=n, v=v, a=a, d=d, e=e, wh=int(1000 * e), unix_a=unix(a), unix_d=unix(d))
        for n, (v, a, d, e) in enumerate(stays)
    ]
    return "\n".join([header, *rows, ""])


def read(content, zone=None, columns=None, name="log.csv", **options):
    source = Source(Path(name), content.encode() if isinstance(content, str) else content)
    return parse_sessions(source, Options(measures="energy", **options), columns or {}, zone)


def stays(found):
    owners = [found.vehicles[place] for place in found.vehicle]
    times = found.arrival.tolist(), found.departure.tolist()
    return list(zip(owners, *times, found.energy_kwh.tolist(), strict=True))


@pytest.mark.parametrize("name", LOGS)
def test_a_publishers_log_needs_no_options(name):
    found = read(log(*LOGS[name]))
    assert stays(found) == STAYS
    assert (found.vehicles, found.dropped, found.warnings) == (("b", "a"), {}, [])
    assert found.arrival.dtype == found.departure.dtype == "datetime64[s]"


def test_acn_data_is_in_gmt_whatever_the_zone_of_its_site():
    def gmt(moment):
        return f"{moment + np.timedelta64(8, 'h').item():%a, %d %b %Y %X} GMT"

    records = [
        {
            "doneChargingTime": gmt(arrival.replace(minute=59)),
            "connectionTime": gmt(arrival),
            "disconnectTime": gmt(departure),
            "kWhDelivered": kwh,
            "stationID": owner,
            "timezone": "America/Los_Angeles",
            "userID": "0007" if kwh > 20 else None,
            "userInputs": [
                {"WhPerMile": 250, "kWhRequested": 9, "requestedDeparture": gmt(arrival)}
            ],
        }
        for owner, arrival, departure, kwh in STAYS
    ]
    text = json.dumps({"_meta": {"site": "caltech"}, "_items": records})
    assert stays(read(text, name="acn.json")) == STAYS
    assert read(text, "UTC", name="acn.json").arrival[0] == np.datetime64("2020-01-14T02:28")


def test_a_workbook_with_dates_and_times_apart():
    book, saved = openpyxl.Workbook(), BytesIO()
    book.active.append(["User", "Start date", "Start time", "End date", "End time", "Total kWh"])
    for owner, *ends, kwh in STAYS:
        parts = [part for end in ends for part in (datetime.combine(end, time()), end.time())]
        book.active.append([owner, *parts, kwh])
    book.save(saved)
    found = read(saved.getvalue(), name="log.xlsx")
    assert stays(found) == STAYS
    assert found.notes["arrival"] == "Start date, Start time, as a guess"


def test_options_name_the_columns_and_select_the_rows():
    row = "{site};{{v}};{{a:%F}};{{a:%X}};{{d}};{{wh}}"
    text = log("Ort;Wer;Tag;Uhr;Weg;Menge", row.format(site="N")) + log("", row.format(site="S"))
    columns = {"vehicle": "wer", "arrival": "Tag, Uhr", "departure": "Weg", "energy": "Menge"}
    found = read(text, columns=columns, where={"Ort": "S"}, unit="Wh")
    assert (stays(found), found.dropped) == (STAYS, {})
    assert found.notes["arrival"] == "Tag, Uhr"


def test_a_named_time_of_day_finds_its_own_date():
    long_stay = [("a", datetime(2020, 1, 13, 8), datetime(2020, 1, 16, 9), 5.0), *STAYS]
    assert stays(read(log(*LOGS["DfT"], long_stay), columns={"departure": "EndTime"})) == long_stay


def test_bad_rows_are_counted_once_each_and_give_no_warning():
    bad = {
        "c,2020-03-01 10:00,NA,5": "with no departure",
        "c,2020-03-02 10:00,0000-00-00 00:00:00,": "with no departure",
        "c,2020-02-30 10:00,2020-03-01 12:00,5": "with no arrival",
        "Total,,,72.5": "with no arrival",
        "c,2020-03-03 10:00,2020-03-03 12:00,": "with no energy",
        "c,2020-03-04 10:00,2020-03-04 12:00,error 7": "with no energy",
        "#N/A,2020-03-05 10:00,2020-03-05 12:00,5": "with no vehicle",
        "c,2020-03-06 10:00,2020-03-06 12:00,-1": "with negative energy",
        "c,2020-03-07 10:00,2020-03-07 10:00,5": "with a departure not after the arrival",
        "b,2020-01-13 18:28,2020-01-14 07:05,24.250": "listed twice",
    }
    found = read(log(*PLAIN) + "\n".join(bad) + "\n")
    assert (stays(found), found.vehicles, found.warnings) == (STAYS, ("b", "a"), [])
    assert found.dropped == {reason: [*bad.values()].count(reason) for reason in bad.values()}


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("stamp", ["%F %X", "%a %d %b %Y %X"])
def test_a_bad_row_near_the_top_is_not_taken_for_the_header(place, stamp):
    header, *rows = log(PLAIN[0], f"{{v}},{{a:{stamp}}},{{d:{stamp}}},{{e}}").splitlines()
    rows.insert(place, f"c,{datetime(2020, 1, 1, 9):{stamp}},NA,5")
    found = read("\n".join([header, *rows, ""]))
    assert (stays(found), found.dropped) == (STAYS, {"with no departure": 1})


def test_sessions_that_overlap_or_take_nothing_are_kept():
    odd = [*STAYS, ("#7", *STAYS[0][1:3], 0.0), (*STAYS[0][:3], 3.0)]
    assert stays(read(log(*PLAIN, odd))) == odd


def test_both_ends_share_one_date_order():
    text = (
        f"{PLAIN[0]}\na,01/02/2020 18:00,13/02/2020 07:00,5\nb,03/09/2020 8:00,04/09/2020 9:00,6\n"
    )
    assert read(text).arrival.astype(str).tolist() == ["2020-02-01T18:00:00", "2020-09-03T08:00:00"]
    doubtful = text.replace("13/02", "02/02")
    with pytest.raises(InputError, match="date_order"):
        read(doubtful)
    assert str(read(doubtful, date_order="month-first").arrival[0]) == "2020-01-02T18:00:00"


@pytest.mark.parametrize(
    ("header", "unit", "kwh"),
    [("energy", None, 24.25), ("Energy (MWh)", None, 24_250), ("energy", "MWh", 24_250)],
)
def test_the_unit_is_the_options_or_the_headers_or_kwh(header, unit, kwh):
    assert read(log(f"car,start,end,{header}", PLAIN[1]), unit=unit).energy_kwh[0] == kwh


def seasons(winter="", summer="", header=PLAIN[0], rest=("", "")):
    """A stay in January, and one over the night in March on which Europe's clocks go forward."""
    return (
        f"{header}\na,2020-01-13 18:00{winter},2020-01-14 07:00{winter},5{rest[0]}\n"
        f"a,2020-03-28 18:00{winter},2020-03-29 07:00{summer},6{rest[1]}\n"
    )


@pytest.mark.parametrize(
    ("text", "own_zone", "run_zone", "hours", "clock"),
    [
        (seasons(), None, None, [18, 7], "as written"),
        (seasons(), "Europe/Oslo", None, [18, 6], "UTC+01:00"),
        (seasons(), "Europe/Oslo", "Europe/London", [17, 5], "UTC+00:00"),
        (seasons(), "+01:00", "Europe/Oslo", [18, 7], "UTC+01:00"),
        (seasons("+01:00", "+02:00"), None, None, [18, 6], "UTC+01:00"),
        (seasons("+01:00", "+02:00"), "Asia/Tokyo", "UTC", [17, 5], "UTC+00:00"),
        (seasons(" CET", " CEST"), None, None, [18, 6], "UTC+01:00"),
        (seasons("Z", "Z"), None, "Europe/Oslo", [19, 8], "UTC+01:00"),
        (seasons(header="car,UTCStart,UTCStop,kWh"), None, "Europe/Oslo", [19, 8], "UTC+01:00"),
        (
            seasons(header=f"{PLAIN[0]},Start Time Zone", rest=(",PST", ",PDT")),
            *(None, "America/Denver", [18, 7], "UTC-07:00"),
        ),
    ],
)
def test_times_are_moved_to_standard_time(text, own_zone, run_zone, hours, clock):
    found = read(text, run_zone, timezone=own_zone)
    assert [found.arrival[1].item().hour, found.departure[1].item().hour] == hours
    assert (found.notes["clock"], found.warnings) == (clock, [])


def test_summer_times_with_no_zone_stand_with_a_warning():
    found = read(seasons(), "Europe/Oslo")
    assert found.departure[1].item().hour == 7
    assert ['timezone = "Europe/Oslo"' in warning for warning in found.warnings] == [True]
    assert read(log(*PLAIN), "Europe/Oslo").warnings == []


def test_a_log_with_no_vehicles_is_one_vehicles_unless_its_sessions_overlap():
    layout = "start,end,kWh", "{a},{d},{e}"
    found = read(log(*layout, STAYS[1:]))
    assert (found.vehicles, found.vehicle.tolist()) == (("vehicle",), [0, 0, 0])
    with pytest.raises(InputError, match=r'overlap.* vehicle = "COLUMN"'):
        read(log(*layout))


HOURS = [("m", datetime(2020, 1, 1, h), datetime(2020, 1, 1, h + 1), h / 8) for h in range(23)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (log("time,load_kw", "{a},{e}", HOURS), {}, "session's arrival.*time, load_kw"),
        (log("Consumption (kWh),Start,End", "{e},{a},{d}", HOURS), {}, "like a meter's"),
        (log("user,from,to,kWh", "{v},{a},{a:%F %H}:59,{e}", HOURS), {}, "like a meter's"),
        (log("car,start,duration,kWh", "{v},{a},2:30,{e}"), {}, "session's departure"),
        (log("car,start,end,kWh", "{v},{a:%F},{d:%F},{e}"), {}, "session's arrival"),
        (log("car,start,end,Grid kWh,Solar kWh", "{v},{a},{d},{e},1"), {}, 'energy = "COLUMN"'),
        (log("car,start,end,energy", "{v},{a},{d},{wh}"), {}, "not to be in kWh"),
        (log("car,start,end,Energy (kW)", PLAIN[1]), {}, "not to be in kWh"),
        (log(*PLAIN), {"unit": "Wh"}, "contradicts"),
        (log(*PLAIN), {"columns": {"vehicle": "vehicel"}}, "Did you mean 'vehicle'"),
        (log(PLAIN[0], "{v},{d},{a},{e}"), {}, "only sessions with a departure not after"),
    ],
)
def test_a_file_that_is_not_plainly_sessions_gets_one_error(text, options, message):
    with pytest.raises(InputError, match=rf"^log\.csv: .*{message}"):
        read(text, **options)


@needs_public_files
@pytest.mark.parametrize(
    ("name", "counts", "first"),
    [
        (
            "data/norway_charging_sessions.csv",
            (267, 35_339, {"with no departure": 38}),
            ("ASK_Plass15", datetime(2019, 11, 28, 19, 8), datetime(2019, 11, 29, 8, 20), 19.96),
        ),
        (
            "reference/dated/vehicles-2020.csv",
            (60, 9980, {}),
            ("car01", datetime(2020, 1, 2, 18, 28), datetime(2020, 1, 3, 9, 51), 24.2),
        ),
    ],
)
def test_the_public_logs_need_no_options(name, counts, first):
    found = read((SHARED / name).read_bytes())
    assert (len(found.vehicles), len(found.vehicle), found.dropped) == counts
    assert (stays(found)[0], found.warnings) == (first, [])
