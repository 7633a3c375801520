"""A comparison as rows, and as a file for a spreadsheet."""

import csv
import io
import math
from collections.abc import Sequence
from typing import Any

from ..io import PathLike, atomic
from .runs import Run

_FORMULA_SIGNS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def table_rows(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """A row for each run, of text, rounded numbers and None. Quality is there if the truth was known."""
    scored = any(run.psnr is not None for run in runs)
    return [
        {
            "method": run.label,
            "seconds": _rounded(run.seconds, 3),
            "iterations": run.result and run.result.iterations,
            **({"psnr": _rounded(run.psnr, 2), "ssim": _rounded(run.ssim, 4)} if scored else {}),
            "outcome": run.error if run.result is None else run.result.stop_reason,
        }
        for run in runs
    ]


def write_table(path: PathLike, runs: Sequence[Run], image_name: str, *, overwrite: bool = False) -> None:
    """Write the rows as CSV. The byte-order mark tells Excel that it is UTF-8."""
    rows = [{"image": image_name, **row} for row in table_rows(runs)]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(rows[0])
    writer.writerows(
        [_as_text(cell) if isinstance(cell, str) else cell for cell in row.values()] for row in rows
    )
    with atomic(path, overwrite) as file:
        file.write(text.getvalue().encode("utf-8-sig", "backslashreplace"))


def _as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if cell[:1].isspace() or cell.startswith(_FORMULA_SIGNS) else cell


def _rounded(value: float | None, digits: int) -> float | None:
    return round(value, digits) if value is not None and math.isfinite(value) else value
