"""Profiles: a built-in shape, a list that spans a day, or a column of a user's file."""

import json
import warnings
from functools import cache, cached_property
from importlib.resources import files
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag

from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest
from prosumer_env.scenarios.fields import Section, Size, UserFile

if TYPE_CHECKING:
    from prosumer_env.series import Series

_STANDBY_SHARE = 0.02
"""Idle panels and turbines draw a little power, so their meters may dip this far below zero."""


class SeriesFile(Section):
    """A column of a CSV or Excel file. The options settle what the file leaves ambiguous."""

    file: UserFile = Field(description="The file, relative to the scenario")
    column: str | None = Field(None, description="Its column of values, if it has several")
    where: dict[str, str] = Field({}, description="Keep only rows with these values")
    sheet: str | None = Field(None, description="The workbook's sheet")
    time_column: str | None = Field(None, description="The column of time stamps")
    date_order: Literal["day-first", "month-first"] | None = Field(
        None, description="How to read 01/02/2024"
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark")
    stamps: Literal["start", "end"] | None = Field(
        None, description="Which end of its interval a stamp marks"
    )
    step_minutes: int | None = Field(None, ge=1, description="The step of a file without stamps")
    encoding: str | None = Field(None, description="The text encoding")

    @cached_property
    def series(self) -> "Series":
        from prosumer_env.series import read_series

        options = {key: getattr(self, key) for key in type(self).model_fields if key != "file"}
        series = read_series(self.file, **options)
        for warning in series.warnings:
            warnings.warn(warning, stacklevel=1)
        return series

    def require_not_negative(self, standby_share: float) -> None:
        values = self.series.values
        if values.min() < -standby_share * max(values.max(), 0):
            raise InputError(
                f"{self.file}: value {values.argmin() + 1} in time order is {values.min():g}, "
                "and this profile cannot be negative. Correct it, or choose another column."
            )
        if negative := int((values < 0).sum()):
            warnings.warn(
                f"{self.file}: {negative} slightly negative values count as 0.", stacklevel=1
            )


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


def _form(value: object) -> str:
    return "<list>" if isinstance(value, list) else "<name>" if isinstance(value, str) else "<file>"


Profile = Annotated[
    Annotated[str, AfterValidator(_known_shape), Tag("<name>")]
    | Annotated[list[Size], Field(min_length=1, max_length=86_400), Tag("<list>")]
    | Annotated[SeriesFile, Tag("<file>")],
    Discriminator(_form),
]


def check_profile(profile: Profile, *, generation: bool = False) -> None:
    """Read it if it is a file, and refuse values that it cannot hold."""
    if isinstance(profile, SeriesFile):
        profile.require_not_negative(_STANDBY_SHARE if generation else 0.0)
        profile.series.whole_days()


def mean_day(profile: Profile, steps: int) -> Array:
    """Its mean day in its own units, over this many equal steps."""
    if isinstance(profile, SeriesFile):
        own_steps = 24 * 60 // np.gcd(profile.series.step_minutes, 60)
        values = np.maximum(profile.series.mean_day(int(own_steps)), 0.0)
    else:
        values = np.array(
            built_in_shapes()[profile] if isinstance(profile, str) else profile, float
        )
    return resample(values, steps)


def resample(values: Array, steps: int) -> Array:
    """Means over this many equal steps, of values that are each held for an equal time."""
    if len(values) == steps:
        return values
    energy = np.r_[0, np.cumsum(values)] / len(values)
    edges = np.interp(np.linspace(0, 1, steps + 1), np.linspace(0, 1, len(energy)), energy)
    return np.diff(edges) * steps


def hourly_shape(profile: Profile) -> Array:
    """Its hourly means over whole days, divided by the largest of them."""
    if isinstance(profile, SeriesFile):
        hours = np.maximum(profile.series.whole_days().ravel(), 0.0)
    else:
        hours = mean_day(profile, 24)
    return hours / hours.max() if hours.any() else hours
