"""A Green Button file gives its electricity, in its own unit and on its own clock."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from env.series.layouts import make_truth
from prosumer_env.errors import InputError
from prosumer_env.scenarios.files import HomesFile, PowerFile
from prosumer_env.series import read_series

pytestmark = pytest.mark.filterwarnings("ignore:.*as the header says")
TRUTH = make_truth("2024-07-09", 1, 30, "America/New_York")
NET_KW = np.round(2 * np.cos(np.arange(48) / 7.5), 3)
IMPORTS, EXPORTS = 500 * NET_KW.clip(0), 500 * (-NET_KW).clip(0)  # in Wh
EASTERN = {
    "tzOffset": -18000,
    "dstOffset": 3600,
    "dstStartRule": "360E2000",
    "dstEndRule": "B40E2000",
}


def tags(**fields):
    return "".join(f"<{tag}>{text}</{tag}>" for tag, text in fields.items() if text is not None)


def entry(own, content, *related):
    links = "".join(f'<link rel="related" href="{href}"/>' for href in related)
    return f'<entry><link rel="self" href="{own}"/>{links}<content>{content}</content></entry>'


def block(values, truth=TRUTH, *, zoned=False, **about):
    """A value of None has no reading, and one of "" has an empty one."""
    readings = (
        tags(
            timePeriod=tags(
                duration=int(truth.step.total_seconds()),
                start=int(start.timestamp()),
                timezone=f"{start:%z}" if zoned else None,
            ),
            value=value,
        )
        for start, value in zip(truth.starts, values, strict=True)
        if value is not None
    )
    inner = "".join(tags(IntervalReading=reading) for reading in readings)
    return tags(IntervalBlock=tags(interval=tags(**about)) + inner)


def channel(blocks, point=1, service=0, **kind):
    return blocks if isinstance(blocks, str) else block(blocks), point, service, {"uom": 72} | kind


def feed(*channels, clock=EASTERN):
    entries = [entry("Local/1", tags(LocalTimeParameters=tags(**clock)))] if clock else []
    for point, service in dict.fromkeys(each[1:3] for each in channels):
        category = tags(UsagePoint=tags(ServiceCategory=tags(kind=service)))
        entries.append(entry(f"Point/{point}", category, f"Point/{point}/Meter"))
    for number, (blocks, point, _, kind) in enumerate(channels):
        meter = f"Point/{point}/Meter/{number}"
        entries += [
            entry(f"{meter}/Block/1", blocks),
            entry(meter, "<MeterReading/>", f"{meter}/Block", f"Type/{number}"),
            entry(f"Type/{number}", tags(ReadingType=tags(**kind))),
        ]
    return tags(feed="".join(entries))


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "meter.xml").write_text(text)
        return path

    return save


@pytest.fixture
def meter(saved):
    """Reads a feed as a meter's power, and returns it with all warnings but the unit's."""

    def read(text, **options):
        with warnings.catch_warnings(action="ignore"):
            series = PowerFile(file=saved(text), **options).series
        return series.values, " ".join(w for w in series.warnings if "header says" not in w)

    return read


DELIVERED, RECEIVED = channel(IMPORTS, flowDirection=1), channel(EXPORTS, flowDirection=19)
OTHERS = {
    "gas in therms": channel(IMPORTS + 7, 2, 1, uom=169, commodity=7),
    "gas in Wh, by its commodity": channel(IMPORTS + 7, commodity=7),
    "gas in Wh, by its service": channel(IMPORTS + 7, 2, 1),
    "water": channel(IMPORTS + 7, 2, 2, uom=128),
    "reactive energy": channel(IMPORTS + 7, uom=73, commodity=1),
    "peak demand": channel(3 * IMPORTS, uom=38),
    "the register": channel(IMPORTS.cumsum(), accumulationBehaviour=1),
    "a daily total": channel(block([9000], make_truth("2024-07-09", 1, 1440))),
}


@pytest.mark.parametrize("column", [None, "delivered"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("other", OTHERS)
def test_electricity_is_read_whatever_stands_beside_it(meter, other, order, column):
    values, warned = meter(feed(*[OTHERS[other], DELIVERED][::order]), column=column)
    assert_allclose(values, NET_KW.clip(0))
    assert not warned


@pytest.mark.parametrize("other", [*OTHERS][:5])
def test_another_quantity_is_no_meters_power_but_has_a_profile(meter, saved, other):
    with pytest.raises(InputError, match="no record of electricity"):
        meter(feed(OTHERS[other]))
    assert_allclose(read_series(saved(feed(OTHERS[other])), None).values, IMPORTS + 7)


def test_a_channel_keeps_the_name_that_it_had_among_all(meter, saved):
    text = feed(OTHERS["gas in therms"], DELIVERED)
    assert_allclose(meter(text, column="delivered 2")[0], NET_KW.clip(0))
    assert_allclose(read_series(saved(text), "delivered (therms)").values, IMPORTS + 7)
    with pytest.raises(InputError, match="no record of electricity"):
        meter(text, column="delivered (therms)")


TWO_WAY = {
    "imports first": [DELIVERED, RECEIVED],
    "exports first": [RECEIVED, DELIVERED],
    "negative exports": [DELIVERED, channel(-EXPORTS, flowDirection=19)],
    "other multipliers": [
        DELIVERED,
        channel(1000 * EXPORTS, flowDirection=19, powerOfTenMultiplier=-3),
    ],
    "with gas": [OTHERS["gas in therms"], RECEIVED, DELIVERED],
    "with its own net": [DELIVERED, RECEIVED, channel(500 * NET_KW, flowDirection=4)],
    "with a total": [channel(IMPORTS + EXPORTS, flowDirection=20), DELIVERED, RECEIVED],
}


@pytest.mark.parametrize("column", [None, "net", ["delivered", "received"]])
@pytest.mark.parametrize("kind", TWO_WAY)
def test_a_two_way_meter_gives_imports_less_exports(meter, kind, column):
    values, warned = meter(feed(*TWO_WAY[kind]), column=column)
    assert_allclose(values, NET_KW, atol=1e-12)
    assert "subtracted" in warned if isinstance(column, list) else not warned


def test_one_direction_alone_is_pointed_out(meter):
    values, warned = meter(feed(DELIVERED, RECEIVED), column="delivered")
    assert_allclose(values, NET_KW.clip(0))
    assert "'delivered (Wh)' is not the meter's" in warned
    daily = channel(block([9000], make_truth("2024-07-09", 1, 1440)), flowDirection=19)
    assert "'delivered (Wh)' is not the meter's" in meter(feed(DELIVERED, daily))[1]
    assert "'received (Wh)' is not the meter's" in meter(feed(RECEIVED))[1]
    assert "'total (Wh)' is not the meter's" in meter(feed(channel(IMPORTS, flowDirection=20)))[1]
    assert not meter(feed(DELIVERED, RECEIVED), column="received")[1]


def test_a_direction_with_no_reading_is_idle_and_a_blank_one_is_a_gap(meter):
    by_day = channel([value or None for value in EXPORTS], flowDirection=19)
    values, warned = meter(feed(DELIVERED, by_day))
    assert_allclose(values, NET_KW)
    assert f"no reading at {(EXPORTS == 0).sum()} times" in warned
    values, warned = meter(feed(channel([IMPORTS[0], "", *IMPORTS[2:]]), RECEIVED))
    assert values[1] == pytest.approx(NET_KW[[0, 2]].mean())
    assert "Filled 1 missing" in warned


def test_both_directions_in_one_step_offset_each_other(meter):
    values, warned = meter(feed(channel(IMPORTS + 5), channel(EXPORTS + 5, flowDirection=19)))
    assert_allclose(values, NET_KW, atol=1e-12)
    assert "In 48 steps" in warned


def test_two_values_for_one_time_still_clash_in_a_net(meter):
    with pytest.raises(InputError, match="different values"):
        meter(feed(channel(block(IMPORTS) + block(IMPORTS + 1)), RECEIVED))


def test_each_usage_point_is_netted_by_itself(meter, saved):
    second = channel(2 * IMPORTS, 2), channel(2 * EXPORTS, 2, flowDirection=19)
    text = feed(DELIVERED, second[1], second[0], RECEIVED)
    with pytest.raises(InputError, match=r"'net \(Wh\)', 'net 2 \(Wh\)'"):
        meter(text)
    homes = HomesFile(file=saved(text)).read()
    assert_allclose([home.values for home in homes.values()], [NET_KW, 2 * NET_KW])
    with pytest.raises(InputError, match="several columns"):
        meter(feed(DELIVERED, second[1]))


@pytest.mark.parametrize(
    ("about", "factor"),
    [
        ({"unitOfMeasure": "kWH", "serviceType": "ELECTRIC"}, 1e-3),
        ({"unitOfMeasure": "WH"}, 1),
        ({"unitOfMeasure": "KILOWATT_HOURS"}, 1e-3),
        ({"unitOfMeasure": "kW"}, 2e-3),
        ({"uom": 72, "powerOfTenMultiplier": -1}, 10),
    ],
)
def test_a_unit_in_the_block_is_used(meter, about, factor):
    gas = block(IMPORTS + 7, unitOfMeasure="THERMS", serviceType="GAS")
    values, warned = meter(entry("1", gas + block(factor * IMPORTS, **about)))
    assert_allclose(values, NET_KW.clip(0))
    assert not warned


def test_a_unit_in_the_block_must_agree_with_the_reading_type(meter):
    in_kwh = block(IMPORTS / 1000, unitOfMeasure="kWh")
    for kind in {"powerOfTenMultiplier": 3}, {"uom": None}:
        assert_allclose(meter(feed(channel(in_kwh, **kind)))[0], NET_KW.clip(0))
    with pytest.raises(InputError, match=r"its block says kWh.*--unit"):
        meter(feed(channel(in_kwh)))
    assert_allclose(meter(feed(channel(in_kwh)), unit="kWh")[0], NET_KW.clip(0))


def test_a_file_with_no_unit_asks_for_one(meter):
    text = entry("1", block(IMPORTS))
    assert "--unit Wh" in meter(text)[1]
    values, warned = meter(text, unit="Wh")
    assert_allclose(values, NET_KW.clip(0))
    assert not warned


@pytest.mark.parametrize(
    "broken",
    [
        {"dstStartRule": "360E", "dstEndRule": "B40E"},
        {"dstStartRule": None, "dstEndRule": None},
        {"dstStartRule": "00000000", "dstEndRule": "00000000"},
        {"dstStartRule": "B40E2000"},
        {"dstStartRule": "B40E2000", "dstEndRule": "360E2000"},
        {"dstStartRule": "FFFFFFFF"},
        {"dstStartRule": "second Sunday"},
        {"dstStartRule": "21F02000"},
        {"dstOffset": 60},
        {"dstOffset": -3600},
        {"dstOffset": None},
    ],
    ids=str,
)
def test_broken_rules_for_summer_time_ask_for_the_zone_and_follow_it(saved, broken):
    path = saved(feed(DELIVERED, clock=EASTERN | broken))
    series = read_series(path, None)
    assert series.utc_offset_minutes == -300
    assert "--timezone" in series.warnings[0]
    series = read_series(path, None, timezone="America/New_York")
    assert (series.utc_offset_minutes, series.clock_minutes[0], series.warnings) == (-240, 0, ())


@pytest.mark.parametrize("clock", [None, EASTERN | {"dstStartRule": "360E"}])
def test_offsets_on_the_readings_give_the_clock(saved, clock):
    truth = make_truth("2023-11-04", 3, 60, "America/New_York")
    path = saved(feed(channel(block(truth.values, truth, zoned=True)), clock=clock))
    series = read_series(path, None)
    assert (series.clock_minutes % 1440).tolist() == [60 * start.hour for start in truth.starts]
    assert not series.warnings


def test_with_no_clock_the_stamps_are_in_utc_or_in_the_zone_that_is_given(saved):
    path = saved(feed(DELIVERED, clock=None))
    assert read_series(path, None).clock_minutes[0] == 240
    assert read_series(path, None, timezone="America/New_York").clock_minutes[0] == 0
