"""Zarr arrays and OME-Zarr, in a folder, in a zip or at a URL."""
