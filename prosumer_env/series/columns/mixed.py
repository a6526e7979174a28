"""Explain a table that has several values for one time."""

import re

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.errors import InputError
from prosumer_env.series.cells.arrays import Ints
from prosumer_env.series.cells.names import words
from prosumer_env.series.cells.numbers import is_missing, is_number
from prosumer_env.series.cells.stamps import HOUR, WEEKDAY
from prosumer_env.series.options import where_setting
from prosumer_env.series.tables.table import RawTable

_NAMES_A_SERIES = re.compile(r"^(entity|sensor|device|meter|topic|tag|series)( id| name| no)?$")


class SeveralSeriesError(InputError):
    """The rows may be of several series. The column `label` tells them apart, if one is found."""

    label = "NAME"


def clash_error(table: RawTable, rows: Ints, time: str, ignored: set[int]) -> InputError:
    """Make the error for `rows` that share a time, naming the columns that tell them apart."""
    first, second = sorted(table.row_numbers[rows])[:2]
    clash = f"rows {first} and {second} give different values for {time}"
    labels = [
        index
        for index in range(len(table.names))
        if index not in ignored
        and len(set(table.cells[rows, index])) > 1
        and len(table.distinct(index)) <= min(3 * len(rows), len(table) / 2)
    ]
    if not labels:
        return SeveralSeriesError(
            f"{clash}, and no clock change explains it. Delete or correct one."
        )
    return _mixed_series(table, labels, clash)


def refuse_stacked_series(table: RawTable, days: Ints | None, ignored: set[int]) -> None:
    """Raise `SeveralSeriesError` if a table without dates holds one series below another.

    They would otherwise pass for one day after another.
    """
    for index in set(range(len(table.names))) - ignored:
        cells = table.cells[:, index]
        changes = np.flatnonzero(cells[1:] != cells[:-1])
        if not len(changes) or all(WEEKDAY.fullmatch(cell) for cell in table.sample(index)):
            continue
        if len(table) > 31 * DAY_HOURS and re.search(r"\b(day|month)", words(table.names[index])):
            continue  # the calendar of a long series, and no label
        if days is None:
            distinct = table.distinct(index)
            are_few = 1 < len(distinct) <= len(table) / DAY_HOURS
            is_label = are_few and all(map(is_missing, distinct))
        else:
            is_label = bool((np.diff(days)[changes] > 0).all())
        if is_label:
            raise _mixed_series(table, [index], "the rows have no dates and come in groups")


def refuse_overlapping_series(table: RawTable, wall: Ints, ignored: set[int]) -> None:
    """Raise `SeveralSeriesError` if groups of rows cover the same span of time.

    Sensors that each keep their own times never clash, and would otherwise be read as one.
    """
    for index in sorted(set(range(len(table.names))) - ignored):
        cells = table.cells[:, index]
        labels = table.distinct(index)
        if not 1 < len(labels) <= len(table) / 4:
            continue
        changes = cells[1:] != cells[:-1]
        is_stacked = changes.sum() == len(labels) - 1
        if not (is_stacked or _NAMES_A_SERIES.search(words(table.names[index]))):
            continue
        first, second = (wall[cells == label] for label in labels[:2])
        shared = min(first.max(), second.max()) - max(first.min(), second.min())
        if shared > max(HOUR, min(np.ptp(first), np.ptp(second)) / 2):
            raise _mixed_series(table, [index], "groups of rows cover the same time")


def _mixed_series(table: RawTable, labels: list[int], symptom: str) -> InputError:
    choices = {index: table.distinct(index) or [""] for index in labels}
    labels = sorted(labels, key=lambda index: is_number(choices[index][0]))[:5]
    listed = "; ".join(f"{table.names[i]} ({_first_few(choices[i])})" for i in labels)
    label = table.label(labels[0])
    error = SeveralSeriesError(
        f"{symptom}, so the file holds several series. They differ in: {listed}. "
        f"Select one, as with {where_setting(label, choices[labels[0]][0])}."
    )
    error.label = label
    return error


def _first_few(cells: list[str]) -> str:
    return ", ".join(cells[:8]) + (", …" if len(cells) > 8 else "")
