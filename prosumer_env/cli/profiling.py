"""The command that shows how a time series is read."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from prosumer_env.cli.options import Json, grouped_pairs


def _settles(what: str, metavar: str) -> Any:
    return Option(metavar=metavar, help=f"{what}, if the file leaves it open.")


def profile(
    file: Annotated[Path, Argument(metavar="FILE", help="A CSV or Excel file.")],
    column: Annotated[str | None, _settles("The column of values", "NAME")] = None,
    where: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=VALUE",
            help="Keep only these rows. Repeat it for more columns, or for more values of one.",
        ),
    ] = None,
    sheet: Annotated[str | None, _settles("The workbook's sheet", "NAME")] = None,
    time_column: Annotated[str | None, _settles("The column of time stamps", "NAME")] = None,
    date_order: Annotated[
        str | None, _settles("The order of dates", "day-first|month-first")
    ] = None,
    decimal: Annotated[str | None, _settles("The decimal mark", ".|,")] = None,
    stamps: Annotated[
        str | None, _settles("The end of its interval that a stamp marks", "start|end")
    ] = None,
    step_minutes: Annotated[int | None, _settles("The time between values", "N")] = None,
    encoding: Annotated[str | None, _settles("The text encoding", "NAME")] = None,
    timezone: Annotated[str | None, _settles("The zone of the stamps", "ZONE")] = None,
    repeat: Annotated[
        bool, Option("--repeat", help="In a run, lay it by month and day, whatever its year.")
    ] = False,
    unit: Annotated[
        str | None,
        Option(
            metavar="kW|W|kWh|Wh|per-MWh|per-kWh",
            help="The values' unit. They are shown in kW, or per MWh.",
        ),
    ] = None,
    values: Annotated[
        str | None,
        Option(
            metavar="counter|held",
            help="The values are a running total, or each holds until the next stamp.",
        ),
    ] = None,
    missing: Annotated[
        str | None,
        Option(metavar="zero", help="Missing values are 0, as for an inverter at night."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show how a time series is read.

    Each option is also a field of a scenario's profile, with _ in place of -.
    """
    from prosumer_env.cli.terminal import print_json, print_tables
    from prosumer_env.report.tables import Table
    from prosumer_env.scenarios.profiles import SeriesFile
    from prosumer_env.scenarios.sources import SeriesSource

    # The reader checks the options' values, and names them as flags too.
    choices: dict[str, Any] = {"date_order": date_order, "decimal": decimal, "stamps": stamps}
    choices |= {"unit": unit, "values": values, "missing": missing}
    choices |= {"where": grouped_pairs("--where", where)}
    series = SeriesFile.model_construct(
        file=SeriesSource(file),
        column=column,
        sheet=sheet,
        time_column=time_column,
        step_minutes=step_minutes,
        encoding=encoding,
        timezone=timezone,
        repeat=repeat,
        **choices,
    ).series
    day = series.mean_day().tolist()
    read_as = dict(series.notes)
    if repeat:
        read_as["repeat"] = "a run takes its days by month and day, whatever their year"
    if as_json:
        read = {"span": read_as["span"], "read_as": read_as, "warnings": list(series.warnings)}
        print_json({"hours": series.hours, "mean": series.mean, "mean_day": day} | read)
        return
    notes = [
        *map(list, read_as.items()),
        ["Hours", f"{series.hours:,}"],
        ["Mean", f"{series.mean:,.6g}"],
    ]
    top = max(max(day), 1e-300)
    hours = [
        [f"{h:02}:00", f"{v:,.6g}", "█" * round(30 * max(v, 0) / top)] for h, v in enumerate(day)
    ]
    print_tables(
        [
            Table(f"How {file.name} was read", ["", ""], notes),
            Table("The mean day", [""] * 3, hours),
        ],
        numeric=False,
    )
