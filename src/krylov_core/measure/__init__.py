"""Measurements that several estimators share: regions of interest, point sources, spectra and widths."""
