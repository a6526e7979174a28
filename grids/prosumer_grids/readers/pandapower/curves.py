"""Transformers whose impedance follows the tap, as pandapower 2 saved them.

A file names a Python class for each curve. It is never imported: the points are read as data.
"""

import json
from typing import Any, TypedDict

import numpy as np
from scipy.interpolate import PchipInterpolator, interp1d

from prosumer_grids.arrays import Floats
from prosumer_grids.errors import GridError
from prosumer_grids.readers.pandapower.protocol import Net
from prosumer_grids.readers.pandapower.tables import ElementTable

_VOLTAGES = {
    "trafo": ("vk_percent", "vkr_percent"),
    "trafo3w": tuple(f"{v}_{side}_percent" for v in ("vk", "vkr") for side in ("hv", "mv", "lv")),
}
_HIGHEST_ORDER = 5
# What is raised when saved data lacks the form that it should have.
_MALFORMED = (AttributeError, LookupError, TypeError, ValueError)


class _Saved(TypedDict):
    _class: str


class _Options(TypedDict, total=False):
    kind: str | int
    fill_value: object
    extrapolate: bool


class _Curve(_Options, total=False):
    """The fields of a saved curve in a sound file. `_value` catches what a damaged one raises."""

    x_vals: object
    y_vals: object
    _x_vals: object
    _y_vals: object
    interpolator_kind: str
    kwargs: _Options


def fix_tap_impedances(name: str, net: Net, saved_curves: object) -> None:
    """Write each such transformer's short-circuit voltages at its present tap into its table."""
    for element, columns in _VOLTAGES.items():
        table = ElementTable(name, net, element)
        follows_tap = table.flags("tap_dependent_impedance", False)
        # Where pandapower 3's own column exists, pandapower looks at no curve.
        if "tap_dependency_table" in table.frame or not follows_tap.any():
            continue
        tap = table.numbers("tap_pos", follows_tap)
        index = np.array([table.optional(f"{c}_characteristic", np.nan) for c in columns])
        for row in np.flatnonzero(follows_tap & np.isnan(index).all(axis=0)):
            raise GridError(
                f"{table.where(row)}: tap_dependent_impedance is true, but it names no "
                "characteristic. Give it one, or set that to false."
            )
        curves = _by_index(name, saved_curves)
        for column, wanted in zip(columns, index, strict=True):
            percent = table.optional(column, np.nan)
            for row in np.flatnonzero(follows_tap & ~np.isnan(wanted)):
                where = f"{table.where(row)}: characteristic {wanted[row]:g}"
                percent[row] = _value(where, curves.get(wanted[row]), tap[row])
            table.frame[column] = percent
        table.frame["tap_dependent_impedance"] = False


def _by_index(name: str, saved_curves: object) -> dict[float, _Saved]:
    try:
        table = _plain(saved_curves)
        column = table["columns"].index("object")
        return {i: row[column] for i, row in zip(table["index"], table["data"], strict=True)}
    except _MALFORMED:
        raise GridError(
            f"{name}: a transformer's impedance depends on its tap, but the table characteristic "
            "is missing or damaged. Save the network again."
        ) from None


def _value(where: str, saved: _Saved | None, tap: float) -> float:
    if saved is None:
        raise GridError(f"{where} does not exist. Give the index of one that does.")
    try:
        with np.errstate(all="ignore"):
            value = float(_evaluate(saved["_class"], _plain(saved), tap))
    except (*_MALFORMED, ArithmeticError, RecursionError, NotImplementedError):
        value = np.nan
    if not np.isfinite(value):
        raise GridError(
            f"{where} gives no number at tap {tap:g}. Give a Characteristic or a "
            "SplineCharacteristic whose points cover that tap."
        )
    return value


def _evaluate(kind: str, curve: _Curve, tap: float) -> float:
    if kind == "LogSplineCharacteristic":  # it saves the logarithms of its points
        x, y = _numbers(curve["_x_vals"]), _numbers(curve["_y_vals"])
        return 10 ** _spline(curve, x, y, np.log10(tap))
    x, y = _numbers(curve["x_vals"]), _numbers(curve["y_vals"])
    if kind == "SplineCharacteristic":
        return _spline(curve, x, y, tap)
    return float(np.interp(tap, x, y)) if kind == "Characteristic" else np.nan


def _spline(curve: _Curve, x: Floats, y: Floats, at: float) -> float:
    options = curve.get("kwargs", curve)  # early versions kept them among the curve's own fields
    method = curve.get("interpolator_kind", "interp1d")
    if method == "Pchip":
        return float(PchipInterpolator(x, y, extrapolate=options.get("extrapolate"))(at))
    order, fill = options.get("kind", "quadratic"), options.get("fill_value", "extrapolate")
    if method != "interp1d" or (isinstance(order, int) and order > _HIGHEST_ORDER):
        return np.nan
    if fill != "extrapolate":
        ends = _numbers(fill)
        fill = tuple(ends) if ends.ndim else ends
    return float(interp1d(x, y, order, bounds_error=False, fill_value=fill)(at))


def _numbers(saved: object) -> Floats:
    plain = _plain(saved)
    plain = plain["data"] if isinstance(plain, dict) else plain  # a Series
    return np.array([*map(_plain, plain)] if isinstance(plain, list) else plain, dtype=np.float64)


def _plain(saved: object) -> Any:
    """Unwrap an object that pandapower saved with its module's and its class's names."""
    if not (isinstance(saved, dict) and "_object" in saved):
        return saved
    content = saved["_object"]
    return json.loads(content) if isinstance(content, str) else content
