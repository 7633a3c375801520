"""Restore each file of a folder into an OME-TIFF file of the same name."""
