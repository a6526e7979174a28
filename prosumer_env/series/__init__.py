"""Read a time series from a CSV file or an Excel workbook, as its publisher wrote it.

`reader` lists the steps: cells (`delimited`, `workbook`), a table (`layouts`), values and times
(`rows`, `time_columns`, `timeline`), and an even grid (`assembly`). `days` makes whole days of it.
"""

from prosumer_env.series.reader import read_series
from prosumer_env.series.series import Series

__all__ = ["Series", "read_series"]
