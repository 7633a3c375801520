"""Blind deconvolution: estimate the PSF from the blurred image itself."""
