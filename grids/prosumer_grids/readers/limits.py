"""The largest inputs that are read."""

MOST_FILE_MB = 100
MOST_BUSES = 100_000
MOST_BUS_INDEX = 50_000_000  # pandapower allocates arrays as long as its highest bus index
LARGEST_VALUE = 1e12
