"""Read a MATPOWER case that was saved as a `.mat` file.

SciPy decodes it, but trusts the sizes and types that a file declares. So the file is first unpacked
within the limits and checked. Objects and function handles are cut out, and never built.
"""

import struct
import warnings
import zlib
from collections.abc import Iterator
from io import BytesIO
from math import prod

import numpy as np
from numpy.typing import NDArray

from prosumer_grids.errors import GridError
from prosumer_grids.readers.limits import DEEPEST_NESTING, MOST_FILE_MB, MOST_MAT_ARRAYS
from prosumer_grids.readers.matpower.syntax import TABLES, Case

_HEADER_BYTES = 128
_INT8, _UINT8, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 2, 5, 6, 14, 15  # types of data
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMBERS = 1, 2, 4, 5, range(6, 16)  # classes of array
_IS_COMPLEX = 0x800

_Variables = dict[str, NDArray[np.generic]]


def parse_mat(name: str, data: bytes) -> Case:
    """Read a case's tables from the bytes of a `.mat` file of MATLAB 5 to 7."""
    from scipy.io import loadmat

    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        is_too_new = data.startswith(b"MATLAB 7.3")
        what = "in MATLAB's format 7.3" if is_too_new else "no .mat file of MATLAB 5 to 7"
        raise GridError(f"{name} is {what}. Save the case with save('case.mat', 'mpc', '-v7').")
    try:
        checked = data[:_HEADER_BYTES] + _Checker(name, order).variables(data[_HEADER_BYTES:])
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(BytesIO(checked))
    except GridError:
        raise
    except Exception as error:  # SciPy, zlib and struct share no base class
        raise GridError(f"{name} is damaged or cut short. Save the case again.") from error
    fields = _case_fields(name, {k: v for k, v in variables.items() if not k.startswith("__")})
    tables = {field: _table(name, field, fields[field]) for field in TABLES if field in fields}
    filled = frozenset(field for field, value in fields.items() if value.size)
    return Case(tables, filled, _first_texts(fields.get("gen_name", np.zeros(0))))


def _case_fields(name: str, variables: _Variables) -> _Variables:
    """Return the fields of the one structure that has buses.

    If there is none, return the bare variables, which is how version 1 of the format is saved.
    """
    cases = {
        key: {field: value.item()[place] for place, field in enumerate(value.dtype.names or ())}
        for key, value in variables.items()
        if value.size == 1 and "bus" in (value.dtype.names or ())
    }
    if len(cases) > 1 and "mpc" not in cases:
        raise GridError(f"{name} holds several cases: {', '.join(cases)}. Save one, named mpc.")
    return cases.get("mpc") or next(iter(cases.values()), variables)


def _table(name: str, field: str, value: NDArray[np.generic]) -> NDArray[np.float64]:
    if not value.size:
        return np.zeros((0, 0))
    if value.dtype.kind not in "iufc" or value.ndim != 2 or np.iscomplex(value).any():
        raise GridError(f"{name}: {field} is no full matrix of real numbers. Save it as one.")
    with np.errstate(invalid="ignore"):  # Multiplying quiets a signalling NaN.
        return np.real(value).astype(np.float64, order="C") * 1.0


def _first_texts(cells: NDArray[np.generic]) -> tuple[str, ...]:
    """Return the first text in each row of a cell array, or of a matrix of letters."""
    firsts = cells.reshape(len(cells), -1)[:, 0] if cells.size else ()
    return tuple("".join(map(str, np.ravel(cell)[:1])).strip() for cell in firsts)


class _Checker:
    """A copier of a `.mat` file's arrays, which unpacks and checks them on the way.

    Its methods raise `ValueError` if an array is not what it declares itself to be.
    """

    def __init__(self, name: str, order: str) -> None:
        self._name, self._order = name, order
        self._bytes_left = MOST_FILE_MB * 1_000_000
        self._elements_left = 5 * MOST_MAT_ARRAYS  # An array has its flags, shape, name and values.

    def variables(self, data: bytes) -> bytes:
        copies = []
        for kind, content in self._elements(memoryview(data)):
            if kind == _COMPRESSED:
                ((kind, content),) = self._elements(self._unpacked(content))
            copies.append(self._array(kind, content, depth=0))
        return b"".join(copies)

    def _unpacked(self, content: memoryview) -> memoryview:
        data = zlib.decompressobj().decompress(content, self._bytes_left + 1)
        self._bytes_left -= len(data)
        self._require(self._bytes_left >= 0, f"{MOST_FILE_MB} MB once unpacked")
        return memoryview(data)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            self._elements_left -= 1
            self._require(self._elements_left >= 0, f"{MOST_MAT_ARRAYS:,} arrays")
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # Up to four bytes share the tag's eight.
                kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, end = at + 8, at + 8 + size + (kind != _COMPRESSED) * (-size % 8)
            if start + size > min(end, len(data)):
                raise ValueError
            yield kind, data[start : start + size]
            at = end

    def _array(self, kind: int, content: memoryview, depth: int) -> bytes:
        self._require(depth <= DEEPEST_NESTING, f"{DEEPEST_NESTING} levels of nesting")
        parts = [*self._elements(content)]
        if kind != _MATRIX or not (parts or depth):
            raise ValueError
        if not parts:
            return self._element(_MATRIX, b"")
        flags, _ = struct.unpack(f"{self._order}II", parts[0][1])
        array_class = flags & 0xFF
        if array_class not in (_CELL, _STRUCT, _CHAR, *_NUMBERS):
            is_empty = array_class == _SPARSE and not any(parts[4][1])
            return self._stand_in(parts[2 if parts[1][0] == _INT32 else 1][1], is_empty)
        shape = np.frombuffer(parts[1][1], f"{self._order}i4").tolist()
        plain, inner = 4 + (array_class != _CHAR and bool(flags & _IS_COMPLEX)), 0
        if array_class == _CELL:
            plain, inner = 3, prod(shape)
        elif array_class == _STRUCT:
            (name_length,) = struct.unpack(f"{self._order}i", parts[3][1])
            plain, inner = 5, prod(shape) * (len(parts[4][1]) // max(name_length, 1))
        if (
            len(parts) != plain + inner
            or not 2 <= len(shape) <= DEEPEST_NESTING
            or min(shape) < 0
            or prod(shape) > len(content)
            or not {kind for kind, _ in parts[:plain]} <= _PLAIN_TYPES
        ):
            raise ValueError
        copies = [self._element(*part) for part in parts[:plain]]
        copies += [self._array(*part, depth + 1) for part in parts[plain:]]
        return self._element(_MATRIX, b"".join(copies))

    def _stand_in(self, name: memoryview, is_empty: bool) -> bytes:
        """Make a one-letter text, or an empty one, to replace an array that is cut out.

        A field that would change the prices is then still seen, and can be refused.
        """
        letters = b"" if is_empty else b"?"
        parts = (
            self._element(_UINT32, struct.pack(f"{self._order}II", _CHAR, 0)),
            self._element(_INT32, struct.pack(f"{self._order}ii", len(letters), len(letters))),
            self._element(_INT8, name),
            self._element(_UINT8, letters),
        )
        return self._element(_MATRIX, b"".join(parts))

    def _element(self, kind: int, content: bytes | memoryview) -> bytes:
        tag = struct.pack(f"{self._order}II", kind, len(content))
        return b"".join([tag, content, bytes(-len(content) % 8)])

    def _require(self, is_within: bool, limit: str) -> None:
        if not is_within:
            raise GridError(f"{self._name} is over the limit of {limit}. Save only the case in it.")
