"""Solvers: generators of iterates, one family a file."""
