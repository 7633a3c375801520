"""What ImageJ, OME and instruments record in a TIFF file, beside its pixels."""
