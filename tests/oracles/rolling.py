"""The programs of the day-ahead market: one day's forecasts, played twice, to a free end."""

from functools import partial
from unittest import mock

import numpy as np

from oracles import dated
from oracles.prosumers import battery_flows
from prosumer_env import load_scenario


def on_one_day(scenario, day_of, days=1):
    """`scenario` with no files. `day_of` gives a profile's 24 values, over its file's peak."""
    grid, changes = scenario.grid, {"days": days}
    sizes = {"grid.load": ("scale", grid.load)}
    for kind in "solar", "wind":
        sizes |= {f"grid.{kind}.{i}": ("peak_mw", f) for i, f in enumerate(getattr(grid, kind))}
    for key, (size, part) in sizes.items():
        shape = np.asarray(day_of(part.profile))
        changes[f"{key}.profile"] = shape.tolist()
        changes[f"{key}.{size}"] = getattr(part, size) * float(shape.max())
    return load_scenario(scenario, changes)


def bidders_problem(scenario, day_of, charge):
    """As `dated.planner_problem`, for fleets that start at `charge`."""

    def from_charge(*arguments, **_):
        return battery_flows(*arguments, ends=(charge, None))

    with mock.patch.object(dated, "battery_flows", from_charge):
        return dated.planner_problem(on_one_day(scenario, day_of, days=2))


def read_on(scenario, reading, day):
    """A `day_of` that takes the product's reading of the files."""
    return partial(_hours, scenario.aligned.read_as(reading), day)


def _hours(aligned, day, profile):
    return aligned.shape(profile)[24 * day :][:24]
