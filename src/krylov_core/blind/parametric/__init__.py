"""Parametric PSFs, fitted to the power spectrum, to edges and to stars."""
