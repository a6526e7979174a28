"""Convert a meter's or a tariff's unit to kW, or to a price per MWh."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from prosumer_env.errors import InputError
from prosumer_env.series.cells.stamps import HOUR, Seconds
from prosumer_env.series.options import StampSide, Unit, setting
from prosumer_env.series.repair.resampling import Readings, durations

Values = NDArray[np.float64]
Quantity = Literal["power", "price"]
UNITS: dict[Quantity, tuple[Unit, ...]] = {
    "power": ("kW", "W", "kWh", "Wh"),
    "price": ("per-MWh", "per-kWh"),
}
ENERGY_UNITS = ("kWh", "Wh")


def readings_as_power(
    readings: Readings, unit: Unit | None, step: int, side: StampSide
) -> Readings:
    """Energy is divided by each reading's own time, before any are averaged or held."""
    if unit not in ENERGY_UNITS:
        return readings
    if (seconds := durations(readings, step, side)) is None:
        raise InputError(
            f"the times keep no even step, so it is unclear how long each {unit} took. "
            f"If they are a running total, use {setting('values', 'counter')}."
        )
    return replace(readings, values=as_power(readings.values, unit, seconds))


def as_power(values: Values, unit: Unit | None, seconds: int | Seconds) -> Values:
    return values * (HOUR / seconds) if unit in ENERGY_UNITS else values


def in_run_units(values: Values, unit: Unit | None) -> Values:
    """From a power or a price in the file's unit."""
    if unit in ("W", "Wh"):
        return values / 1000
    return values * 1000 if unit == "per-kWh" else values
