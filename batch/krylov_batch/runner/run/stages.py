"""One run: begin or resume the output, take it through the stages, and mark it complete."""

import errno
import math
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import krylov_core as kc
from krylov_core.host import Shape

from ...io import base_name
from ...psfs import are_distinct
from ..output.carried import Carrier
from ..output.checksums import engine, stamp
from ..output.journal import input_digest
from ..output.record import FORMAT, Record, plain, psf_path
from ..output.store import Store
from ..places import WORK
from ..planning.estimating import estimated_recipes, is_waiting
from ..planning.plan import Capacity, make_plan
from ..planning.request import Request
from ..planning.sampling import calibrated_recipes, estimated_seconds
from ..tiles.calibration import is_calibrated
from ..tiles.channel_recipe import Recipe, Recipes
from ..workers.executor import Executor
from . import audit, findings, wording
from .progress import Stopped, Watch
from .report import BatchReport
from .resuming import OtherInput, OtherJob, earlier_record
from .work import Work

# Makes the page about a run that has ended, from its report so far, and returns the report to give.
Publish = Callable[[BatchReport, Work, list[findings.Well]], BatchReport]


@dataclass
class Run:
    """`sizes` holds the ``tile`` and the ``halo`` where the caller gave them. `warn` speaks at once."""

    request: Request
    store: Store
    sizes: dict[str, Shape]
    overwrite: bool
    executor: Executor
    capacity: Capacity
    watch: Watch
    warn: Callable[[str], None]
    _warnings: list[str] = field(default_factory=list)
    _estimation_warnings: list[str] = field(default_factory=list)
    _remarks: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._began, self._target = time.perf_counter(), self.store.target
        self.asked = self.request.fingerprints() | {
            "output_type": self.store.dtype.name,
            "extras": list(self.store.products[1:]),
        }

    def rehearse(self, timed: bool = True) -> BatchReport:
        """The plan, with an estimate of its time. Nothing is written."""
        self._take_stock()
        if not timed:
            return self._report("planned", math.nan)
        try:
            self._find_blurs()
            waiting = len(self._work.plan.tiles) - self._reused
            seconds = estimated_seconds(
                self.request, self._work.recipes, self._work.plan, waiting, self.watch.calibrating
            )
        except Stopped:
            return self._report("cancelled")
        return self._report("planned", seconds)

    def perform(self, publish: Publish) -> BatchReport:
        """Do whatever is left to do. The caller holds the target's lock."""
        self._take_stock()
        try:
            record = self._resume_or_begin()
            report = self._report("complete") if record.complete else self._finish(record, publish)
        except Stopped:
            return self._report("cancelled")
        except OSError as error:
            if not is_disk_full(error):
                raise
            raise OSError(
                f"the disk that holds {self._target.name} is full; free some space, and repeat the command "
                "to resume"
            ) from error
        if not report.failures:
            self._work.clear()
        return report

    def _take_stock(self) -> None:
        """Find what an earlier run has left, and plan around it."""
        self._stamp = stamp(self.request.source.pixel_files)
        try:
            record = earlier_record(self._target, self.request, self.asked, self.sizes)
        except (FileExistsError, ValueError):
            if not self.overwrite:
                raise
            record = None
        # A command with --overwrite resumes itself too.
        self._adopt(None if record and record.complete and self.overwrite else record)
        self._announce()

    def _announce(self) -> None:
        """Warn at once, since the run may take hours."""
        if not is_waiting(self._work.recipes):
            self._warnings = [*wording.plan_warnings(self._work.plan)]
        for message in (*self.request.warnings, *self._warnings):
            self.warn(message)

    def _find_blurs(self) -> None:
        """Plan again around the PSFs, if they are yet to be found."""
        if is_waiting(self._work.recipes):
            self._adopt(None, self._estimated())
            self._announce()

    def _estimated(self) -> Recipes:
        if not is_waiting(self.request.recipes):
            return self.request.recipes
        return estimated_recipes(
            self.request, self.capacity.memory, self._threads, self.watch.estimating, self._note
        )

    @property
    def _threads(self) -> int | None:
        return None if self.capacity.cluster else self.capacity.workers

    def _adopt(self, record: Record | None, recipes: Recipes | None = None) -> None:
        self._record, sizes, name = record, self.sizes, record.run if record else uuid.uuid4().hex
        recipes = recipes or self.request.recipes
        if record is not None and (record.complete or record.request["input"] == self.asked["input"]):
            sizes = record.sizes
            recipes = self.request.recorded_recipes(record, self.store.load_psf) or recipes
        plan = make_plan(self.request.subjects, recipes, self.capacity, sizes, self.store.sharded)
        self._work = Work(name, plan, recipes, self.store, self.executor, self.watch)

    @property
    def _reused(self) -> int:
        work = self._work
        return len(
            work.plan.tiles if self._record and self._record.complete else work.tiles.keys() - work.restored
        )

    def _resume_or_begin(self) -> Record:
        if self._record is not None:
            try:
                return self._resume(self._record)
            except OtherJob:
                if not self.overwrite:
                    raise
                self._adopt(None)
            except _Outdated as outdated:
                if self._work.tiles:
                    self._remarks.append(f"The tiles of the earlier run were redone: {outdated.reason}.")
                older = self._record.format < 3
                self.request = self.request.with_edges_prior() if older else self.request
                self._adopt(None, None if older else outdated.recipes)
        return self._begin()

    def _begin(self) -> Record:
        self._find_blurs()
        work = self._work
        work.recipes = self._calibrated(work.recipes, lambda recipe: not is_calibrated(recipe))
        names = self.request.subjects[0].image.channel_names
        record = Record(
            run=work.name,
            engine=engine(),
            request=self.asked,
            input_name=self.input_name,
            channel_names=[*names] if are_distinct(names) else [],
            input_stamp=self._stamp,
            tile=list(work.plan.tile),
            halo=list(work.plan.halo),
            blend=list(work.plan.blend),
            warnings=self._estimation_warnings,
            **self.request.calibrations(work.recipes),
        )
        with self._target.rebuilding():
            work.authorise()
            self.store.create_root(self.request.source, record.attributes())
            for kind, recipes in enumerate(work.recipes):
                for channel, recipe in enumerate(recipes):
                    self.store.save_psf(psf_path(kind, channel), recipe.psf)
            for part in work.plan.parts:
                self.watch.calibrating(1.0)
                ranges = [recipe.settings.get("data_range") for recipe in work.recipes[part.kind]]
                self.store.create_image(part.image, part.levels, ranges)
        return record

    def _resume(self, record: Record) -> Record:
        """Keep each finished task that there is evidence for."""
        # Format 1 read absent chunks otherwise, so its checksums cannot stand in for its weaker stamp.
        now = stamp(self.request.source.pixel_files, 1) if record.format == 1 else self._stamp
        work, same_files = self._work, now is not None and now == record.input_stamp
        other = "another input, or one whose pixels have changed since"
        changed = OtherInput(self._target.name, record.complete, other)
        if record.complete:
            if same_files or audit.same_input(work, record):
                self._warnings += record.warnings
                return record
            if not work.tiles:
                raise changed
            # The journal was kept for an input with gaps, which may have been filled since.
            record = self._record = replace(record, status="unfinished", warnings=[])
        if record.request["input"] != self.asked["input"]:
            raise _Outdated("this version reads the input's metadata otherwise")
        if (not same_files or record.format == 1) and not audit.recheck_input(work, same_files):
            raise changed
        work.authorise()
        audit.verify_output(work)
        if (record.version, record.engine) != (kc.__version__, engine()) and not audit.same_pixels(work):
            raise _Outdated("this version of napari-krylov gives other pixels")
        if not same_files and (audit.CHANGED in work.journal.errors or not work.tiles):
            fresh = self._calibrated(self._estimated(), lambda recipe: not is_calibrated(recipe))
            if plain(self.request.calibrations(fresh)) != plain(self.request.calibrations(work.recipes)):
                raise _Outdated("they were calibrated on an input that was not yet whole", fresh)
        self._estimation_warnings = [*dict.fromkeys((*record.warnings, *self._estimation_warnings))]
        work.recipes = self._calibrated(work.recipes, lambda recipe: not recipe.measured)
        work.journal.save()
        record = replace(
            record,
            format=FORMAT,
            version=kc.__version__,
            engine=engine(),
            request=self.asked,
            input_stamp=self._stamp,
            warnings=self._estimation_warnings,
            **self.request.calibrations(work.recipes),
        )
        record.save(self._target)
        return record

    def _finish(self, record: Record, publish: Publish) -> BatchReport:
        work, carrier = self._work, Carrier(self.store, self.watch.waiting)
        work.finish()
        if not work.failures:
            picks, levels = zip(*((at.subject.picks, len(at.levels)) for at in work.plan.parts), strict=True)
            carrier.carry(self.request.source, picks, levels)
            self._confirm_input()
        wells = findings.wells_of(work)
        said = [*carrier.notes, *findings.run_warnings(work, wells)]
        self._warnings += said
        if work.failures:
            lines = "".join(f"{tile}: {reason}\n" for tile, reason in work.named_failures().items())
            self._target.write(f"{WORK}/failed.txt", lines.encode(errors="backslashreplace"))
            return publish(self._report("failed"), work, wells)
        report = publish(self._report("complete"), work, wells)
        self._target.flush()
        digest = input_digest(work.tiles.values())
        replace(
            record,
            status="complete",
            input_stamp=self._stamp,
            input_digest=digest,
            clipped=report.clipped,
            warnings=[*self._estimation_warnings, *said],
        ).save(self._target)
        return report

    def _confirm_input(self) -> None:
        """Nothing is complete while the input is still arriving."""
        name, before = self.request.source.name, self._stamp
        if not self.request.still_holds():
            raise OSError(
                f"{name} gained or lost images or planes during the run, so {self._target.name} is "
                "unfinished; once the input is whole, repeat the command with --overwrite"
            )
        self._stamp = stamp(self.request.source.pixel_files)
        audit.confirm_input(self._work, None if before is None else self._stamp == before)
        if not self._work.failures and all(
            done.look and done.look.blank == 1 for done in self._work.tiles.values()
        ):
            raise ValueError(
                f"{name} holds no chunks, so all its pixels are blank; check that it was copied whole"
            )

    def _calibrated(self, recipes: Recipes, wanted: Callable[[Recipe], bool]) -> Recipes:
        memory, watch = self.capacity.memory, self.watch.calibrating
        return calibrated_recipes(self.request, recipes, wanted, memory, self._threads, watch, self._note)

    def _note(self, message: str) -> None:
        self._estimation_warnings = [*dict.fromkeys((*self._estimation_warnings, message))]
        self.warn(message)

    @property
    def input_name(self) -> str | None:
        """Without its folders; None for an array."""
        source = self.request.source
        return base_name(source.name) if source.places or "://" in source.name else None

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that hold for every image."""
        return (*self.request.warnings, *self._estimation_warnings)

    def _report(self, status: str, seconds: float | None = None) -> BatchReport:
        work, plan, record = self._work, self._work.plan, self._record
        report = BatchReport(
            status=status,
            target=self._target.location,
            tiles=len(plan.tiles),
            restored=len(work.restored & work.tiles.keys()),
            reused=self._reused,
            tile=plan.tile,
            halo=plan.halo,
            workers=plan.workers,
            memory=int(plan.memory),
            disk=plan.disk_bytes(self.store),
            seconds=time.perf_counter() - self._began if seconds is None else seconds,
            settings=self.request.calibrations(work.recipes)["settings"],
            clipped=record.clipped if record and record.complete else work.journal.clipped,
            failures=work.named_failures(),
            warnings=(*self.notes, *self._warnings),
            summary="",
        )
        lines = wording.plan_lines(
            self.request, plan, report.disk, self._target.free_bytes(), bool(self.capacity.cluster)
        )
        if status == "planned":
            lines[1:1] = [*self.request.pairings, *wording.blur_lines(self.request, work.recipes)]
        if status == "complete":
            lines = [*lines[:2], *self.request.pairings, *wording.blur_lines(self.request, work.recipes)]
            lines += [*wording.channel_lines(self.request, work.recipes), *self._remarks]
        integers = None if self.store.dtype.kind == "f" else self.store.dtype.name
        return replace(
            report, summary="\n".join([*lines, wording.outcome(report, self._target.name, integers)])
        )


def is_disk_full(error: BaseException | None) -> bool:
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return error is not None and (full or is_disk_full(error.__cause__))


class _Outdated(Exception):
    """The output is this job's, but none of it can be kept. `recipes` are any that were found meanwhile."""

    def __init__(self, reason: str, recipes: Recipes | None = None) -> None:
        self.reason, self.recipes = reason, recipes
