"""Find out which kind of table a sheet holds, and give it one row for each time."""

from prosumer_env.errors import InputError
from prosumer_env.series.formats.sheet import Sheet
from prosumer_env.series.options import Options, Remarks
from prosumer_env.series.tables.epw import read_epw
from prosumer_env.series.tables.header import find_table
from prosumer_env.series.tables.nem12 import read_nem12
from prosumer_env.series.tables.table import RawTable, TableLayout
from prosumer_env.series.tables.wide import rows_named, unfold_dates, unfold_times


def find_layout(sheet: Sheet, options: Options, remarks: Remarks) -> TableLayout:
    """Recognise a sheet as NEM12, EPW, a wide table or a plain one, and return its table."""
    column = next(iter(options.columns), None)
    if standard := read_nem12(sheet, column, remarks) or read_epw(sheet, remarks):
        return standard
    unfolded = unfold_times(sheet, remarks)
    if unfolded is None:
        table = plain_table(sheet) if sheet.has_header else find_table(sheet, column, remarks)
        unfolded = unfold_dates(table, column, remarks)
        if unfolded is None:
            return TableLayout(table)
    rows = rows_named(unfolded, options.columns, remarks)
    return TableLayout(unfolded, len(unfolded.names) - 1, is_unfolded=True, rows=rows)


def plain_table(sheet: Sheet) -> RawTable:
    """Make the table of a sheet whose first row is known to be its header."""
    if len(sheet.rows) < 2:
        raise InputError("the table has no rows of data. Download it again.")
    return RawTable.from_rows(sheet.rows[0], sheet.rows[1:], sheet.row_numbers[1:], "")
