"""MATPOWER's DC model of a branch, which pandapower shares."""

from collections.abc import Sequence

import numpy as np

from prosumer_grids.arrays import Floats
from prosumer_grids.errors import GridError

FROM, TO, RESISTANCE, REACTANCE, CHARGING, RATING, _, _, TAP, SHIFT, STATUS = range(11)
MIN_ANGLE, MAX_ANGLE = 11, 12


def dc_parameters(
    where: Sequence[str], branch: Floats, base_mva: float
) -> tuple[Floats, Floats, Floats]:
    """Return each branch's susceptance in MW per radian, shift in radians and limit in MW.

    `where` names each row of `branch`, for messages.
    """
    reactance, rating, tap, shift = branch[:, [REACTANCE, RATING, TAP, SHIFT]].T
    size = np.abs(reactance) / base_mva
    checks = (
        ("reactance", reactance, (size > 1e-14) & (size < 1e9), "a finite one that is not 0"),
        ("rating", rating, rating >= 0, "a positive one, or 0 for no limit"),
        ("tap ratio", tap, (tap == 0) | ((tap > 1e-3) & (tap < 1e3)), "a positive one, near 1"),
        ("phase shift", shift, np.abs(shift) <= 720, "an angle in degrees"),
    )
    for field, values, valid, remedy in checks:
        for row in np.flatnonzero(~valid).tolist():
            raise GridError(f"{where[row]}: the {field} is {values[row]:g}. Give {remedy}.")
    susceptance_mw = base_mva / (reactance * np.where(tap == 0, 1, tap))
    return susceptance_mw, np.radians(shift), np.where(rating == 0, np.inf, rating)


def angle_limits_rad(branch: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest angle across each branch, with ±inf for no limit.

    A pair of zeros means no limits, and so does a full turn or a column that is left out.
    """
    degrees = np.zeros((len(branch), 2))
    if branch.shape[1] > MAX_ANGLE:
        degrees = branch[:, [MIN_ANGLE, MAX_ANGLE]]
    holds = degrees.any(axis=1, keepdims=True) & (np.abs(degrees) < 360)
    least, most = np.where(holds, np.radians(degrees), [-np.inf, np.inf]).T.copy()
    return least, most
