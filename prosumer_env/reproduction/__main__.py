"""`scripts/reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from prosumer_env.cli import run_app
from prosumer_env.cli.terminal import print_tables, progress_bars
from prosumer_env.errors import InputError, suggest
from prosumer_env.report.charts import Chart
from prosumer_env.report.page import render_page
from prosumer_env.report.tables import Table
from prosumer_env.reproduction import prosumers, storage, thermostats, vehicles
from prosumer_env.results.files import write_together
from prosumer_env.results.folder import OutputFolder, new_run_folder

PAPERS = {
    "prosumers": prosumers.reproduce,
    "storage": storage.reproduce,
    "thermostats": thermostats.reproduce,
    "vehicles": vehicles.reproduce,
}

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.command()
def reproduce(
    studies: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(PAPERS)}. Default: all.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder under runs/.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Use coarse settings, to see the pages in a minute.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace pages that exist.")] = False,
) -> None:
    """Redraw the papers' figures and tables, one page for each paper."""
    folder = out or new_run_folder()
    paths = {name: folder / f"{name}.html" for name in studies or PAPERS}
    for name, path in paths.items():
        if name not in PAPERS:
            raise InputError(f"No study is named '{name}'. {suggest(name, PAPERS)}")
        if path.exists() and not force:
            raise InputError(f"{path} exists. Choose another folder, or add --force to replace it.")
    with OutputFolder(folder, force=True):
        for name, path in paths.items():
            with progress_bars() as progress:
                page = PAPERS[name](quick, progress)
            answer = page.answer + (" These are coarse settings, not the paper's." if quick else "")
            tables = [part for part in page.parts if isinstance(part, Table)]
            charts = [part for part in page.parts if isinstance(part, Chart)]
            write_together({path: render_page(page.title, answer, tables, charts).encode()})
            print_tables(tables, answer)
            print(f"\nPage: {path.absolute()}\n")


if __name__ == "__main__":
    run_app(app, "scripts/reproduce")
