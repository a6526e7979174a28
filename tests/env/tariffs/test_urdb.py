"""Reading URDB records. Their bills are tested in `billing`."""

import copy
import json

import pandas as pd
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from prosumer_env import InputError, bill, load_scenario
from prosumer_env.billing.job import Billing, read_meter, read_tariff
from prosumer_env.tariffs.urdb import fields_of

SUMMER_EVENINGS = [
    [int(month > 5 and 16 <= hour < 20) for hour in range(24)] for month in range(12)
]
RECORD = {
    "energyratestructure": [
        [{"rate": 0.1, "adj": 0.01, "max": 300, "unit": "kWh"}, {"rate": 0.2, "sell": 0.05}],
        [{"rate": 0.4}],
    ],
    "energyweekdayschedule": SUMMER_EVENINGS,
    "energyweekendschedule": [[0] * 24] * 12,
    "flatdemandstructure": [[{"max": 1}, {"rate": 5}]],
    "flatdemandmonths": [0] * 12,
    "fixedchargefirstmeter": 10,
}
NET_KW = pd.Series(1.5, pd.date_range("2025-06-25", "2025-07-04 23:00", freq="h"))


@pytest.mark.parametrize("wrapped", [RECORD, {"items": [RECORD]}, [RECORD]])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_record_reads_as_downloaded_and_toml_can_say_the_same(wrapped, encoding, tmp_path):
    (tmp_path / "rate.json").write_text(json.dumps(wrapped), encoding)
    (tmp_path / "rate.toml").write_text(tomli_w.dumps(fields_of(RECORD, "")))
    from_record = bill(NET_KW, tmp_path / "rate.json")
    assert list(from_record.demand) == pytest.approx([2.5 * 6 / 30, 2.5 * 4 / 31])
    pd.testing.assert_frame_equal(from_record, bill(NET_KW, tmp_path / "rate.toml"))


def test_old_keys_count_and_a_misspelt_one_is_named():
    old = {key: value for key, value in RECORD.items() if key != "fixedchargefirstmeter"}
    sums = {"fixedmonthlycharge": 7, "minmonthlycharge": 8, "annualmincharge": 9}
    found = fields_of(old | sums, "")
    assert [found[key] for key in ("monthly_charge", "monthly_minimum", "yearly_minimum")] == [
        7,
        8,
        9,
    ]
    with pytest.warns(UserWarning, match="If it means 'minmonthlycharge'"):
        assert fields_of(old | {"minmonthlycharge'": 50}, "")["monthly_minimum"] == 0


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("demandratchetpercentage", [0] * 11 + [0.8]),
        ("lookbackpercent", 0.5),
        ("coincidentratestructure", [[{"rate": 3}]]),
        ("fueladjustmentsmonthly", [0.01] * 12),
        ("demandreactivepowercharge", 0.3),
        ("dgrules", "Buy All Sell All"),
        ("demandreactpwrcharge", 0.3),
        ("flatdemandunit", "kVA"),
        ("flatdemandunits", "hp"),
        ("flatdemandstructure", [[{"rate": 5, "unit": "kVA"}]]),
        ("fixedchargeunits", "$/week"),
        ("fixedchargefirstmeter", "ten"),
        ("mincharge", float("nan")),
        ("flatdemandmonths", [1] * 12),
        ("energyweekendschedule", None),
        ("energyweekendschedule", [[0] * 23] * 12),
        ("energyweekdayschedule", [[0.5] * 24] * 12),
        ("energyratestructure", None),
        ("energyratestructure", [[{"rate": 0.1}, {"rate": 0.2}], [{"rate": 0.4}]]),
        ("energyratestructure", [[{"rate": 1, "max": 9, "unit": "kWh/kW"}, {"rate": 2}]] * 2),
        ("energyratestructure", [[{"rtae": 0.1}]] * 2),
        ("items", [RECORD, RECORD]),
    ],
)
def test_a_fault_or_what_is_not_modelled_is_refused_by_its_key(key, value):
    with pytest.raises(InputError, match=f"^rate.json: {key}"):
        fields_of(RECORD | {key: value}, "rate.json")


def test_what_is_not_modelled_may_be_zero():
    zeros = {
        "demandratchetpercentage": [0] * 12,
        "coincidentratestructure": [[{"max": 5, "rate": 0}]],
    }
    assert fields_of(RECORD | zeros, "") == fields_of(RECORD, "")


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_damage_ends_in_a_bill_or_in_one_error(data):
    record = place = copy.deepcopy(RECORD)
    key = data.draw(st.sampled_from(list(place)))
    while isinstance(place[key], list | dict) and data.draw(st.integers(0, 4)):
        place = place[key]
        key = data.draw(
            st.sampled_from(list(place) if isinstance(place, dict) else range(len(place)))
        )
    place[key] = data.draw(JSON)
    try:
        found = Billing(METER, read_tariff(record)).table(NET_KW.to_numpy())
        is_sound = found.notna().all(axis=None)
    except InputError as error:
        is_sound = any(name in str(error) for name in RECORD)
    assert is_sound


METER = read_meter(NET_KW)


def test_a_scenario_takes_a_record_and_says_if_it_cannot_know_the_clock(tmp_path):
    (tmp_path / "rate.json").write_text(json.dumps(RECORD))
    changes = {"tariffs.own.urdb": str(tmp_path / "rate.json"), "population.homes.tariff": "own"}
    changes |= {"start": "2020-07-01", "days": 1}
    with pytest.warns(UserWarning, match="no summer time. Set timezone"):
        standard = load_scenario("ieee14-homes", changes)
    local = load_scenario(standard, {"timezone": "America/Los_Angeles"})
    assert [each.priced_tariffs["own"].buy.fixed.argmax() for each in (standard, local)] == [16, 15]
    before = local.fingerprint()
    (tmp_path / "rate.json").write_text(json.dumps(RECORD | {"mincharge": 5}))
    (tmp_path / "saved.toml").write_text(local.to_toml())
    assert load_scenario(tmp_path / "saved.toml").fingerprint() != before
