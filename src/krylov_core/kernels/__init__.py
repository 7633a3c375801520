"""The compiled loops, and the FFT-based steps of the full-space split Bregman solvers."""
