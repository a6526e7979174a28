"""One job for many seeds and settings, on Dask."""
