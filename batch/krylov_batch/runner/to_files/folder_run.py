"""Take the files of a folder through a run each, and account for them together."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from krylov_core.host import Flag

from ..output.checksums import stamp
from ..output.record import difference, plain
from ..places import WORK, Folder, Target
from ..report.sections import failed_section, publish, sections
from ..run import wording
from ..run.findings import Well
from ..run.progress import Stopped, Watch
from ..run.report import BatchReport
from ..run.resuming import OtherJob
from ..run.stages import Run, is_disk_full
from ..run.work import Work
from .export import export
from .listing import RECEIPTS, Entry, Receipt, content_digest

_UNFINISHED = f"{WORK}/unfinished"
_KEPT = ("tiles", "tile", "halo", "workers", "memory", "disk", "settings", "clipped", "warnings")


@dataclass
class FolderRun:
    """Each file is calibrated for itself. `prepare` checks the run of one file into a store.

    `others` names what lies among the input and is no image. With `usual_type`, no type was asked for.
    """

    entries: list[Entry]
    others: list[str]
    folder: Folder
    overwrite: bool
    watch: Watch
    prepare: Callable[[Path, Target, Watch], Run]
    usual_type: bool = False
    _reports: dict[str, BatchReport] = field(default_factory=dict)
    _sections: dict[str, list[Any]] = field(default_factory=dict)
    _refused: dict[str, Exception] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._began = time.perf_counter()
        self.folder.check_apart(entry.path for entry in self.entries)
        if self.folder.occupied or self.folder.holds(""):
            raise FileExistsError(
                f"{self.folder.name} is a file or a Zarr store; choose a folder for the output"
            )
        # A command with --overwrite resumes itself too.
        self._afresh = self.overwrite and not self.folder.holds(_UNFINISHED)

    def rehearse(self) -> BatchReport:
        """The time is scaled up from the first file's."""
        try:
            waiting = self._take_stock()
        except Stopped:
            return self._report("cancelled")
        seconds = pace = calibrating = 0.0
        for entry, run in self._runs(waiting):
            began = time.perf_counter()
            report = self._reports[entry.name] = run.rehearse(timed=not pace)
            if report.status == "cancelled":
                return self._report("cancelled")
            if not pace:
                pace, calibrating = report.seconds / report.disk, time.perf_counter() - began
            seconds += calibrating + pace * report.disk
        return self._report("planned", seconds)

    def perform(self) -> BatchReport:
        """The caller holds the folder's lock."""
        try:
            waiting = self._take_stock()
        except Stopped:
            return self._report("cancelled")
        if self._afresh:
            self.folder.clear_work()
        for entry, run in self._runs(waiting):
            self.folder.write(_UNFINISHED, b"\n")
            try:
                self._reports[entry.name] = report = self._restore(entry, run)
            except OtherJob:
                raise
            except (ValueError, OSError) as error:
                if is_disk_full(error):
                    raise
                self._refused[entry.name] = error
                continue
            if report.status == "cancelled":
                return self._report("cancelled")
        self._sections |= {name: [failed_section(name, str(error))] for name, error in self._refused.items()}
        report = self._report("complete")
        if report.failures:
            lines = "".join(f"{name}: {reason}\n" for name, reason in report.failures.items())
            self.folder.write(f"{WORK}/failed.txt", lines.encode(errors="backslashreplace"))
        else:
            self.folder.flush()
            self.folder.clear_work(keep=RECEIPTS)
        parts = [part for entry in self.entries for part in self._sections.get(entry.name, ())]
        return publish(self.folder, report, parts) if waiting or self._refused else report

    def _take_stock(self) -> list[Entry]:
        """The files that are left to do. Nothing is begun until all are known to belong to this job."""
        waiting: list[Entry] = []
        covered: set[Path] = set()
        for entry, run in self._runs(self.entries):
            self.watch.calibrating()
            # An OME-TIFF image may be spread over several files, and goes by the name of the first.
            if entry.path.resolve() not in covered and not self._is_done(entry, run):
                waiting.append(entry)
            covered.update(path.resolve() for path in run.request.source.pixel_files)
        if len(self._refused) == len(self.entries):
            raise next(iter(self._refused.values()))
        return waiting

    def _runs(self, entries: list[Entry]) -> Iterator[tuple[Entry, Run]]:
        for index, entry in enumerate(entries):
            try:
                store = Folder(str(self.folder.path / entry.store))
                run = self.prepare(entry.path, store, self.watch.share(index, len(entries)))
            except (ValueError, TypeError, OSError) as error:
                self._refused[entry.name] = error
            else:
                yield entry, run

    def _is_done(self, entry: Entry, run: Run) -> bool:
        name, files = f"{self.folder.name}/{entry.output()}", run.request.source.pixel_files
        if self._afresh or (receipt := Receipt.read(self.folder, entry)) is None:
            ours = self.overwrite or self.folder.entries(entry.store)
            if not ours and any(self.folder.holds(entry.output(at)) for at in run.store.products):
                raise FileExistsError(f"{name} already exists; pass --overwrite, or choose another output")
            return False
        # The bytes decide whether the input is the same, however a later release describes it.
        words = difference(receipt.request | {"input": 0}, run.asked | _geometry(run) | {"input": 0})
        if (
            not words
            and receipt.input_stamp != stamp(files)
            and receipt.input_digest != content_digest(files)
        ):
            words = "an input that has changed since"
        if words and not self.overwrite:
            raise OtherJob(name, True, words)
        if words or not receipt.intact(self.folder):
            return False
        kept: Any = {name: tuple(at) if isinstance(at, list) else at for name, at in receipt.report.items()}
        self._reports[entry.name] = replace(_blank(self.folder), reused=receipt.report["tiles"], **kept)
        self._sections[entry.name] = receipt.sections
        return True

    def _restore(self, entry: Entry, run: Run) -> BatchReport:
        if self.folder.holds(entry.receipt):
            self.folder.remove([entry.store, entry.receipt])
        with run.store.target.locked():
            report = run.perform(partial(self._deliver, entry, run))
        if report.status == "complete":
            self.folder.remove([entry.store])
        return report

    def _deliver(
        self, entry: Entry, run: Run, report: BatchReport, work: Work, wells: list[Well]
    ) -> BatchReport:
        self._sections[entry.name] = parts = sections(work, wells, entry.name, len(self.entries), run.notes)
        if report.status == "complete":
            files, keys = run.request.source.pixel_files, {at: entry.output(at) for at in work.store.products}
            for product, key in keys.items():
                clipped = export(run.request, work, product, self.folder.path / key, self.usual_type)
                report = replace(report, clipped=report.clipped + clipped)
            Receipt(
                request=plain(run.asked | _geometry(run)),
                input_stamp=stamp(files),
                input_digest=content_digest(files),
                sizes={key: (self.folder.path / key).stat().st_size for key in keys.values()},
                report=plain({name: getattr(report, name) for name in _KEPT}),
                sections=parts,
            ).save(self.folder, entry)
        return report

    def _report(self, status: str, seconds: float | None = None) -> BatchReport:
        each = {at.name: self._reports[at.name] for at in self.entries if at.name in self._reports}
        failures = {name: str(error) for name, error in self._refused.items()}
        failures |= {f"{name} {tile}": why for name, at in each.items() for tile, why in at.failures.items()}
        totals: dict[str, Any] = {
            name: sum(getattr(at, name) for at in each.values())
            for name in ("tiles", "restored", "reused", "disk", "clipped")
        }
        named: dict[str, list[str]] = {}
        for name, own in each.items():
            for warning in own.warnings:
                named.setdefault(warning, []).append(name)
        report = replace(
            next(iter(each.values()), _blank(self.folder)),
            **totals | {"tiles": totals["tiles"] + len(self._refused)},
            status="failed" if failures and status == "complete" else status,
            target=self.folder.path,
            memory=max((at.memory for at in each.values()), default=0),
            seconds=time.perf_counter() - self._began if seconds is None else seconds,
            failures=failures,
            warnings=tuple(_about(wording.some(names), text) for text, names in named.items()),
        )
        files = len(each) + len(self._refused)
        encoded = [
            name for name, at in each.items() if at.settings.get("encoding", "linear") not in ("linear", 1)
        ]
        return replace(
            report, summary=wording.folder_summary(report, files, self.others, encoded, self.folder)
        )


def _about(files: str, warning: str) -> str:
    """A receipt keeps a warning's text, but not its name."""
    return warning.about(files) if isinstance(warning, Flag) else f"{files}: {warning}"


def _geometry(run: Run) -> dict[str, Any]:
    """The caller's own words on the input's axes, pixel size and encoding."""
    given = run.request.input
    return {
        "axes": given.hints.axes,
        "pixel_size": given.pixel_size,
        "encoding": given.settings.get("encoding"),
    }


def _blank(folder: Folder) -> BatchReport:
    return BatchReport("complete", folder.path, 0, 0, 0, (), (), 0, 0, 0, 0.0, {}, 0, {}, (), "")
