"""The command behind `scripts/reproduce`, which writes a page for each paper or the leaderboard."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from prosumer_env.cli import run_app
from prosumer_env.cli.terminal import print_tables, progress_bars
from prosumer_env.errors import InputError, suggest
from prosumer_env.report.charts import Chart
from prosumer_env.report.page import render_page
from prosumer_env.report.tables import TextTable
from prosumer_env.reproduction import leaderboard, manual, prosumers, storage, thermostats, vehicles
from prosumer_env.results.files import write_together
from prosumer_env.results.folder import OutputFolder, new_run_folder

PAPERS = {
    "prosumers": prosumers.reproduce,
    "storage": storage.reproduce,
    "thermostats": thermostats.reproduce,
    "vehicles": vehicles.reproduce,
}
LEADERBOARD = "leaderboard"

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.command()
def reproduce(
    studies: Annotated[
        list[str] | None,
        typer.Argument(help=f"Any of {', '.join(PAPERS)}, {LEADERBOARD}. Default: the papers."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder under runs/.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Use coarse settings, to see the pages in a minute.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace pages that exist.")] = False,
    page_path: Annotated[
        Path | None,
        typer.Option("--manual", metavar="FILE", help="Write the leaderboard into this page too."),
    ] = None,
) -> None:
    """Redraw the papers' figures and tables, one page for each paper.

    The leaderboard trains 64 policies. It keeps each run in --out, and skips those next time.
    """
    folder = out or new_run_folder()
    makers = PAPERS | {LEADERBOARD: partial(leaderboard.reproduce, folder / LEADERBOARD)}
    if page_path:
        if quick or LEADERBOARD not in (studies or ()):
            raise InputError(f"--manual takes the whole {LEADERBOARD}. Name it, without --quick.")
        manual.around_marks(page_path)
    paths = {name: folder / f"{name}.html" for name in studies or PAPERS}
    for name, path in paths.items():
        if name not in makers:
            raise InputError(f"No study is named '{name}'. {suggest(name, makers)}")
        if path.exists() and not force:
            raise InputError(f"{path} exists. Choose another folder, or add --force to replace it.")
    with OutputFolder(folder, force=True):
        for name, path in paths.items():
            with progress_bars() as progress:
                page = makers[name](quick, progress)
            answer = page.answer + (" These are coarse settings, not the paper's." if quick else "")
            tables = [part for part in page.parts if isinstance(part, TextTable)]
            charts = [part for part in page.parts if isinstance(part, Chart)]
            write_together({path: render_page(page.title, answer, tables, charts).encode()})
            if page_path and name == LEADERBOARD:
                manual.write_into(page_path, page)
            print_tables(tables, answer)
            print(f"\nPage: {path.absolute()}\n")


if __name__ == "__main__":
    run_app(app, "scripts/reproduce")
