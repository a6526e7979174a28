"""Convert a meter's or a tariff's unit to kW, or to a price per MWh."""

from dataclasses import replace
from typing import Literal

from prosumer_env.series.options import StampSide, Unit
from prosumer_env.series.resampling import Readings, durations
from prosumer_env.series.stamps import HOUR

Quantity = Literal["power", "price"]
UNITS: dict[Quantity, tuple[Unit, ...]] = {
    "power": ("kW", "W", "kWh", "Wh"),
    "price": ("per-MWh", "per-kWh"),
}
ENERGY_UNITS = ("kWh", "Wh")


def converted(readings: Readings, unit: Unit | None, step: int, side: StampSide) -> Readings:
    values = readings.values
    if unit in ENERGY_UNITS:
        values = values * (HOUR / durations(readings, step, side))
    if unit in ("W", "Wh"):
        values = values / 1000
    return replace(readings, values=values * 1000 if unit == "per-kWh" else values)
