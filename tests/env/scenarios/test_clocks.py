"""The clock of the studies that take each file's mean day."""

import warnings

import numpy as np
import pandas as pd
import pytest

from prosumer_env import load_scenario
from prosumer_env.jobs import open_study

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAY = 1 + 0.2 * np.sin(np.arange(24) * np.pi / 12) + 0.1 * (np.arange(24) == 18)
FRIDGES = {"step_s": 300}
PLACES = {
    "vehicles' load": ("ev-ieee14", {"grid.load.scale": 1}, "grid.load.profile", 1),
    "vehicles' buses": ("ev-ieee14", {}, "grid.load.buses", 100),
    "vehicles' wind": ("ev-ieee14", {}, "grid.wind.0.profile", 1),
    "vehicles' homes": ("ev-ieee14", {}, "population.consumers.load.profile", 1),
    "storage": ("gb-storage", {"step_hours": 1}, "market.demand", 30_000),
    "thermostats' demand": ("gb-fridges", FRIDGES, "market.demand", 30_000),
    "thermostats' plant": ("gb-fridges", FRIDGES, "market.technology.0.availability", 0.7),
}


def days(zone, size=1, first="2024-01-08"):
    index = pd.date_range(first, periods=72, freq="h", tz=zone)
    return pd.DataFrame({"3": size * np.tile(DAY, 3)}, index)


def played(place, frame, **changes):
    name, fixed, key, size = PLACES[place]
    study = open_study(load_scenario(name, fixed | {key: size * frame} | changes))
    if name == "gb-fridges":
        return study.baseline.prices
    return study.demand_mw if name == "gb-storage" else study.market.base_prices


@pytest.mark.parametrize("place", PLACES)
def test_a_file_in_utc_is_moved_to_the_scenarios_zone_or_else_warned_of(place):
    in_utc, expected = days("America/Los_Angeles").tz_convert("UTC"), played(place, days(None))
    assert played(place, in_utc, timezone="America/Los_Angeles") == pytest.approx(expected)
    with pytest.warns(UserWarning, match="in UTC.*timezone"):
        assert played(place, in_utc) != pytest.approx(expected)
    assert played(place, days("UTC"), timezone="UTC") == pytest.approx(expected)


def test_summer_time_and_half_hours_are_taken_off():
    summer = days("Europe/Berlin", first="2024-07-01")
    assert played("storage", summer, timezone="Europe/Berlin")[:, 0] == pytest.approx(
        30_000 * np.roll(DAY, -1)
    )
    assert played("storage", days("UTC"), timezone="Asia/Kolkata")[:, 0] == pytest.approx(
        15_000 * (np.roll(DAY, 5) + np.roll(DAY, 6))
    )
    with pytest.warns(UserWarning, match="read as standard time"):
        played("storage", summer.tz_localize(None), timezone="Europe/Berlin")


def test_files_on_different_clocks_are_warned_of_until_a_zone_joins_them():
    files = {"grid.load.profile": days("Europe/Berlin"), "grid.wind.0.profile": days("EET")}
    with pytest.warns(UserWarning, match="on another clock than other files"):
        load_scenario("ev-ieee14", files)
    with warnings.catch_warnings(record=True, action="always") as caught:
        load_scenario("ev-ieee14", files | {"timezone": "Europe/Berlin"})
    assert not caught
