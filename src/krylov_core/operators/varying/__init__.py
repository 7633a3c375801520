"""A blur whose PSF changes across the image or with depth."""
