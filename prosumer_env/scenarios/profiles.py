"""Profiles: a built-in shape, a list that spans a day, or a column of a user's file."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest, warn
from prosumer_env.scenarios.clocks import in_zone
from prosumer_env.scenarios.fields import Size
from prosumer_env.scenarios.files import Column, Columns, SeriesFile, TableFile
from prosumer_env.scenarios.forecasts import ForecastSeries

if TYPE_CHECKING:
    from prosumer_env.series import Series

__all__ = ["Column", "Columns", "SeriesFile", "TableFile"]  # passed on from `files`

STANDBY_SHARE = 0.02
"""The share of its peak by which generation may dip below zero.

Idle panels and turbines draw a little power, which their meters record.
"""
_USUAL_STEPS_SECONDS = (300, 60, 30, 15, 10, 5, 2, 1)
"""A list that fills a day at one of these steps is taken to be meant as a day."""


@cache
def built_in_shapes() -> dict[str, list[float]]:
    return json.loads((files(__package__) / "shapes.json").read_bytes())


def _known_shape(name: str) -> str:
    if name not in built_in_shapes():
        raise ValueError(
            f"no built-in profile is named '{name}'. {suggest(name, built_in_shapes())} "
            'For a file, write { file = "…", column = "…" }.'
        )
    return name


def _warn_if_many_days(values: list[float]) -> list[float]:
    days, spare_hours = divmod(len(values), DAY_HOURS)
    is_fine_day = DAY_HOURS * 3600 / len(values) in _USUAL_STEPS_SECONDS
    if (days >= 7 and not spare_hours and not is_fine_day) or 364 <= days <= 366:
        warn(
            f"A profile's list always spans one day, so these {len(values):,} values are squeezed "
            f"into one. If they are the hours of {days:,} days, save them one to a line and write "
            'profile = { file = "hours.csv", step_minutes = 60 }, or pass a pandas.Series with a '
            "time index."
        )
    return values


def _form(value: object) -> str:
    return "<list>" if isinstance(value, list) else "<name>" if isinstance(value, str) else "<file>"


_Named = Annotated[str, AfterValidator(_known_shape), Tag("<name>")]
_Listed = Annotated[
    list[Size],
    Field(min_length=1, max_length=86_400),
    AfterValidator(_warn_if_many_days),
    Tag("<list>"),
]
Profile = Annotated[_Named | _Listed | Annotated[SeriesFile, Tag("<file>")], Discriminator(_form)]
GridProfile = Annotated[
    _Named | _Listed | Annotated[ForecastSeries, Tag("<file>")], Discriminator(_form)
]
"""A profile whose file may have a forecast."""


def check_profile(profile: Profile, *, generation: bool = False) -> None:
    """Read a profile if it is a file, and refuse a unit or values that it cannot have."""
    if isinstance(profile, SeriesFile):
        profile.require_unit(None)
        profile.require_not_negative(STANDBY_SHARE if generation else 0.0)
        profile.series.whole_days()


def check_generation(file: TableFile, columns: "Mapping[str, Series]") -> None:
    """Refuse a column of output that is more negative than standby explains."""
    for name, series in columns.items():
        if series.values.min() < -STANDBY_SHARE * max(series.values.max(), 0):
            raise InputError(
                f"{file.file}: column '{name}' falls to {series.values.min():g}, and output cannot "
                "be negative. Correct it, or change the column's sign."
            )


def mean_day(profile: Profile, steps: int, timezone: str | None = None) -> Array:
    """Return a profile's mean day in its own units, as [step] for `steps` equal steps.

    With a `timezone`, a file's day is that of the zone's standard time.
    """
    if isinstance(profile, SeriesFile):
        series, _ = in_zone(profile.series, timezone)
        own_steps = DAY_HOURS * 60 // np.gcd(series.step_minutes, 60)
        values = np.maximum(series.mean_day(int(own_steps)), 0.0)
    else:
        listed = built_in_shapes()[profile] if isinstance(profile, str) else profile
        values = np.array(listed, float)
    return resample(values, steps)


def resample(values: Array, steps: int) -> Array:
    """Average values that are each held for an equal time over `steps` equal steps."""
    if len(values) == steps:
        return values
    energy = np.r_[0, np.cumsum(values)] / len(values)
    edges = np.interp(np.linspace(0, 1, steps + 1), np.linspace(0, 1, len(energy)), energy)
    return np.diff(edges) * steps


def hourly_shape(profile: Profile, timezone: str | None = None) -> Array:
    """Return a profile's hourly means over whole days, divided by the largest of them."""
    if isinstance(profile, SeriesFile):
        hours = np.maximum(in_zone(profile.series, timezone)[0].whole_days().ravel(), 0.0)
    else:
        hours = mean_day(profile, DAY_HOURS)
    return hours / hours.max() if hours.any() else hours
