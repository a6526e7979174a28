"""The sizes beyond which a file is refused."""

MAX_FILE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 200_000_000  # of a workbook, a gzip file or a Parquet file
MAX_DEPTH = 32  # of JSON, XML and Parquet
MAX_ROWS = 3_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 25_000_000
MAX_YEARS = 50
MAX_VALUES = 10_000_000

MAX_LINEAR_GAP_HOURS = 3
MAX_GAP_HOURS = 48
MAX_FILLED_SHARE = 0.25
