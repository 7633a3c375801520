"""The choice of mu."""
