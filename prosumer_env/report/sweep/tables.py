"""The opening sentences and the tables of a sweep's report."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

from prosumer_env.errors import count_of
from prosumer_env.findings import Summary
from prosumer_env.report.cells import TextTable
from prosumer_env.report.presentation import Score
from prosumer_env.report.sweep.rows import (
    CERTIFICATE,
    INTERVAL,
    Row,
    ScoreColumn,
    columns_of,
    in_order,
    labels_of,
    most_seeds,
    rows_of,
    short_name,
)

_NARROWEST_TERMINAL = 80
_MOST_COLUMNS = 8
_GUTTER = 2


def extremes(rows: Sequence[Row], columns: Sequence[ScoreColumn]) -> Iterator[str]:
    """Say where the first score is highest and lowest, and how far it ranges for each kind."""
    if not columns:
        return
    scored = zip(columns[0].means, columns[0].cells, rows, strict=True)
    ranked = sorted((each for each in scored if each[0] is not None), key=lambda e: e[0] or 0)
    fair = [each for each in ranked if not each[2].mean.get("knows_future")] or ranked
    said = [f"for {row.name or 'this scenario'} ({text})" for _, text, row in fair]
    span = f"highest {said[-1]}, and lowest {said[0]}" if said[1:] else fair[0][1]
    yield f"{columns[0].heading} is {span}."
    kinds = {row.kind: [e[1] for e in ranked if e[2].kind == row.kind] for *_, row in ranked[::-1]}
    if 1 < len(kinds) < len(ranked):
        knowing = {row.kind: " (knows the future)" for row in rows if row.mean.get("knows_future")}
        spans = (f"{k}{knowing.get(k, '')} {each[0]} to {each[-1]}" for k, each in kinds.items())
        yield f"Its range for each kind: {', '.join(spans)}."


def about_runs(summary: Summary) -> str:
    """Say how many runs finished and failed, and what the intervals cover."""
    said, seeds = f"{count_of(len(summary['runs']), 'run')} finished", most_seeds(summary)
    for first in (failed := summary["failed"])[:1]:
        said += f", and {len(failed)} failed, first with {first['label']}: {first['error']}"
    some = "up to " if any(group["runs"] < seeds for group in summary["by_setting"]) else ""
    means = f" Figures are means over {some}{seeds} seeds. {INTERVAL}"
    return said.removesuffix(".") + "." + means * (seeds > 1)


def sweep_tables(summary: Summary, scores: Mapping[str, Score]) -> Iterator[TextTable]:
    """Yield tables of the agents' scores, each setting's results, the solver and any failures."""
    groups, (by_setting, by_kind) = summary["by_setting"], rows_of(summary)
    scores = in_order(scores)
    yield from row_tables("Scores", by_kind, columns_of(by_kind, scores))
    columns = columns_of(by_setting, scores)
    if len({group["runs"] for group in groups}) > 1:
        runs = [group["runs"] for group in groups]
        columns += [ScoreColumn("runs", "", "Runs", Score("Runs", "{}"), runs, [None] * len(runs))]
    solver = [column for column in columns if column.key in CERTIFICATE]
    results = [column for column in columns if column.key not in CERTIFICATE]
    yield from row_tables("Equilibrium" if by_kind else "Results", by_setting, results)
    yield from row_tables("The solver", by_setting, solver)
    if failures := summary["failed"]:
        pairs = zip(labels_of([each["settings"] for each in failures]), failures, strict=True)
        rows = [[label, str(each["seed"]), each["error"]] for label, each in pairs]
        yield TextTable("Failed runs", [short_name(failures[0]["settings"]), "Seed", "Cause"], rows)


def row_tables(
    title: str, rows: Sequence[Row], columns: Sequence[ScoreColumn]
) -> Iterator[TextTable]:
    """Split the columns into tables that fit a narrow terminal. A lone row is transposed."""
    keys = [key for row in rows[:1] for key in row.settings]
    if len(rows) == 1 and columns:
        header = ["", rows[0].name]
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
    lines = textwrap.wrap(heading, max(width, len(heading) // 3), break_on_hyphens=False)
    return ["\n".join(lines), *cells]


def _fits(columns: Sequence[Sequence[str]]) -> bool:
    widths = (max(map(len, "\n".join(texts).splitlines())) + _GUTTER for texts in columns)
    return len(columns) <= _MOST_COLUMNS and sum(widths) <= _NARROWEST_TERMINAL
