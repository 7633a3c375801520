"""Estimate a microscope's PSF, or any other of three axes, from the stack."""
