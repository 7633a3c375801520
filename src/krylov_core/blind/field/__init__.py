"""Find a PSF that changes with place or depth from the image itself."""
