"""The tuned kernels of the full-space split Bregman solvers."""
