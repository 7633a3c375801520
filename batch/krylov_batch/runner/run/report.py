"""What a batch run tells its caller, while it runs and afterwards."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from krylov_core.host import Flag

_NAMED_FAILURES = 20


@dataclass(frozen=True)
class BatchProgress:
    """What a callback is told, several times a second. The callback cancels by returning True.

    `stage` is ``checking`` (the input and the finished tiles), ``calibrating``, ``restoring``, ``blending``
    or ``pyramid``; `done` and `total` count its tasks. `fraction` is the part of the whole run that is
    done, and never falls. `seconds_left` is None until there is a pace to go by.
    """

    stage: str
    fraction: float
    done: int = 0
    total: int = 0
    seconds_left: float | None = None


BatchCallback = Callable[[BatchProgress], object]


@dataclass(frozen=True)
class BatchReport:
    """An account of a run, or the plan for one.

    Attributes
    ----------
    status
        ``complete``, ``planned`` (a dry run), ``cancelled`` or ``failed``.
    tiles, restored, reused
        The number of tiles, those that this call restored, and those that an earlier one had.
    tile, halo
        In pixels, along each axis of the PSF.
    memory, disk
        Estimated bytes: the peak of one process, and the output before compression.
    seconds
        The time taken, or for a dry run the estimated time.
    settings
        The keywords of `krylov_core.restore` that were applied, to the first image if there are several.
    clipped
        The number of restored pixels that an integer type could not hold.
    failures
        Each tile that failed, and why.
    warnings, flags
        Reasons not to trust the output, and their names. One that an earlier release stored is ``unnamed``.
    summary
        All this in plain words.
    page
        Where the HTML report is, if this call wrote one.
    """

    status: str
    target: Path | str
    tiles: int
    restored: int
    reused: int
    tile: tuple[int, ...]
    halo: tuple[int, ...]
    workers: int
    memory: int
    disk: int
    seconds: float
    settings: dict[str, Any]
    clipped: int
    failures: dict[str, str]
    warnings: tuple[str, ...]
    summary: str = field(repr=False)
    page: str | None = None

    @property
    def flags(self) -> tuple[str, ...]:
        return tuple(Flag.of(warning).name for warning in self.warnings)


class TilesFailed(OSError):
    """Some tiles could not be restored. All the others were, and `report` names those that were not."""

    def __init__(self, report: BatchReport) -> None:
        failures = list(report.failures.items())
        lines = [f"  {tile}: {reason}" for tile, reason in failures[:_NAMED_FAILURES]]
        if len(failures) > _NAMED_FAILURES:
            lines.append(f"  and more; all are listed in {report.target}/.krylov/failed.txt")
        if report.page:
            lines.append(f"Report: {report.page}")
        super().__init__(
            f"{len(failures):,} of {report.tiles:,} tiles failed, so {report.target} is unfinished; mend the "
            "cause and run again to redo only those:\n" + "\n".join(lines)
        )
        self.report = report

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.report,)
