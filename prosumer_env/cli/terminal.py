"""Print tables, JSON and progress bars. Users' text is never read as Rich's markup."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import rich.progress
import rich.table
import typer
from rich import box
from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.segment import Segment, SegmentLines
from rich.text import Text

from prosumer_env.errors import ConvergenceError
from prosumer_env.progress import Progress, silent

if TYPE_CHECKING:
    from prosumer_env.jobs.result import Result
    from prosumer_env.report.tables import TextTable

INTERRUPTED = 130
_GAP = 2
_NARROWEST_LABELS = 22
_MOST_LINES, _LAST_LINES = 40, 8
"""The lines that the findings and their table may take, and those kept from the end of a cut."""


def run_and_show(
    job: partial["Result"], out: Path | None, as_json: bool, in_full: bool
) -> "Result":
    """Run a job under progress bars, and print what it found, even if it did not converge."""
    try:
        with progress_bars() as progress:
            result = job(progress=progress)
    except ConvergenceError as error:
        if error.result:
            _show(error.result, out, as_json, in_full)
        raise
    except KeyboardInterrupt as interrupt:
        print(f"Stopped. {interrupt}".strip(), file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    _show(result, out, as_json, in_full)
    return result


def print_json(summary: Mapping[str, object]) -> None:
    print(json.dumps(summary, allow_nan=False))


def print_report_path(out: Path | None, as_json: bool) -> None:
    """Say where any report was saved. Beside JSON, that goes to standard error."""
    from prosumer_env.results.folder import REPORT_NAME

    if out:
        where = sys.stderr if as_json else sys.stdout
        print(f"\nReport: {(out / REPORT_NAME).absolute()}", file=where)


def print_tables(
    tables: Iterable["TextTable"], answer: str = "", *, numeric: bool = True, brief: bool = False
) -> None:
    """Print the `answer`, and then each table.

    A `numeric` table has its values aligned right, and is split if it is wider than the terminal.
    If it is all to be `brief`, lines that would overfill the screen are left out.
    """
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 120)
    sentences = enumerate(answer.splitlines())
    shown: list[RenderableType] = [Text(line, "" if index else "bold") for index, line in sentences]
    for table in tables:
        for index, part in enumerate(_fitted(table, console.width) if numeric else [table]):
            shown += ["", *[Text(table.title, "bold")] * (not index)]
            shown.append(_drawn(part, console.width, numeric))
    lines = console.render_lines(Group(*shown), pad=False)
    if brief and len(lines) > _MOST_LINES:
        lines[_MOST_LINES - _LAST_LINES - 1 : -_LAST_LINES] = [[Segment("(lines left out)")]]
    console.print(SegmentLines(lines, new_lines=True))


def _fitted(table: "TextTable", width: int) -> Iterator["TextTable"]:
    """Fit a table into `width` characters without breaking any number.

    Headings are wrapped first. Columns that still do not fit move to further tables.
    """
    if _fits(table, width):
        yield table
        return
    table = table._replace(header=[_broken(name) for name in table.header])
    label_width, *widths = _widths(table)
    room, groups = width - min(label_width, _NARROWEST_LABELS), [[0]]
    for column, own in enumerate(widths, 1):
        taken = sum(widths[each - 1] + 1 for each in groups[-1][1:])
        if len(groups[-1]) > 1 and taken + own >= room:
            groups.append([0])
        groups[-1].append(column)
    for columns in groups:
        header, *rows = ([row[each] for each in columns] for row in [table.header, *table.rows])
        yield table._replace(header=header, rows=rows)


def _broken(name: str) -> str:
    """Break a heading into lines at its spaces, and after each hyphen between letters."""
    return re.sub(r"(?<=[^\W\d]-)(?=[^\W\d])| ", "\n", name)


def _fits(table: "TextTable", width: int) -> bool:
    return sum(_widths(table)) + _GAP * (len(table.header) - 1) <= width


def _widths(table: "TextTable") -> list[int]:
    columns = zip(table.header, *table.rows, strict=True)
    return [max(map(cell_len, "\n".join(column).split("\n"))) for column in columns]


def _drawn(table: "TextTable", width: int, numeric: bool) -> rich.table.Table:
    drawn = rich.table.Table(
        box=box.SIMPLE_HEAD,
        show_header=any(table.header),
        show_edge=False,
        pad_edge=False,
        padding=(0, int(not numeric or _fits(table, width)), 0, 0),
    )
    for index, name in enumerate(table.header):
        drawn.add_column(
            Text(name), justify="right" if index and numeric else "left", overflow="fold"
        )
    for row in table.rows:
        drawn.add_row(*map(Text, row))
    return drawn


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Yield a `Progress` that shows a bar for each task on standard error, if it is a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield silent
        return
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
        rich.progress.TimeElapsedColumn(),
    )
    tasks: dict[str, rich.progress.TaskID] = {}
    with rich.progress.Progress(
        *columns, console=console, transient=True, redirect_stdout=False
    ) as bars:

        def show(task: str, done: int, total: int | None) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task, total=total)
            bars.update(tasks[task], completed=done, total=total)

        with _reporting_compiles(show):
            yield show


@contextmanager
def _reporting_compiles(progress: Progress) -> Iterator[None]:
    """Count the kernels that a first run compiles, so that it does not look stuck."""
    from numba.core import event

    class Counter(event.Listener):  # type: ignore[misc]
        compiled = 0

        def on_start(self, _: object) -> None:
            progress("compiling, first run only", self.compiled, None)

        def on_end(self, _: object) -> None:
            self.compiled += 1

    with event.install_listener("numba:compile", Counter()):
        yield


def _show(result: "Result", out: Path | None, as_json: bool, in_full: bool) -> None:
    from prosumer_env.jobs.result import presentation_of
    from prosumer_env.report.tables import ac_tables, main_table, tables, verdict

    shown = result, presentation_of(result.study)
    if as_json:
        print_json(result.summary)
    elif in_full:
        print_tables(tables(*shown), verdict(*shown))
    else:
        print_tables(main_table(*shown), verdict(*shown), brief=True)
        print_tables(ac_tables(result.summary))
        print("Add --all for every table.")
    print_report_path(out, as_json)
