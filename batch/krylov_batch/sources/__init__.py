"""Inputs: Zarr and OME-Zarr stores, image files, folders of them, and arrays."""
