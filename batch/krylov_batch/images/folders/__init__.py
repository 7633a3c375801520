"""Many image files as one input."""
