"""Find out which kind of table a sheet holds, and give it one row for each time."""

from prosumer_env.series.formats.sheet import Sheet
from prosumer_env.series.options import Remarks
from prosumer_env.series.tables.epw import read_epw
from prosumer_env.series.tables.header import find_table
from prosumer_env.series.tables.nem12 import read_nem12
from prosumer_env.series.tables.table import Layout, Table
from prosumer_env.series.tables.wide import unfold_dates, unfold_times


def find_layout(sheet: Sheet, column: str | None, remarks: Remarks) -> Layout:
    if standard := read_nem12(sheet, column, remarks) or read_epw(sheet, remarks):
        return standard
    unfolded = unfold_times(sheet, column, remarks)
    if unfolded is None:
        table = find_table(sheet, column, remarks)
        unfolded = unfold_dates(table, column, remarks)
        if unfolded is None:
            return Layout(table)
    return Layout(unfolded, len(unfolded.names) - 1, is_unfolded=True)


def pandas_layout(sheet: Sheet) -> Layout:
    return Layout(Table.from_rows(sheet.rows[0], sheet.rows[1:], range(1, len(sheet.rows)), ""))
