"""The split Bregman solvers."""
