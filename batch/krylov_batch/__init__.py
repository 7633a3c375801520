"""Files, tiling, the Dask runner and the command line."""
