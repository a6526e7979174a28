import ast
from datetime import date, timedelta

import numpy as np
import pytest

from prosumer_agents.calendar import Calendar
from support import ROOT


def test_dates_months_and_weekdays_agree_with_the_standard_library():
    calendar = Calendar(800, start=date(2023, 12, 30))
    days = [calendar.start + timedelta(day) for day in range(800)]
    assert calendar.dates().tolist() == days
    assert calendar.months().tolist() == [day.month for day in days]
    assert calendar.weekdays().tolist() == [day.weekday() for day in days]
    assert [calendar.date_of(step) for step in (0, 23, 24)] == [days[0], days[0], days[1]]


@pytest.mark.parametrize(("scored_days", "first"), [(2, 72), (5, 0), (9, 0), (None, 0)])
def test_the_scored_window_is_the_last_days(scored_days, first):
    assert Calendar(5, scored_days=scored_days).scored == range(first, 120)


def test_days_are_cut_at_midnight_whatever_the_step():
    calendar, record = Calendar(2, steps_per_day=4), np.arange(8.0)
    assert list(calendar.day_ends) == [3, 7]
    assert calendar.hours().tolist() == list(range(0, 48, 6))
    assert calendar.mean_day(record).tolist() == [2, 3, 4, 5]
    assert calendar.daily(record) == 14


def test_no_other_file_spells_the_hours_of_a_day():
    spelling = {
        path.name
        for package in (ROOT / "prosumer_env", ROOT / "agents")
        for path in package.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and node.value == 24
    }
    assert spelling == {"calendar.py"}
