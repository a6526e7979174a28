"""Find the table in a JSON document: a list of records, of rows, or a list for each column."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple, TypeAlias

from prosumer_env.errors import InputError, suggest
from prosumer_env.series.cells.names import matches
from prosumer_env.series.cells.numbers import TypedNumber, is_number
from prosumer_env.series.formats.sheet import Sheet, check_size, sheet_of_records, too_deep
from prosumer_env.series.limits import MAX_COLUMNS, MAX_DEPTH, MAX_ROWS
from prosumer_env.series.options import Options, Remarks, setting

Json: TypeAlias = "dict[str, Json] | list[Json] | str | bool | None"  # numbers stay text
_Record = dict[str, str]
_FEWEST_ROWS = 12
_SPACE = re.compile(r"\s*")
_NEXT_RECORD = re.compile(r"[}\]]\s*+[,{\[]")
# Plain values, with no object or list among them: a whole column, or in a list a whole row.
_LONG_RUN = re.compile(rf"[\[\]{{}}][^\[\]{{}}]{{{MAX_COLUMNS},}}+")


class _Table(NamedTuple):
    key: str
    records: list[_Record]


def read_json(text: str, options: Options, remarks: Remarks) -> Sheet:
    """Read the table in a JSON document as a sheet. `options.sheet` chooses among several."""
    _check_unparsed(text)
    tables = [table for table in _tables(_parsed(text), "", 0) if any(table.records)]
    key, records = _chosen(tables, options)
    remarks.notes["format"] = f"JSON, the records of '{key}'" if key else "JSON"
    names = list(dict.fromkeys(name for record in records for name in record))
    check_size(len(records), len(names), len(records) * len(names))
    return sheet_of_records(names, ([record.get(name, "") for name in names] for record in records))


def _check_unparsed(text: str) -> None:
    """Hold the text to the limits by its commas and brackets, which is fast and takes no memory.

    Once parsed, each value takes many times its bytes.
    """
    # A record may hold a few objects or lists of its own.
    check_size((text.count("{") + text.count("[")) // 3, 0, text.count(","))
    check_size(sum(1 for _ in islice(_NEXT_RECORD.finditer(text), MAX_ROWS + 1)), 0, 0)
    for run in _LONG_RUN.finditer(text):
        count = text.count(",", *run.span())
        is_row = text[max(run.start() - 200, 0) : run.start()].rstrip().endswith(("[", ","))
        check_size(count, count * (is_row and text[run.start()] in "[{"), 0)


def _parsed(text: str) -> Json:
    """Parse one JSON document, or several as a list, as when each line is a record."""
    decoder = json.JSONDecoder(
        parse_float=TypedNumber, parse_int=TypedNumber, parse_constant=str, strict=False
    )
    documents: list[Json] = []
    end = 0
    try:
        while (space := _SPACE.match(text, end)) and space.end() < len(text):
            document, end = decoder.raw_decode(text, space.end())
            documents.append(document)
            check_size(len(documents), 0, 0)
    except RecursionError:
        raise too_deep() from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"the JSON is damaged or cut short at line {error.lineno}, column {error.colno}. "
            "Download it again."
        ) from error
    return documents[0] if len(documents) == 1 else documents


def _tables(node: Json, key: str, depth: int) -> Iterator[_Table]:
    if depth > MAX_DEPTH:
        raise too_deep()
    if isinstance(node, list):
        yield from _tables_of_list(node, key, depth)
    elif isinstance(node, dict):
        # What stands beside the records says what they are in, or whose they are.
        beside = {name: cell for name, cell in node.items() if _is_label(name, cell)}
        columns, others = _columns(node)
        found = [_Table(key, columns)] if columns else []
        for name in others:
            found += _tables(node[name], f"{key}.{name}".removeprefix("."), depth + 1)
        for table in found:
            for record in table.records if beside else ():
                record |= {name: str(cell) for name, cell in beside.items() if name not in record}
            yield table


def _is_label(name: str, cell: Json) -> bool:
    is_known = re.fullmatch(r"units?|uom|date|day|name|id|home|meter|channel", name, re.I)
    return bool(is_known) and isinstance(cell, str)


def _tables_of_list(items: list[Json], key: str, depth: int) -> Iterator[_Table]:
    """Yield the tables in a list: the list itself, or those that its items hold.

    Inner lists that have the same name, such as each day's or each meter's, are joined.
    """
    if not any(map(_holds_table, items)):
        yield _Table(key, [dict(_cells(item, "", depth + 1)) for item in items])
        return
    inner: dict[str, list[_Record]] = {}
    for item in items:
        for table in _tables(item, key, depth + 1):
            inner.setdefault(table.key, []).extend(table.records)
    yield from map(_Table, inner, inner.values())


def _holds_table(node: Json) -> bool:
    """Check whether a node holds a whole table, and not just one record."""
    pending = [node]
    while pending:
        if isinstance(each := pending.pop(), dict):
            pending += each.values()
        elif isinstance(each, list) and len(each) >= _FEWEST_ROWS:
            if isinstance(each[0], dict | list) or (each is not node and len(_lists(node)) > 1):
                return True
        elif isinstance(each, list):
            pending += each
    return False


def _lists(node: Json) -> dict[str, list[Json]]:
    """Return an object's long lists of plain values, by their keys."""
    return {
        name: cells
        for name, cells in (node.items() if isinstance(node, dict) else ())
        if isinstance(cells, list) and len(cells) >= _FEWEST_ROWS
        if not isinstance(cells[0], dict | list)
    }


def _columns(node: dict[str, Json]) -> tuple[list[_Record], list[str]]:
    """Return the records of an object laid out by column or keyed by time, and its other keys."""
    names, index, data = node.get("columns"), node.get("index"), node.get("data")
    if isinstance(names, list) and isinstance(data, list):  # as pandas writes
        listed = (row for row in data if isinstance(row, list))
        rows = [dict(zip(map(_text, names), map(_text, row), strict=False)) for row in listed]
        times = index if isinstance(index, list) and len(index) == len(rows) else []
        return _with_keys([*map(_text, times)], rows) if times else rows, []
    if _is_keyed(node):
        return _with_keys([*node], [dict(_cells(cell, "", 1)) for cell in node.values()]), []
    objects = {name: cells for name, cells in node.items() if isinstance(cells, dict)}
    if keyed := {name: cells for name, cells in objects.items() if _is_keyed(cells)}:
        by_key: dict[str, _Record] = {}
        for name, column in keyed.items():
            for key, cell in column.items():
                by_key.setdefault(key, {}).update(_cells(cell, name, 1))
        others = [name for name in node if name not in keyed]
        return _with_keys([*by_key], [*by_key.values()]), others
    lists = _lists(node)
    longest = max(map(len, lists.values()), default=0)
    lists = {name: cells for name, cells in lists.items() if len(cells) == longest}
    by_row = zip(*lists.values(), strict=True)
    records = [dict(zip(lists, map(_text, row), strict=True)) for row in by_row]
    return records, [name for name in node if name not in lists]


def _is_keyed(node: dict[str, Json]) -> bool:
    """Check whether an object's keys are times or row numbers."""
    return len(node) >= _FEWEST_ROWS and all(key[:1].isdigit() for key in node)


def _with_keys(keys: list[str], records: list[_Record]) -> list[_Record]:
    if keys == [*map(str, range(len(keys)))]:
        return records
    return [{"time": key} | record for key, record in zip(keys, records, strict=True)]


def _cells(node: Json, name: str, depth: int) -> Iterator[tuple[str, str]]:
    """Yield a record's plain values, each under its path, such as `price.total`."""
    if depth > MAX_DEPTH:
        raise too_deep()
    if isinstance(node, dict):
        for key, inner in node.items():
            yield from _cells(inner, f"{name}.{key}" if name else key, depth + 1)
    elif isinstance(node, list):
        # A long list in a record holds the values of its day.
        stem = "period" if name and len(node) >= _FEWEST_ROWS else name or "column"
        for place, inner in enumerate(node, start=1):
            yield from _cells(inner, f"{stem} {place}", depth + 1)
    else:
        yield name or "value", _text(node)


def _text(node: Json) -> str:
    if type(node) is TypedNumber:
        return node
    return "" if node is None or isinstance(node, dict | list) else str(node).strip()


def _chosen(tables: list[_Table], options: Options) -> _Table:
    keys = [table.key for table in tables]
    if options.sheet is not None:
        last = [key.rpartition(".")[2] for key in keys]
        if found := matches(options.sheet, keys) or matches(options.sheet, last):
            return tables[found[0]]
        raise InputError(f"there is no list '{options.sheet}'. {suggest(options.sheet, keys)}")
    numeric = [t for t in tables if any(is_number(c) for r in t.records[:500] for c in r.values())]
    if not numeric:
        raise InputError(
            "the JSON holds no list of records with numbers. Check that it is the data."
        )
    long = [table for table in numeric if len(table.records) >= _FEWEST_ROWS]
    named = [t for t in long if any(matches(name, [*t.records[0]]) for name in options.columns)]
    candidates = named or long or [max(numeric, key=lambda table: len(table.records))]
    if len(candidates) > 1:
        listed = ", ".join(f"'{table.key}'" for table in candidates[:20])
        raise InputError(
            f"several lists could hold the series: {listed}. "
            f"Choose one, as with {setting('sheet', candidates[0].key)}."
        )
    return candidates[0]
