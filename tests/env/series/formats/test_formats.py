"""JSON, Parquet, gzip and Green Button feed the one reader, within its limits."""

import gzip
import json
import random
import sys
from datetime import timedelta
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pyarrow import parquet

from env.series.formats.test_bad_files import assert_result_or_refusal, mutate
from env.series.layouts import as_text, make_truth
from prosumer_env.errors import InputError
from prosumer_env.scenarios.files import PowerFile, PriceFile
from prosumer_env.series import read_series
from prosumer_env.series.formats import sheet

TRUTH = make_truth("2023-11-04", 3, 60, "America/Los_Angeles")
PAIRS = [(t.isoformat(), v) for t, v in zip(TRUTH.starts, TRUTH.values.tolist(), strict=True)]
RECORDS = [{"time": t, "Load": v} for t, v in PAIRS]
FRAME = pd.DataFrame({"Load": TRUTH.values}, pd.DatetimeIndex(TRUTH.starts))


def in_parquet(table, **options):
    parquet.write_table(table, file := BytesIO(), **options)
    return file.getvalue()


def green_button(truth, flows=(1,), rules=("360E2000", "B40E2000"), offset=-8):
    """Each direction's values are the truth times its code, in hundredths of a Wh."""

    def entry(own, related, content):
        links = "".join(f'<link rel="related" href="{href}"/>' for href in related)
        return (
            f'<entry><link rel="self" href="{own}"/>{links}<content>{content}</content></entry>\n'
        )

    def espi(tag, **fields):
        inner = "".join(
            f"<espi:{k}>{v}</espi:{k}>" if k != "inner" else v for k, v in fields.items()
        )
        return f"<espi:{tag}>{inner}</espi:{tag}>\n"

    clock = espi(
        "LocalTimeParameters",
        dstEndRule=rules[1],
        dstOffset=3600,
        dstStartRule=rules[0],
        tzOffset=3600 * offset,
    )
    entries = [entry("/Local/1", [], clock)]
    for flow in flows:
        meter = f"/UsagePoint/1/MeterReading/{flow}"
        readings = "".join(
            espi(
                "IntervalReading",
                cost=7,
                inner=espi("timePeriod", duration=truth.step.seconds, start=int(t.timestamp())),
                value=round(100 * flow * v),
            )
            for t, v in zip(truth.starts, truth.values, strict=True)
        )
        kind = espi("ReadingType", flowDirection=flow, powerOfTenMultiplier=-2, uom=72)
        entries.insert(0, entry(f"/ReadingType/{flow}", [], kind))
        entries += [
            entry(meter, [f"{meter}/IntervalBlock", f"/ReadingType/{flow}"], espi("MeterReading")),
            entry(f"{meter}/IntervalBlock/1", [], espi("IntervalBlock", inner=readings)),
        ]
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi"'
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<feed {spaces}>{"".join(entries)}</feed>'.encode()
    )


DOCUMENTS = {
    "records": RECORDS,
    "under keys": {"links": [{"rel": "next", "n": 2}], "response": {"total": 73, "data": RECORDS}},
    "nested records": [{"period": {"from": t}, "reading": {"Load": str(v)}} for t, v in PAIRS],
    "a list of lists": [RECORDS[:30], RECORDS[30:]],
    "by day": {"days": [{"readings": RECORDS[:70]}, {"readings": RECORDS[70:]}]},
    "pairs": {"series": PAIRS},
    "columns": {"hourly": {"time": [t for t, _ in PAIRS], "Load": [v for _, v in PAIRS]}},
    "keyed by time": dict(PAIRS),
    "pandas' columns": {"Load": dict(PAIRS)},
    "pandas' split": {
        "columns": ["Load"],
        "index": [*dict(PAIRS)],
        "data": [[v] for _, v in PAIRS],
    },
}
FILES = {
    **{name: json.dumps(document, indent=1).encode() for name, document in DOCUMENTS.items()},
    "lines": "\n".join(map(json.dumps, RECORDS)).encode(),
    "UTF-16": json.dumps(RECORDS).encode("utf-16"),
    "csv.gz": gzip.compress(as_text([["time", "Load"], *PAIRS]).encode(), mtime=0),
    "json.gz": gzip.compress(json.dumps(RECORDS).encode(), mtime=0),
    "Parquet of pandas": in_parquet(pa.Table.from_pandas(FRAME)),
    "Parquet of text": in_parquet(pa.Table.from_pylist(RECORDS), row_group_size=30),
    "Parquet of prefixes": in_parquet(
        pa.Table.from_pylist(RECORDS),
        use_dictionary=False,
        column_encoding={"time": "DELTA_BYTE_ARRAY"},
    ),
    "Parquet of structs and lists": in_parquet(
        pa.Table.from_pylist([{"at": {"time": t}, "tags": [1, 2], "Load": v} for t, v in PAIRS])
    ),
    "Parquet of singles": in_parquet(pa.Table.from_pandas(FRAME.astype("float32"))),
    "Green Button": green_button(TRUTH),
}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (path := tmp_path / "download").write_bytes(data)
        return path

    return save


def assert_is(series, truth, factor=1):
    assert_allclose(series.values, factor * truth.values, rtol=1e-12)
    assert (series.clock_minutes % 1440).tolist() == [60 * t.hour + t.minute for t in truth.starts]


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_series(saved, name):
    series = read_series(saved(FILES[name]), None)
    assert_is(series, TRUTH)
    assert not series.warnings


def test_json_with_several_lists_asks_for_one(saved):
    path = saved(json.dumps({"today": RECORDS, "tomorrow": RECORDS[:24]}).encode())
    with pytest.raises(InputError, match="--sheet today"):
        read_series(path, "Load")
    assert_is(read_series(path, "Load", sheet="today"), TRUTH)


def test_json_gives_its_unit_beside_the_records(saved):
    path = saved(json.dumps({"unit": "ct/kWh", "prices": RECORDS}).encode())
    with pytest.warns(UserWarning, match="cents-per-kWh"):
        assert_is(PriceFile(file=path).series, TRUTH, 10)


def test_json_with_a_list_of_values_for_each_day(saved):
    days = TRUTH.values[:48].reshape(2, 24).tolist()
    records = [{"date": f"2024-01-{15 + day}", "kw": values} for day, values in enumerate(days)]
    assert_allclose(read_series(saved(json.dumps(records).encode()), None).whole_days(), days)


def test_a_null_is_a_gap(saved):
    records = [*RECORDS[:5], RECORDS[5] | {"Load": None}, *RECORDS[6:]]
    for data in json.dumps(records).encode(), in_parquet(pa.Table.from_pylist(records)):
        assert read_series(saved(data), None).values[5] == pytest.approx(
            TRUTH.values[[4, 6]].mean()
        )


def test_green_button_follows_its_links_to_each_direction(saved):
    truth = make_truth("2023-03-11", 3, 15, "America/Los_Angeles")
    path = saved(green_button(truth, flows=(1, 19)))
    assert_is(read_series(path, None), truth, 1 - 19)
    with pytest.warns(UserWarning, match="read as Wh"):
        assert_is(PowerFile(file=path, column="received").series, truth, 19 * 4 / 1000)


@pytest.mark.parametrize(
    ("zone", "day", "offset", "rules"),
    [
        ("Europe/Berlin", "2023-03-25", 1, ("3E0E2000", "AE0E3000")),
        ("Europe/Berlin", "2023-10-28", 1, ("3E0E2000", "AE0E3000")),
        ("Australia/Sydney", "2024-04-06", 10, ("A40E2000", "440E3000")),
        ("America/Phoenix", "2023-07-01", -7, ("FFFFFFFF", "FFFFFFFF")),
    ],
)
def test_green_buttons_rules_agree_with_the_zone_database(saved, zone, day, offset, rules):
    truth = make_truth(day, 3, 60, zone)
    series = read_series(saved(green_button(truth, rules=rules, offset=offset)), None)
    assert_is(series, truth)
    assert timedelta(minutes=series.utc_offset_minutes) == truth.starts[0].utcoffset()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b'<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>', "never expanded"),
        (b'<!DOCTYPE a [<!ENTITY b SYSTEM "other.txt">]><a>&b;</a>', "never expanded"),
        (b"<a>" * 100 + b"</a>" * 100, "nested deeper"),
        (b"<a><b>1</b></a>", "no Green Button"),
        (FILES["Green Button"][:-30], "cut short"),
        (FILES["Green Button"].replace(b">-2<", b">x<"), "missing or damaged"),
        (b"[" * 100 + b"]" * 100, "nested deeper"),
        (b'{"a":' * 100_000, "nested deeper"),
        (
            in_parquet(pa.Table.from_pylist([json.loads('{"a":' * 40 + "1" + "}" * 40)])),
            "nested deeper",
        ),
        (b'{"error": "Please sign in"}', "no list of records"),
        (FILES["records"][:-9], "cut short at line"),
        (FILES["csv.gz"][:-9], "cut short"),
        (FILES["Parquet of text"][:-9], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_refused(saved, data, message):
    with pytest.raises(InputError, match=f"download: .*{message}"):
        read_series(saved(data), None)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_CELLS"])
@pytest.mark.parametrize("name", ["records", "csv.gz", "Parquet of text", "Green Button"])
def test_each_format_is_held_to_the_limits(saved, monkeypatch, name, limit):
    monkeypatch.setattr(sheet, limit, 50)
    with pytest.raises(InputError, match="limit"):
        read_series(saved(FILES[name]), None)


def test_the_limit_on_size_holds_after_unpacking(saved, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_UNPACKED_BYTES", 100_000)
    texts = pa.table({"a": [f"{row}{' ' * 10_000}" for row in range(100)]})
    for data in gzip.compress(b"1\n" * 500_000), in_parquet(texts, compression="zstd"):
        assert len(data) < 100_000
        with pytest.raises(InputError, match="unpacks to more"):
            read_series(saved(data), None)


@pytest.mark.parametrize("is_registered", [True, False])
@pytest.mark.parametrize("name", [None, "period"])
@pytest.mark.parametrize("step", ["h", "15min", "1800s"])
def test_parquet_gives_the_starts_of_pandas_periods(saved, step, name, is_registered):
    # From one step after midnight to a midnight, plain stamps would be taken for ends.
    starts = pd.date_range("2024-03-01", "2024-03-03", freq=step)[1:]
    periods = pd.period_range(starts[0], periods=len(starts), freq=step, name=name)
    frame = pd.DataFrame({"Load": np.sin(np.arange(len(starts)))}, periods)
    path = saved(in_parquet(table := pa.Table.from_pandas(frame)))
    if not is_registered:
        pa.unregister_extension_type("pandas.period")
    try:
        series = read_series(path, None)
    finally:
        if not is_registered:
            pa.register_extension_type(table.schema.types[1])
    assert_allclose(series.values, frame.Load)
    assert series.notes["span"].startswith(f"{starts[0]:%F %R}")
    assert series.step_minutes == starts[0].hour * 60 + starts[0].minute


@pytest.mark.parametrize("step", ["D", "M"])
def test_parquet_with_long_periods_is_no_list_of_hours(saved, step):
    frame = pd.DataFrame(
        {"Load": TRUTH.values[:24]}, pd.period_range("2024", periods=24, freq=step)
    )
    with pytest.raises(InputError, match=r"gives days|not a known form of time"):
        read_series(saved(in_parquet(pa.Table.from_pandas(frame))), None)


def test_parquet_whose_footer_once_ended_the_process():
    assert_result_or_refusal(Path(__file__).parents[1] / "samples" / "damaged_footer.parquet", None)


def test_parquet_without_its_extra(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"Parquet needs the 'parquet' extra"):
        read_series(saved(FILES["Parquet of text"]), None)


def scramble(data, rng):
    changed = np.frombuffer(data, np.uint8).copy()
    for _ in range(rng.choice([1, 2, 5])):
        changed[rng.randrange(len(data))] = rng.choice([0, 1, 127, 255, rng.randrange(256)])
    return changed.tobytes()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_damaged_files_give_an_answer_or_a_refusal(saved, name):
    rng = random.Random(name)
    for _ in range(12):
        assert_result_or_refusal(saved(rng.choice([mutate, scramble])(FILES[name], rng)), None)
