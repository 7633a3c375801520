"""Take the files of a folder through a run each, and account for them together."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from krylov_core.host import Flag

from ...io import base_name, folded
from ...report import failed_entry
from ...settings import with_edges_prior
from ..output.checksums import engine, stamp
from ..output.record import difference, plain, with_names
from ..places import WORK, Folder, Target
from ..reporting import publish, sections
from ..run import wording
from ..run.findings import Well
from ..run.progress import Stopped, Watch
from ..run.report import BatchReport
from ..run.resuming import OtherInput, OtherJob
from ..run.stages import Run, is_disk_full
from ..run.work import Work
from .export import export
from .listing import RECEIPTS, Entry, Receipt, content_digest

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
    _pairings: dict[str, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._began = time.perf_counter()
        self.folder.check_apart(entry.path for entry in self.entries)
        if self.folder.occupied or self.folder.holds(""):
            raise FileExistsError(
                f"{self.folder.name} is a file or a Zarr store; choose a folder for the output"
            )
        self._outputs = {folded(entry.output()) for entry in self.entries}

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
        for entry, run in self._runs(waiting):
            try:
                self._reports[entry.name] = report = self._restore(entry, run)
            except (ValueError, OSError) as error:
                if is_disk_full(error) or type(error) is OtherJob:
                    raise
                self._refused[entry.name] = error
                continue
            if report.status == "cancelled":
                return self._report("cancelled")
        self._sections |= {
            name: [failed_entry(name, (), [str(error)])] for name, error in self._refused.items()
        }
        report = self._report("complete")
        if report.failures:
            lines = "".join(f"{name}: {reason}\n" for name, reason in report.failures.items())
            self.folder.write(f"{WORK}/failed.txt", lines.encode(errors="backslashreplace"))
        else:
            self.folder.flush()
            self.folder.clear_work(keep=RECEIPTS)
        parts = [part for entry in self.entries for part in self._sections.get(entry.name, ())]
        title = base_name(os.path.commonpath([entry.path for entry in self.entries]))
        return publish(self.folder, report, title, parts) if waiting or self._refused else report

    def _take_stock(self) -> list[Entry]:
        """The files that are left to do. Nothing is begun until all are known to have this job's settings."""
        waiting: list[Entry] = []
        covered: set[Path] = set()
        for entry, run in self._runs(self.entries):
            self.watch.calibrating()
            # An OME-TIFF image may be spread over several files, and goes by the name of the first.
            try:
                if entry.path.resolve() not in covered and not self._is_done(entry, run):
                    waiting.append(entry)
            except (OtherInput, _NameTaken) as error:
                self._refused[entry.name] = error
            self._pairings |= dict.fromkeys(run.request.pairings)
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
        for key in map(entry.output, run.store.products[1:]):
            if folded(key) in self._outputs:
                raise _NameTaken(f"{key} is another file's result; rename one of the two inputs")
        if (receipt := Receipt.read(self.folder, entry.receipt)) is None:
            ours = self.overwrite or self.folder.entries(entry.store)
            if not ours and any(self.folder.holds(entry.output(at)) for at in run.store.products):
                raise FileExistsError(f"{name} already exists; pass --overwrite, or choose another output")
            return False
        # The bytes decide whether the input is the same, however a later release describes it.
        changed = receipt.input_stamp != stamp(files) and receipt.input_digest != content_digest(files)
        now = run.asked | _geometry(run) | {"input": 0}
        words = difference(receipt.request | {"input": 0}, now, one_prior=receipt.format < 2)
        if changed and not self.overwrite:
            raise OtherInput(name, True, "an input that has changed since")
        if words and not self.overwrite:
            raise OtherJob(name, True, words)
        if (
            changed
            or words
            or not receipt.intact(self.folder)
            or (self.overwrite and receipt.engine != engine())
        ):
            return False
        kept: Any = {name: tuple(at) if isinstance(at, list) else at for name, at in receipt.report.items()}
        kept["warnings"] = tuple(with_names(kept["warnings"], receipt.flags))
        kept["settings"] = with_edges_prior(kept["settings"]) if receipt.format < 2 else kept["settings"]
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
                path = self.folder.path / key
                clipped = export(run.request, work, product, path, self.usual_type, report.warnings)
                report = replace(report, clipped=report.clipped + clipped)
            Receipt(
                request=plain(run.asked | _geometry(run)),
                input_stamp=stamp(files),
                input_digest=content_digest(files),
                sizes={key: (self.folder.path / key).stat().st_size for key in keys.values()},
                report=plain({name: getattr(report, name) for name in _KEPT}),
                sections=parts,
                source=entry.name,
                engine=engine(),
                flags=report.flags,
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
            warnings=tuple(Flag.of(text).about(wording.some(names)) for text, names in named.items()),
        )
        files = len(each) + len(self._refused)
        encoded = [
            name for name, at in each.items() if at.settings.get("encoding", "linear") not in ("linear", 1)
        ]
        summary = wording.folder_summary(report, files, self.others, encoded, self.folder)
        return replace(report, summary="\n".join([*self._pairings, summary]))


class _NameTaken(ValueError):
    """A product would replace a result that an earlier release named."""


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
