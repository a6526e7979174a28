"""Tell a file's format by its contents, and hand it to its reader."""

import gzip
import re
import zlib
from io import BytesIO

from prosumer_env.errors import InputError
from prosumer_env.series.formats import sheet
from prosumer_env.series.formats.delimited import read_delimited, read_plain_csv
from prosumer_env.series.formats.green_button import read_green_button
from prosumer_env.series.formats.parquet import read_parquet
from prosumer_env.series.formats.records import read_json
from prosumer_env.series.formats.workbook import read_workbook
from prosumer_env.series.options import Options, Remarks
from prosumer_env.series.source import Source, naming
from prosumer_env.text import decode

_GZIP, _ZIP, _PARQUET, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
# A CSV file may begin with a section or a unit in brackets, as "[Data]" or "[kW]".
_JSON = re.compile(r'\s*(\{|\[\s*([\[\]{"]|-?[\d.]+\s*,|null))')


def open_sheet(source: Source, options: Options, remarks: Remarks) -> sheet.Sheet:
    """Read a file of any known format as rows of text, unpacking gzip first."""
    with naming(source.path):
        if source.from_pandas:
            return read_plain_csv(source.data.decode())
        data = _unpacked(source.data)
        if (suffix := source.path.suffix.lower()) in (".xls", ".xlsb", ".ods", ".numbers"):
            raise InputError(f"{suffix} files are not read. Save it as .xlsx or CSV.")
        if data.startswith(_OLD_EXCEL):
            raise InputError(
                "this is an old .xls workbook or has a password. Save it as plain .xlsx or CSV."
            )
        if data.startswith(_ZIP):
            return read_workbook(data, options, remarks)
        if data.startswith(_PARQUET) and (suffix == ".parquet" or b"\0" in data[:1000]):
            remarks.notes["format"] = "Parquet"
            return read_parquet(data)
    named = [*options.columns, options.time_column or "", options.home_column or "", *options.where]
    text, remarks.notes["encoding"] = decode(data, source.path, options.encoding, named)
    with naming(source.path):
        if re.match(r"\s*<", text):
            return read_green_button(text, options, remarks)
        if _JSON.match(text) or (suffix.startswith(".json") and "{" in text):
            return read_json(text, options, remarks)
        return read_delimited(text, remarks)


def _unpacked(data: bytes) -> bytes:
    if not data.startswith(_GZIP):
        return data
    unpacked = BytesIO()
    try:
        with gzip.GzipFile(fileobj=BytesIO(data)) as packed:
            while chunk := packed.read(1 << 20):
                unpacked.write(chunk)
                sheet.check_unpacked(unpacked.tell())
    except (OSError, EOFError, zlib.error) as error:
        raise InputError("the gzip file is damaged or cut short. Download it again.") from error
    return unpacked.getvalue()
