"""Ways to get a PSF that changes with place: from optics, and from beads or stars."""
