"""Sweeps, which run one job for many seeds and settings on a Dask cluster."""
