"""The commands that show a result, a scenario or a grid."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from prosumer_env.cli.options import Json
from prosumer_env.errors import InputError, suggest


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that --out has written.")],
    as_json: Json = False,
) -> None:
    """Rebuild DIR/report.html from the saved results."""
    from prosumer_env.cli.terminal import print_json
    from prosumer_env.jobs.result import rebuild_report

    page = rebuild_report(folder).absolute()
    if as_json:
        print_json({"report": str(page)})
    else:
        print(f"Report: {page}")


def scenarios(
    name: Annotated[str | None, Argument(metavar="NAME", help="The one to print.")] = None,
    as_json: Json = False,
) -> None:
    """List the built-in scenarios, or print one as TOML to edit."""
    from prosumer_env.cli.terminal import print_json, print_tables
    from prosumer_env.report.tables import TextTable
    from prosumer_env.scenarios.loading import built_in_scenarios

    texts = built_in_scenarios()
    summaries = {key: text.partition("\n")[0].lstrip("# ") for key, text in texts.items()}
    if name is not None and name not in texts:
        raise InputError(f"No built-in scenario is named '{name}'. {suggest(name, texts)}")
    if as_json:
        print_json({"name": name, "toml": texts[name]} if name else {"scenarios": summaries})
    elif name:
        sys.stdout.buffer.write(texts[name].encode())
    else:
        rows = [list(pair) for pair in summaries.items()]
        print_tables([TextTable("Built-in scenarios", ["", ""], rows)], numeric=False)


def clear(
    grid: Annotated[
        str,
        Argument(
            metavar="GRID",
            help="A MATPOWER .m or .mat file, a pandapower .json file, or a name such as case14.",
        ),
    ],
    lost_load_price: Annotated[
        float, Option(metavar="PRICE", help="The price at which load is shed.")
    ] = 10_000.0,
    as_json: Json = False,
) -> None:
    """Clear one hour at a grid's own load.

    Prints each bus's price, and the binding lines with their shadow prices.
    """
    from prosumer_env.cli.terminal import print_json, print_tables
    from prosumer_env.studies.network.one_hour import clear_own_load, tables

    summary = clear_own_load(grid, lost_load_price)
    if as_json:
        print_json(summary)
    else:
        print_tables(tables(summary))
