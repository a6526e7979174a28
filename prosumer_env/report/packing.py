"""Encode the charts' arrays as compact text for the page, where `page.js` decodes them."""

import base64
from collections.abc import Mapping

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_env.findings import Facts, Json

_LONGEST_UNROUNDED = 4000
_FIGURES = 4
"""The significant figures that a long array keeps, relative to its mean size.

For most prices, that is to the cent. Arrays up to `_LONGEST_UNROUNDED` are kept as float32.
"""
_BITS = 7


def most_characters(length: int) -> float:
    """Estimate the characters in a packed array of this length, if it is as rough as noise."""
    return length * (3.3 if length > _LONGEST_UNROUNDED else 16 / 3)


class Packer:
    """Collects the charts' arrays in `arrays`, keeping each once however many charts use it."""

    def __init__(self) -> None:
        self.arrays: list[Facts] = []
        self._places: dict[bytes, int] = {}

    def packed(self, value: object) -> Json:
        """Copy nested settings as JSON, with each array replaced by its index in `arrays`."""
        if isinstance(value, np.ndarray):
            columns = {"columns": value.shape[1]} if value.ndim == 2 else {}
            return {"packed": self._place_of(value.astype(float).ravel()), **columns}
        if isinstance(value, Mapping):
            return {key: self.packed(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.packed(item) for item in value]
        assert value is None or isinstance(value, str | int | float)
        return value

    def _place_of(self, values: Array) -> int:
        place = self._places.setdefault(values.tobytes(), len(self.arrays))
        if place == len(self.arrays):
            is_long = len(values) > _LONGEST_UNROUNDED and np.isfinite(values).all()
            self.arrays.append(
                _rounded(values) if is_long else {"float32": _text(values.astype("<f4"))}
            )
        return place


def _rounded(values: Array) -> Facts:
    """Round the values, and encode each change from one to the next in as few bytes as it needs.

    A change's lowest bit is its sign, and a byte's highest bit says that another follows.
    """
    decimals = _FIGURES - 1 - int(np.floor(np.log10(max(np.abs(values).mean(), 1e-9))))
    changes = np.diff(np.rint(values * 10.0**decimals).astype(np.int64), prepend=0)
    codes = 2 * np.abs(changes) + (changes < 0)
    rests = codes[:, None] >> np.arange(0, max(int(codes.max()).bit_length(), 1), _BITS)
    needed = rests > 0
    needed[:, 0] = True
    parts = rests % 2**_BITS + (rests >= 2**_BITS) * 2**_BITS
    return {"changes": _text(parts[needed].astype(np.uint8)), "decimals": decimals}


def _text(values: Array) -> str:
    return base64.b64encode(values.tobytes()).decode()
