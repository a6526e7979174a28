"""Read a time series from a user's file, as its publisher wrote it.

`reader` takes a file through the folders in this order, and each imports only those before it:

cells/     what one cell spells: a name, a number, a stamp, a count or a unit
formats/   from bytes to rows of cells
tables/    from those rows to named columns
columns/   which columns are times, and which are values
clock/     the moment that each row stands for
repair/    from readings to an even step with no gaps

`assembly` joins the last two into a `Series`, and `days` makes whole days of it. `vintages`
chooses among a file's several forecasts of each time. `sessions` takes a charger's log through the
same folders.
"""

from prosumer_env.series.reader import read_series
from prosumer_env.series.series import Series

__all__ = ["Series", "read_series"]
