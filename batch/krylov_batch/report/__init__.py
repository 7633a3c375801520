"""The one report of the command, the runner and the plugin: `describe` each image, then `write_report`."""

import json
from collections.abc import Sequence
from pathlib import Path

from ..io import PathLike, atomic
from .entry import Entry, describe, failed_entry
from .page import document, page
from .verdict import Finding, Verdict, verdict

__all__ = [
    "Entry",
    "Finding",
    "Verdict",
    "check_report_name",
    "describe",
    "failed_entry",
    "page",
    "verdict",
    "write_report",
]


def check_report_name(path: PathLike | None) -> None:
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm", ".json"):
        raise ValueError(f"cannot tell a report's format from the name {path}; end it with .html or .json")


def write_report(
    path: PathLike,
    title: str,
    entries: Sequence[Entry],
    warnings: Sequence[str] = (),
    overwrite: bool = False,
) -> None:
    """Write HTML, or JSON without the pictures, as the name says. The `warnings` hold for all entries."""
    check_report_name(path)
    with atomic(path, overwrite) as file:
        if Path(path).suffix.lower() == ".json":
            file.write(json.dumps(document(title, entries, warnings), indent=2, allow_nan=False).encode())
        else:
            file.write(page(title, entries, warnings))
