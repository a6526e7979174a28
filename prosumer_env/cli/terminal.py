"""Tables, JSON and progress bars. Users' text is never read as markup."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import rich.progress
import rich.table
import typer
from rich import box
from rich.console import Console
from rich.text import Text

from prosumer_env.errors import ConvergenceError
from prosumer_env.progress import Progress, silent

if TYPE_CHECKING:
    from prosumer_env.jobs.result import Result
    from prosumer_env.report.tables import Table

INTERRUPTED = 130


def run_and_show(job: Callable[[Progress], "Result"], out: Path | None, as_json: bool) -> "Result":
    """Run a job under progress bars, and print what it found, even if it did not converge."""
    try:
        with progress_bars() as progress:
            result = job(progress)
    except ConvergenceError as error:
        if error.result:
            _show(error.result, out, as_json)
        raise
    except KeyboardInterrupt as interrupt:
        print(f"Stopped. {interrupt}".strip(), file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    _show(result, out, as_json)
    return result


def print_json(summary: Mapping[str, object]) -> None:
    print(json.dumps(summary, allow_nan=False))


def print_tables(tables: Iterable["Table"], answer: str = "", *, numeric: bool = True) -> None:
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 120)
    if answer:
        console.print(Text(answer, "bold"))
    for title, header, rows in tables:
        table = rich.table.Table(
            box=box.SIMPLE_HEAD,
            show_header=any(header),
            show_edge=False,
            pad_edge=False,
            padding=(0, 1, 0, 0),
        )
        for index, name in enumerate(header):
            table.add_column(
                Text(name), justify="right" if index and numeric else "left", overflow="fold"
            )
        for row in rows:
            table.add_row(*map(Text, row))
        console.print()
        console.print(Text(title, "bold"))
        console.print(table)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """One bar for each task, on standard error, if that is a terminal."""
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

        yield show


def _show(result: "Result", out: Path | None, as_json: bool) -> None:
    from prosumer_env.jobs.result import presentation_of
    from prosumer_env.report.tables import tables, verdict
    from prosumer_env.results.folder import REPORT_NAME

    if as_json:
        print_json(result.summary)
    else:
        presentation = presentation_of(result.study)
        print_tables(tables(result, presentation), verdict(result, presentation))
    if out:
        where = sys.stderr if as_json else sys.stdout
        print(f"\nReport: {(out / REPORT_NAME).absolute()}", file=where)
