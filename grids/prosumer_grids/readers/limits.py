"""The sizes beyond which a grid file is refused."""

MOST_FILE_MB = 100
MOST_MAT_ARRAYS = 1_000_000
MOST_BUSES = 100_000
MOST_BUS_INDEX = 50_000_000  # pandapower allocates arrays as long as its highest bus index
LARGEST_VALUE = 1e12

# Of the arithmetic in one MATPOWER file. Plain numbers in its tables do not count.
DEEPEST_NESTING = 32
LARGEST_EXPONENT = 100
MOST_TOKENS = 200_000
MOST_COMPUTED_NUMBERS = 20_000_000
