"""Settle the values' unit, and convert them to kW or to a price per MWh."""

import re
from dataclasses import replace
from typing import get_args

import numpy as np

from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Floats
from prosumer_env.series.cells.names import words
from prosumer_env.series.cells.stamps import HOUR, MINUTE, Seconds
from prosumer_env.series.cells.units import MEASURES, StatedUnit
from prosumer_env.series.options import Options, Remarks, StampSide, Unit, setting
from prosumer_env.series.repair.resampling import Readings, durations

_ENERGY = re.compile(r"energ[iy]|arbeit\b")
_USAGE = re.compile(
    r"consum|consomm|usage|verbr[au]|f[oø]rbru|kulutus|zuzycie|bezug|einspeis|yield|ertrag"
    r"|\b(used?|(im|ex)port(s|ed)?|delivered|received)\b"
)
_POWER = re.compile(r"power|demand|leistung|puissance|poten[cz]|vermogen|effekt")


def settle_unit(
    stated: StatedUnit | None, is_hourly: bool, options: Options, remarks: Remarks
) -> StatedUnit | None:
    """Return the unit to convert from: the option's or the header's, which must agree."""
    asked, quantity = options.unit, options.quantity
    if stated is None:
        return asked
    if quantity is None:
        remarks.notes["unit"] = f"{stated}, says the header; the values are not converted"
        return None
    found = MEASURES[stated]
    if asked:
        same = found._replace(is_energy=MEASURES[asked].is_energy) if is_hourly else found
        # A column of prices may be headed "kWh".
        if same != MEASURES[asked] and not (found.is_energy and quantity == "price"):
            is_option = stated in get_args(Unit)
            remedy = f"Use {setting('unit', stated)}, or" if is_option else "Drop it, or"
            raise InputError(
                f'the header gives the unit as {stated}, which contradicts unit = "{asked}". '
                f"{remedy} correct the header."
            )
        return asked
    if found.quantity != quantity:
        remarks.warnings.append(
            f"The header gives the unit as {stated}, which is no unit of {quantity}. "
            "Check that this is the right column."
        )
        return None
    remarks.notes["unit"] = f"{stated}, as the header says"
    if stated not in ("kW", "per-MWh"):
        remarks.warnings.append(
            f"The values are read as {stated}, as the header says, and converted to "
            f"{'kW' if quantity == 'power' else 'prices per MWh'}."
        )
    return stated


def unit_by_name(name: str, step: int, remarks: Remarks) -> StatedUnit | None:
    """Return kWh for a meter's column that states no unit but is named for energy, or else None.

    This matters only at steps under an hour, where kWh are not kW. A name such as "consumption" is
    used for both, so it only gets a warning.
    """
    text = words(name)
    if step >= HOUR or _POWER.search(text) or not (_ENERGY.search(text) or _USAGE.search(text)):
        return None
    read, other = ("kWh", "kW") if _ENERGY.search(text) else ("kW", "kWh")
    remarks.notes["unit"] = f"{read}, as a guess"
    remarks.warnings.append(
        f"The values state no unit, and their name suggests energy. They are read as {read} in "
        f"each {step / MINUTE:g} minutes. If they are {other}, use {setting('unit', other)}."
    )
    return "kWh" if read == "kWh" else None


def warn_of_missing_unit(values: Floats, options: Options, remarks: Remarks) -> None:
    """Warn if values that have no stated unit seem not to be in kW or per MWh."""
    if options.measures == "price" and 0 < np.percentile(np.abs(values), 90) < 2:
        remarks.warnings.append(
            f"Prices are read per MWh, but these average {values.mean():.3g} and look per kWh. "
            f"If they are, use {setting('unit', 'per-kWh')}."
        )
    if options.measures == "power" and options.values == "counter":
        remarks.warnings.append(
            "A counter gives the energy of each step, which is read as kW. That is right only for "
            'hourly kWh. Set unit = "kWh" or "Wh".'
        )


def is_energy(unit: StatedUnit | None) -> bool:
    return unit is not None and MEASURES[unit].is_energy


def readings_as_power(
    readings: Readings, unit: StatedUnit | None, step: int, side: StampSide
) -> Readings:
    """Convert readings of energy to power, by dividing each by its own duration.

    This must come before any readings are averaged or held.
    """
    if not is_energy(unit):
        return readings
    if (seconds := durations(readings, step, side)) is None:
        raise InputError(
            f"the times keep no even step, so it is unclear how long each {unit} took. "
            f"If they are a running total, use {setting('values', 'counter')}."
        )
    return replace(readings, values=as_power(readings.values, unit, seconds))


def as_power(values: Floats, unit: StatedUnit | None, seconds: int | Seconds) -> Floats:
    """Divide energies by their durations in hours. Values in any other unit stay as they are."""
    return values * (HOUR / seconds) if is_energy(unit) else values


def in_run_units(values: Floats, unit: StatedUnit | None) -> Floats:
    """Convert a power or a price from the file's unit to kW, or to a price per MWh."""
    thousandths = MEASURES[unit].thousandths if unit else 1000
    return values / 1000 if thousandths == 1 else values * (thousandths // 1000)
