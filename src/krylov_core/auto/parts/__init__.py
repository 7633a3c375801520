"""The parts of a solve: a data term, a prior, their iteration, and a second stage."""
