"""Numbers that publishers write where a value is missing, such as -9999."""

import numpy as np

from prosumer_env.series.cells.arrays import Floats
from prosumer_env.series.options import Remarks

_NINES = [10.0**digits - spare for digits in range(3, 11) for spare in (1, 0.1, 0.01, 0.001)]
_REGISTER_ENDS = [2.0**bits - spare for bits in (15, 16, 31, 32) for spare in (0, 1)]
_CODES = np.round([*_NINES, *_REGISTER_ENDS, 6999, 7777, 8888, 88_888], 3)
_NEGATIVE_ONLY = (99, 99.9, 99.99)
_HUGE = 1e20  # fill values of netCDF and of single precision


def without_placeholders(values: Floats, remarks: Remarks) -> Floats:
    """Replace each placeholder with NaN, and warn of it, if it is far from the other values.

    Among values of its own size, such a number may be a real reading, and is kept.
    """
    size = np.abs(values)
    suspect = np.isin(size, _CODES) | (size >= _HUGE) | np.isin(-values, _NEGATIVE_ONLY)
    others = values[~suspect & ~np.isnan(values)]
    low, high = others.min(initial=0), others.max(initial=0)
    for code in np.unique(values[suspect]).tolist()[:10]:
        found = values == code
        if _stands_apart(code, low, high) and (high > 0 or code < 0):
            values = np.where(found, np.nan, values)
            remarks.warnings.append(
                f"{code:.12g} stands far from the other values, and is read as a missing one "
                f"({found.sum():,} in all). If it is a reading, change its last digit."
            )
        elif code <= -999 and code < low:
            remarks.warnings.append(
                f"{code:.12g} is read as a value ({found.sum():,} in all). "
                "If it stands for a missing one, leave those cells blank."
            )
    return values


def _stands_apart(code: float, low: float, high: float) -> bool:
    if code < 0:
        return low >= 0 if code > -999 else code < 2 * low
    # Prices do spike to 999 or 9999, so the shorter codes must stand further off.
    return code > high * (20 if code < 1000 else 5 if code < 10_000 else 2)
