"""Nested dataclasses as named arrays, which NumPy saves without pickling."""

from collections.abc import Mapping
from dataclasses import Field, fields, is_dataclass
from typing import ClassVar, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[np.generic]]


class Dataclass(Protocol):
    """An instance of any dataclass, as a type."""

    __dataclass_fields__: ClassVar[dict[str, Field[object]]]


AnyDataclass = TypeVar("AnyDataclass", bound=Dataclass)


def flatten(instance: Dataclass, prefix: str = "") -> dict[str, NDArray[np.generic]]:
    """Return a dataclass's fields as arrays, keyed by dotted names such as `lines.limit_mw`."""
    arrays: dict[str, NDArray[np.generic]] = {}
    for field in fields(instance):
        value = getattr(instance, field.name)
        if is_dataclass(field.type):
            arrays |= flatten(value, f"{prefix}{field.name}.")
        else:
            arrays[prefix + field.name] = np.asarray(value, str if type(value) is tuple else None)
    return arrays


def unflatten(kind: type[AnyDataclass], arrays: Arrays, prefix: str = "") -> AnyDataclass:
    """Rebuild a dataclass from the arrays of `flatten`. A field with none takes its default."""
    values: dict[str, object] = {}
    for field in fields(kind):
        key = prefix + field.name
        if isinstance(field.type, type) and is_dataclass(field.type):
            if any(other.startswith(f"{key}.") for other in arrays):
                values[field.name] = unflatten(field.type, arrays, f"{key}.")
        elif key in arrays:
            values[field.name] = _restored(np.array(arrays[key]))
    return kind(**values)


def _restored(array: NDArray[np.generic]) -> object:
    if array.ndim == 0:
        return array.item()
    return tuple(array.tolist()) if array.dtype.kind == "U" else array
