"""The field that names a file of charging sessions."""

import pickle

import pytest
from pydantic import ValidationError

from prosumer_env.errors import InputError
from prosumer_env.scenarios.sessions import SessionsFile


@pytest.fixture
def field(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        "who,arrival,departure,energy\n"
        "a,2020-07-01 18:00,2020-07-02 07:00,0.5\n"
        "b,2020-07-02 18:00,2020-07-03 07:00,0.25\n"
        "b,2020-07-03 18:00,,0.25\n"
    )
    return lambda **options: SessionsFile(file=str(path), **options)


def test_its_options_reach_the_reader(field):
    found = field(vehicle="who", unit="MWh", timezone="Europe/Oslo").read("UTC")
    assert (found.vehicles, found.energy_kwh.tolist()) == (("a", "b"), [500, 250])
    assert str(found.arrival[0]) == "2020-07-01T16:00:00"
    assert found.dropped == {"with no departure": 1}


def test_it_is_read_and_warns_once_for_the_same_options(field):
    first = field()
    with pytest.warns(UserWarning, match=r"^log\.csv: .*standard time") as caught:
        found = [each.read("Europe/Oslo") for each in (first, first, field())]
    assert len(caught) == 1
    assert found[0] is found[1] is found[2]
    assert first.read(None) is not found[0]
    assert field(vehicle="who").read(None).vehicles != first.read(None).vehicles


def test_it_needs_no_disk_once_read(field):
    sessions = field()
    kwh = sessions.read(None).energy_kwh.tolist()
    sessions.file.path.unlink()
    assert pickle.loads(pickle.dumps(sessions)).read("UTC").energy_kwh.tolist() == kwh


@pytest.mark.parametrize("option", [{"stamps": "end"}, {"repeat": True}, {"values": "counter"}])
def test_the_options_of_a_series_are_refused(field, option):
    with pytest.raises(InputError, match=f"{next(iter(option))} has no meaning for sessions"):
        field(**option).read(None)


def test_a_unit_of_power_is_refused(field):
    with pytest.raises(ValidationError, match="'kWh', 'Wh' or 'MWh'"):
        field(unit="kW")
