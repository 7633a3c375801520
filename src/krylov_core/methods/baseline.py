"""Rows of the method table."""

from .method import Method

ROWS: tuple[Method, ...] = ()
