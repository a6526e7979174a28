"""Read a time series from a CSV file or an Excel workbook, as its publisher wrote it.

`reader` lists the steps: cells (`delimited`, `workbook`), a table (`header`, `wide`), values and
times (`rows`, `time_columns`, `timeline`), and an even grid (`ordering`, `resampling`, `gaps`).
"""

from prosumer_env.series.reader import read_series
from prosumer_env.series.series import Series

__all__ = ["Series", "read_series"]
