"""The command that shows how a time series is read, and the flags that say how to read one."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from prosumer_env.cli.options import Json, grouped_pairs

FileFlags = dict[str, object]
"""The flags that the user gave on how to read a file, by the name of each option."""


def _settles(what: str, metavar: str) -> object:
    """Declare an option that settles something which a file may leave ambiguous."""
    return Option(metavar=metavar, help=f"{what}, if the file leaves it open.")


def _file_flags(
    column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The column of values. Repeat it for the sum of several."),
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=VALUE",
            help="Keep only these rows. Repeat it for more columns, or to sum values of one.",
        ),
    ] = None,
    sheet: Annotated[str | None, _settles("The workbook's sheet or the JSON list", "NAME")] = None,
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
            metavar="kW|W|kWh|Wh|per-MWh|per-kWh|cents-per-kWh",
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
) -> None:
    """Declare the flags that say how to read a file. `with_file_flags` copies this signature."""


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `_file_flags`, which it receives as one argument, `flags`."""
    shared, own = signature(_file_flags).parameters, signature(command).parameters

    @wraps(command)
    def run(column: list[str] | None, where: list[str] | None, **arguments: object) -> None:
        arguments["column"] = column[0] if column and len(column) == 1 else column or None
        arguments["where"] = grouped_pairs("--where", where) or None
        given = {name: arguments.pop(name) for name in shared}
        flags = {name: value for name, value in given.items() if value is not None}
        command(flags=flags, **arguments)

    listed = (p for name in own for p in (shared.values() if name == "flags" else [own[name]]))
    parameters = [each.replace(kind=Parameter.KEYWORD_ONLY) for each in listed]
    vars(run)["__signature__"] = Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


@with_file_flags
def profile(
    file: Annotated[Path, Argument(metavar="FILE", help="A file of time series.")],
    flags: FileFlags,
    home_column: Annotated[
        str | None,
        Option(metavar="NAME", help="The column that says whose row it is. Shows the mean home."),
    ] = None,
    issued: Annotated[
        str | None,
        Option(metavar="NAME", help="For a forecast: the column that says when it was issued."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show how a time series is read.

    Each option is also a field of a scenario's profile, with _ in place of -.
    """
    from prosumer_env.cli.terminal import print_json, print_tables
    from prosumer_env.report.tables import TextTable
    from prosumer_env.scenarios.files import HomesFile, SeriesFile

    flags = flags | {"issued": issued}
    if home_column is None:
        every = {"": SeriesFile.from_flags(file, flags).series}
    else:
        every = HomesFile.from_flags(file, flags | {"home_column": home_column}).read()
    series = max(every.values(), key=lambda each: each.hours)
    mean = sum(each.mean for each in every.values()) / len(every)
    days = [each.mean_day() for each in every.values()]
    day = (sum(days[1:], days[0]) / len(days)).tolist()
    read_as, homes = dict(series.notes), {"homes": list(every)} if home_column else {}
    if homes:
        read_as["homes"] = ", ".join(every)
    if flags["repeat"]:
        read_as["repeat"] = "a run takes its days by month and day, whatever their year"
    if as_json:
        warnings = list(dict.fromkeys(text for each in every.values() for text in each.warnings))
        read = {"span": read_as["span"], "read_as": read_as, "warnings": warnings}
        print_json({"hours": series.hours, "mean": mean, "mean_day": day} | read | homes)
        return
    notes = [*map(list, read_as.items()), ["Hours", f"{series.hours:,}"], ["Mean", f"{mean:,.6g}"]]
    top = max(max(day), 1e-300)
    hours = [
        [f"{h:02}:00", f"{v:,.6g}", "█" * round(30 * max(v, 0) / top)] for h, v in enumerate(day)
    ]
    how_read = TextTable(f"How {file.name} was read", ["", ""], notes)
    print_tables([how_read, TextTable("The mean day", [""] * 3, hours)], numeric=False)
