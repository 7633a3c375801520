"""Hand-vectorized loops."""
