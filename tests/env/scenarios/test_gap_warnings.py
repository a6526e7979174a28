"""A run warns of the gaps in the days that it plays, and of no others."""

import warnings

import numpy as np
import pandas as pd
import pytest

from prosumer_env import load_scenario

PLACES = {
    "grid.load.profile": lambda frame: frame,
    "grid.load.buses": lambda frame: frame,
    "grid.wind.0.profile": lambda frame: {"file": frame.fillna(1) + 0.1, "forecast": frame},
    "population.0": lambda frame: {"name": "h", "agents": 1, "homes": {"load": frame}},
}


def holed(*gaps, step="h", zone=None):
    index = pd.date_range("2022-12-01", "2023-01-20", freq=step, inclusive="left", tz=zone)
    frame = pd.DataFrame({"3": 2 + np.sin(np.arange(len(index)))}, index)
    for first, last in gaps:
        frame[first:last] = np.nan
    return frame


def gap_warnings(changes, name="ieee14"):
    with warnings.catch_warnings(record=True, action="always") as caught:
        load_scenario(name, changes)
    return [str(each.message) for each in caught if "Filled" in str(each.message)]


OLD, NEW = ("2022-12-05 01:00", "2022-12-05 09:00"), ("2023-01-11 04:00", "2023-01-11 05:00")
RUN = {"start": "2023-01-10", "days": 2}


@pytest.mark.parametrize("key", PLACES)
def test_only_the_runs_gaps_are_counted_and_cited(key):
    assert gap_warnings(RUN | {key: PLACES[key](holed(OLD))}) == []
    (warning,) = gap_warnings(RUN | {key: PLACES[key](holed(OLD, NEW))})
    assert "Filled 2 missing values in the run's days, from 2023-01-11 04:00 on." in warning
    (warning,) = gap_warnings(RUN | {key: PLACES[key](holed(NEW))})
    assert "2 missing values in 1 gap. The longest gap is 2 h from 2023-01-11 04:00" in warning


def test_a_file_of_prices_too():
    tariff = {
        "tariffs.spot.buy": {"price": {"file": 50 * holed(OLD, NEW)}},
        "population.0.tariff": "spot",
    }
    (warning,) = gap_warnings(RUN | tariff)
    assert "from 2023-01-11" in warning


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize(
    ("time", "is_played"),
    [("10 07:00", False), ("10 08:00", True), ("12 07:00", True), ("12 08:00", False)],
)
def test_the_runs_days_are_those_of_its_zone(step, time, is_played):
    frame = holed([f"2023-01-{time}"] * 2, step=step, zone="UTC")
    assert len(gap_warnings(RUN | {"timezone": "-08:00", "grid.load.profile": frame})) == is_played


def test_a_mean_day_of_the_whole_file_uses_every_gap():
    for name, key in ("ieee14", "grid.load.profile"), ("gb-storage", "market.demand"):
        (warning,) = gap_warnings({"days": 2, key: holed(OLD, NEW)}, name)
        assert "11 missing values in 2 gaps. The longest gap is 9 h from 2022-12-05" in warning
