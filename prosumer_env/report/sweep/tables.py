"""The opening sentence and the tables of a sweep's report."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

from prosumer_env.errors import count_of
from prosumer_env.findings import Summary
from prosumer_env.report.cells import TextTable
from prosumer_env.report.presentation import Score
from prosumer_env.report.sweep.rows import (
    CERTIFICATE,
    Row,
    ScoreColumn,
    columns_of,
    in_order,
    labels_of,
    most_seeds,
    rows_of,
    short_name,
    varied,
)

_NARROWEST_TERMINAL = 80
_MOST_COLUMNS = 6
_GUTTER = 2


def sweep_verdict(summary: Summary) -> str:
    """Say how many runs finished and failed, and over how many seeds the figures are means."""
    failed = f", and {len(summary['failed'])} failed" if summary["failed"] else ""
    return f"{count_of(len(summary['runs']), 'run')} finished{failed}.{_about_seeds(summary)}"


def sweep_tables(summary: Summary, scores: Mapping[str, Score]) -> Iterator[TextTable]:
    """Yield tables of the agents' scores, each setting's results, the solver and any failures."""
    keys, groups = varied(summary), summary["by_setting"]
    by_setting, by_kind = rows_of(summary)
    scores = in_order(scores)
    yield from _tables("Scores", keys, by_kind, columns_of(by_kind, scores))
    columns = columns_of(by_setting, scores)
    if len({group["runs"] for group in groups}) > 1:
        runs = [group["runs"] for group in groups]
        columns += [ScoreColumn("runs", "", "Runs", Score("Runs", "{}"), runs, [None] * len(runs))]
    solver = [column for column in columns if column.key in CERTIFICATE]
    results = [column for column in columns if column.key not in CERTIFICATE]
    yield from _tables("Equilibrium" if by_kind else "Results", keys, by_setting, results)
    yield from _tables("The solver", keys, by_setting, solver)
    if failures := summary["failed"]:
        pairs = zip(labels_of(failures), failures, strict=True)
        rows = [[label, str(each["seed"]), each["error"]] for label, each in pairs]
        yield TextTable("Failed runs", [short_name(keys), "Seed", "Cause"], rows)


def _about_seeds(summary: Summary) -> str:
    if (seeds := most_seeds(summary)) < 2:
        return ""
    some = "up to " if any(group["runs"] < seeds for group in summary["by_setting"]) else ""
    return f" Figures are means over {some}{seeds} seeds, with 95% confidence intervals."


def _tables(
    title: str, keys: Sequence[str], rows: Sequence[Row], columns: Sequence[ScoreColumn]
) -> Iterator[TextTable]:
    """Split the columns into tables that fit a narrow terminal. A lone row is transposed."""
    if len(rows) == 1 and columns:
        header = ["", rows[0].setting if keys else ""]
        yield TextTable(title, header, [[column.heading, *column.cells] for column in columns])
        return
    columns = [column for column in columns if column.is_worth_showing]
    labels = [_headed(short_name(keys), [row.setting for row in rows])] if keys else []
    if any(row.kind for row in rows):
        labels.append(_headed("Kind", [row.kind for row in rows]))
    parts: list[list[list[str]]] = []
    for column in columns:
        texts = _headed(column.heading, column.cells)
        if parts and _fits([*parts[-1], texts]):
            parts[-1].append(texts)
        else:
            parts.append([*labels, texts])
    for index, part in enumerate(parts):
        header, *body = map(list, zip(*part, strict=True))
        by = f" by {' and '.join(keys)}" if keys else ""
        yield TextTable(f"{title}, continued" if index else title + by, header, body)


def _headed(heading: str, cells: list[str]) -> list[str]:
    """Put a heading above a column's cells, wrapped into lines about as wide as they are."""
    width = max(map(len, [*cells, *heading.split()]))
    lines = textwrap.wrap(heading, max(width, round(len(heading) / 2.4)), break_on_hyphens=False)
    return ["\n".join(lines), *cells]


def _fits(columns: Sequence[Sequence[str]]) -> bool:
    widths = (max(map(len, "\n".join(texts).splitlines())) + _GUTTER for texts in columns)
    return len(columns) <= _MOST_COLUMNS and sum(widths) <= _NARROWEST_TERMINAL
