"""Rules that choose the regularization parameter."""
