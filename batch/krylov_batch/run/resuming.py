"""Whether what an earlier run left in the output belongs to the job that is now asked for."""

from typing import Any

from krylov_core.host import Shape

from ..output.record import Record
from ..output.target import Target


class OtherJob(ValueError):
    """The output holds the work of another job."""

    def __init__(self, target: Target, record: Record, difference: str) -> None:
        complete = record.status == "complete"
        made, again = ("made", "") if complete else ("begun", "resume it as it was begun, ")
        super().__init__(
            f"{target.name} already exists, and was {made} with {difference}; {again}pass --overwrite "
            "to start again, or choose another output"
        )


def earlier_record(target: Target, asked: dict[str, Any], sizes: dict[str, Shape]) -> Record | None:
    """The record of this same job, or None if the target is empty. Any other store is refused."""
    if not target.occupied:
        return None
    if (record := Record.read(target.path)) is None:
        raise FileExistsError(
            f"{target.name} already exists; pass --overwrite to replace it, or choose another output"
        )
    if difference := record.difference(asked, sizes):
        raise OtherJob(target, record, difference)
    return record


def unfinished_record(target: Target, asked: dict[str, Any], sizes: dict[str, Shape]) -> Record | None:
    """The record of this same job if it was interrupted, so that a command with --overwrite resumes too."""
    try:
        record = earlier_record(target, asked, sizes)
    except (FileExistsError, ValueError):
        return None
    return None if record is None or record.status == "complete" else record
