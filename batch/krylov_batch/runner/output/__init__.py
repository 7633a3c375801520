"""The OME-Zarr store that a run writes, and the records that let it resume."""
