"""The command that bills a meter's file."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from prosumer_env.cli.options import Force, Json
from prosumer_env.cli.profiling import FileFlags, with_file_flags
from prosumer_env.errors import InputError

if TYPE_CHECKING:
    from prosumer_agents.battery.physics import Battery
    from prosumer_env.scenarios.files import PowerFile


@with_file_flags
def bill(
    file: Annotated[
        Path, Argument(metavar="FILE", help="The meter: load, less any solar that it holds.")
    ],
    tariff: Annotated[
        Path, Option(metavar="FILE", help="A URDB record, or a TOML file of one tariff's fields.")
    ],
    solar: Annotated[
        Path | None,
        Option(metavar="FILE", help="Solar to take off the meter. The same flags read it."),
    ] = None,
    solar_column: Annotated[
        str | None,
        Option(metavar="NAME", help="Its column, if that differs. Alone, it is one of FILE's."),
    ] = None,
    solar_unit: Annotated[
        str | None, Option(metavar="kW|W|kWh|Wh", help="Its unit, if that differs.")
    ] = None,
    battery: Annotated[
        str | None,
        Option(
            metavar="KWH,KW",
            help="Add the most that this battery could save. A third number is its one-way "
            "efficiency, which is otherwise 1.",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Save bills.csv and report.html here.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
    *,
    flags: FileFlags,
) -> None:
    """Bill a meter's file by month, at its own step, with no grid.

    Stamps are read as the local clock unless they state a zone. --timezone is the home's.
    """
    from prosumer_env.billing.job import Billing, read_tariff
    from prosumer_env.billing.meters import StampedFile
    from prosumer_env.billing.report import BillReport
    from prosumer_env.cli.terminal import print_json, print_report_path, print_tables, progress_bars
    from prosumer_env.jobs.result import exports_of
    from prosumer_env.report.page import render_page
    from prosumer_env.results.folder import BILLS_NAME, REPORT_NAME, OutputFolder
    from prosumer_env.scenarios.files import PowerFile

    own, fields = _battery(battery) if battery is not None else None, read_tariff(tariff)
    readings = PowerFile.from_flags(file, flags)
    meter = StampedFile(readings, readings.options.timezone)
    billing, net_kw = Billing(meter, fields), readings.series.values
    if solar or solar_column:
        changes = {"column": solar_column, "unit": solar_unit}
        roof = _solar(solar or file, flags, {key: text for key, text in changes.items() if text})
        if (solar_kw := meter.align(roof)).any() and (solar_kw == net_kw).all():
            raise InputError("--solar reads the load again. Name its column with --solar-column.")
        net_kw = net_kw - solar_kw.clip(0)
    report = BillReport(billing, net_kw, own)
    folder = out and OutputFolder(out, [BILLS_NAME], force=force)
    with folder or nullcontext(), progress_bars():
        answer, tables = report.answer(), list(report.tables())
        if folder:
            shown = answer, tables, report.charts(), "", [report.how_read()]
            page = render_page(f"The bill of {file.name} under {tariff.name}", *shown)
            folder.save({BILLS_NAME: report.csv(), REPORT_NAME: page.encode()}, exports_of)
    if as_json:
        print_json(report.summary())
    else:
        print_tables(tables, answer)
        print_tables([report.how_read()], numeric=False)
    print_report_path(out, as_json)


def _solar(path: Path, flags: FileFlags, own: dict[str, str]) -> "PowerFile":
    """Read the solar file with the meter's `flags`, overridden by its `own`.

    The meter's `--column` is dropped if the solar file has only one column, which may then have any
    name.
    """
    from prosumer_env.scenarios.files import PowerFile, TableFile
    from prosumer_env.scenarios.profiles import STANDBY_SHARE

    options = flags | own
    if "column" in flags and "column" not in own:
        others = {key: value for key, value in options.items() if key != "column"}
        options = others if len(TableFile.from_flags(path, others).names) == 1 else options
    roof = PowerFile.from_flags(path, options)
    roof.require_unit("power")
    roof.require_not_negative(STANDBY_SHARE)
    return roof


def _battery(text: str) -> "Battery":
    from prosumer_agents.battery.physics import Battery

    try:
        sizes = [float(part) for part in text.split(",")]
    except ValueError:
        sizes = []
    if len(sizes) not in (2, 3) or not all(1e-3 <= size <= 1e9 for size in sizes):
        raise InputError(f"--battery {text} will not do. Give its kWh and its kW, as in 13.5,5.")
    if sizes[2:] and sizes[2] > 1:
        raise InputError(f"--battery {text}: an efficiency is at most 1, as in 13.5,5,0.96.")
    return Battery(*sizes)
