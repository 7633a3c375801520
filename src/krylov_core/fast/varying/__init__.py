"""The steps of `auto` under a PSF that changes with place."""
