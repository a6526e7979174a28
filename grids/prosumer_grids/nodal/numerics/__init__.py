"""Support for the market's kernels: Numba decorators, small linear algebra and work arrays."""
