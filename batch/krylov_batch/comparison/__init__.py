"""Run several methods on one image, and show how they did."""

from .figures import before_and_after, contact_sheet, convergence_curves, save_figure
from .runs import DEFAULT_METHODS, Contender, Run, compare
from .table import table_rows, write_table

__all__ = [
    "DEFAULT_METHODS",
    "Contender",
    "Run",
    "before_and_after",
    "compare",
    "contact_sheet",
    "convergence_curves",
    "save_figure",
    "table_rows",
    "write_table",
]
