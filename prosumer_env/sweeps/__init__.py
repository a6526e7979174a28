"""Many simulations on Dask."""
