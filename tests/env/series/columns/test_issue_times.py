"""A time of issue is never taken for the time that a value is about."""

import numpy as np
import pandas as pd
import pytest

VALID = pd.date_range("2025-04-07", periods=72, freq="h")
ISSUED, LOAD = VALID - pd.Timedelta(hours=36), 1000.0 + np.arange(72) % 29


def text(**columns):
    return pd.DataFrame(columns | {"Load": LOAD}).to_csv(index=False)


def is_right(series):
    return str(series.first_day) == "2025-04-07" and (series.whole_days().ravel() == LOAD).all()


@pytest.mark.parametrize(
    "name",
    [
        "issue_time",
        "IssueDate",
        "issuetime",
        "RUN_DATETIME",
        "model_run",
        "init_time",
        "initialization_time",
        "reference_time",
        "forecast_reference_time",
        "reftime",
        "base_time",
        "as_of",
        "vintage",
        "origin",
        "generated_at",
        "publishTime",
        "created",
        "Erstellungszeit",
    ],
)
def test_a_time_of_issue_yields_to_any_other_time(read, name):
    for columns in {"time": VALID}, {"date": VALID.date, "hour": VALID.hour}:
        series = read(text(**{name: ISSUED}, **columns))
        assert is_right(series)
        assert series.warnings == ()


@pytest.mark.parametrize(
    "columns",
    [
        {"time": ISSUED, "valid_time": VALID},
        {"forecast_time": ISSUED, "target_time_utc": VALID},
        {"Forecast made": ISSUED, "Delivery date": VALID.date, "Hour": VALID.hour},
        {"issue_time_local": ISSUED, "forecast_time_utc": VALID},
        {
            "issue date": ISSUED.date,
            "issue hour": ISSUED.hour,
            "date": VALID.date,
            "hour": VALID.hour,
        },
        {"referenceTime": VALID},
        {"Run date": VALID.date, "hour": VALID.hour},
    ],
    ids=" ".join,
)
def test_the_time_that_is_forecast_is_found(read, columns):
    series = read(text(**columns))
    assert is_right(series)
    assert series.warnings == ()


def test_a_guess_between_times_that_lie_far_apart_is_warned_of(read):
    content = text(stamp=ISSUED, moment=VALID)
    assert 'time_column = "moment"' in read(content).warnings[0]
    assert is_right(read(content, time_column="moment"))
    assert read(content, time_column="stamp").warnings == ()


def test_a_time_of_issue_with_only_a_lead_is_warned_of(read):
    assert "when each row was issued" in read(text(run_time=ISSUED, lead=36)).warnings[0]


def test_a_time_of_issue_may_be_asked_for(read):
    series = read(text(issue_time=ISSUED, valid_time=VALID), time_column="issue_time")
    assert (str(series.first_day), series.warnings) == ("2025-04-05", ())
