"""Find the PSF from the blurred image itself."""
