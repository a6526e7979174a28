"""The `prosumer-env` command. Each command imports its work late, so that `--help` is quick."""

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated

import typer

import prosumer_env
from prosumer_env.cli import billing, inspecting, profiling, running
from prosumer_env.cli.encoding import cope_with_any_locale

app = typer.Typer(
    help="Many small batteries trading at nodal prices, scored against the mean-field equilibrium."
    "\n\nStart with: prosumer-env compare --out results",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    running.compare,
    running.simulate,
    running.solve,
    running.train,
    running.evaluate,
    running.sweep,
    inspecting.report,
    inspecting.scenarios,
    inspecting.clear,
    profiling.profile,
    billing.bill,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"prosumer-env {prosumer_env.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None: ...


def main() -> None:
    run_app(app, "prosumer-env")


def run_app(commands: typer.Typer, name: str) -> None:
    """Run a command, and turn an error that the user can fix into a message and an exit status."""
    cope_with_any_locale()
    # The agents already use every core, and the matrices here are too small to share out.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports leave many lasting objects. Searching them again and again for cycles, as
    # they load and at the exit, took a fifth of the start-up.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    warnings.formatwarning = lambda message, *_: f"Warning: {message}\n"
    try:
        commands(prog_name=name)
    except Exception as error:
        from prosumer_env.errors import exit_status

        if exit_status(error) == 1:
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(exit_status(error))
