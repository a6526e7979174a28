"""Read a pandapower JSON file without letting it choose what is imported or called."""

import json

import pandapower

from prosumer_grids.errors import GridError
from prosumer_grids.quiet import quiet_pandapower
from prosumer_grids.readers.pandapower.curves import fix_tap_impedances
from prosumer_grids.readers.pandapower.entries import known_entries
from prosumer_grids.readers.pandapower.protocol import Net

_NET = ("pandapower.auxiliary", "pandapowerNet")
_TABLES = {
    ("pandas", "DataFrame"),
    ("pandas", "Series"),
    ("pandas.core.frame", "DataFrame"),
    ("pandas.core.series", "Series"),
}
_SIZED = [f"{kind}{bits}" for kind in ("int", "uint", "float") for bits in (8, 16, 32, 64)]
_VALUES = {("numpy", kind) for kind in ("array", "bool", "bool_", *_SIZED)} | {
    ("builtins", kind) for kind in ("tuple", "set", "frozenset", "complex")
}
# The loader passes a table's other keys to `pandas.read_json`.
_KEYS = {
    *("_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"),
    *("index_name", "index_names", "column_name", "column_names"),
}
# Controllers, curves and maps are left out, never built.
_LEFT_OUT = (
    *("pandapower.control.", "pandapower.timeseries.", "pandapower.protection."),
    *("geopandas.", "shapely.", "networkx.", "pandas."),
)


def parse_net(name: str, text: str) -> Net:
    """Load a network from JSON text, after checking that it holds only plain data."""
    try:
        entries = _entries(name, json.loads(text))
        checked = json.dumps(_checked_net(name, entries))
    except GridError:
        raise
    except (ValueError, RecursionError) as error:
        raise GridError(
            f"{name} is not valid JSON ({error}). It may be truncated: save it again with "
            "pandapower.to_json."
        ) from None

    try:
        with quiet_pandapower():
            net = pandapower.from_json_string(checked, convert=True)
    except Exception as error:  # the loader lets through whatever a damaged table raises
        raise GridError(
            f"{name}: pandapower cannot load it ({type(error).__name__}: {str(error)[:200]}). "
            "Save it again with pandapower.to_json."
        ) from error
    fix_tap_impedances(name, net, entries.get("characteristic"))
    return net


def _entries(name: str, document: object) -> dict[str, object]:
    """Return the network's own entries. A user's further attributes are skipped unread."""
    entries = document
    if isinstance(document, dict) and "_module" in document:
        if _signature(document) != _NET:
            raise _forbidden(name, document)
        entries = document.get("_object")
        entries = json.loads(entries) if isinstance(entries, str) else entries
    if not (isinstance(entries, dict) and "bus" in entries) or "_module" in entries:
        raise GridError(f"{name} holds no pandapower network. Save one with pandapower.to_json.")
    return {key: entry for key, entry in entries.items() if key in known_entries()}


def _checked_net(name: str, entries: dict[str, object]) -> dict[str, object]:
    """Return a document with only those entries that are plain data."""
    kept = {}
    for key, entry in entries.items():
        unbuilt: list[dict[str, object]] = []
        checked = _checked(f"{name}: {key}", entry, unbuilt)
        if not unbuilt:
            kept[key] = checked
        elif key not in ("controller", "characteristic"):
            raise _forbidden(f"{name}: {key}", unbuilt[0])
    return {"_module": _NET[0], "_class": _NET[1], "_object": kept}


def _checked(where: str, value: object, unbuilt: list[dict[str, object]]) -> object:
    """Copy a value, refuse unknown objects in it, and list those that must not be built."""
    if isinstance(value, list):
        return [_checked(where, item, unbuilt) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: _checked(where, item, unbuilt) for key, item in value.items()}
    signature = _signature(value)
    if signature not in _TABLES | _VALUES:
        if not f"{signature[0]}.".startswith(_LEFT_OUT):
            raise _forbidden(where, value)
        unbuilt.append(value)
        return None
    for key in sorted(value.keys() - _KEYS):
        raise GridError(f"{where} has the unknown key {key!r}. Save it with pandapower.to_json.")
    copy = {key: _checked(where, item, unbuilt) for key, item in value.items()}
    if signature in _TABLES:
        # Writing the nested text anew ensures that pandas reads just what was checked.
        copy["_object"] = json.dumps(_checked(where, _nested(where, value), unbuilt))
    return copy


def _nested(where: str, table: dict[str, object]) -> dict[str, object] | list[object]:
    try:
        content = json.loads(text) if isinstance(text := table.get("_object"), str) else None
    except ValueError:
        content = None
    if not isinstance(content, dict | list):
        raise GridError(f"{where} is not a table in JSON. Save it again with pandapower.to_json.")
    return content


def _signature(value: dict[str, object]) -> tuple[str, str]:
    return str(value["_module"]), str(value.get("_class"))


def _forbidden(where: str, value: dict[str, object]) -> GridError:
    return GridError(
        f"{where} names the Python object {'.'.join(_signature(value))[:100]!r}, which is not on "
        "the allow-list, since loading it could run code. Remove it and save the network again."
    )
