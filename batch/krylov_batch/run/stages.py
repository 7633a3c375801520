"""One run: begin or resume the output, take it through the stages, and mark it complete."""

import errno
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from krylov_core.host import Shape

from ..output.journal import Done, Journal
from ..output.record import Record, psf_path, stamp
from ..output.store import Store
from ..output.target import Target
from ..planning.plan import Capacity, Plan, largest_plane, make_plan
from ..planning.request import Request
from ..planning.sampling import calibrated_recipes, estimated_seconds
from ..tiles.calibration import is_calibrated
from ..tiles.channel_recipe import Recipe
from ..tiles.sizes import halo_for
from ..workers.executor import Executor
from ..workers.tasks import BLEND, CHECK, LEVEL, RESTORE, Tasks
from . import wording
from .progress import Stopped, Watch
from .report import BatchReport
from .resuming import OtherJob, earlier_record, unfinished_record


@dataclass
class Run:
    """`sizes` holds the ``tile`` and the ``halo`` where the caller gave them."""

    request: Request
    target: Target
    store: Store
    sizes: dict[str, Shape]
    overwrite: bool
    executor: Executor
    capacity: Capacity
    watch: Watch

    def __post_init__(self) -> None:
        self._began = time.perf_counter()
        self._failures: dict[int, str] = {}
        self._asked = self.request.fingerprints() | {
            "output_type": self.store.dtype.name,
            "extras": list(self.store.products[1:]),
        }

    def rehearse(self) -> BatchReport:
        """The plan, with an estimate of its time. Nothing is written."""
        self._take_stock()
        try:
            waiting = len(self._plan.tiles) - self._reused
            seconds = estimated_seconds(self.request, self._plan, waiting, self.watch.calibrating)
        except Stopped:
            return self._report("cancelled")
        return self._report("planned", seconds)

    def perform(self) -> BatchReport:
        """Do whatever is left to do. The caller holds the target's lock."""
        self._take_stock()
        try:
            record = self._resume_or_begin()
            if record.status != "complete":
                self._work(record)
        except Stopped:
            return self._report("cancelled")
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise OSError(
                f"the disk that holds {self.target.name} is full ({error.strerror}); free some space, and "
                "repeat the command to resume"
            ) from error
        if self._failures:
            return self._report("failed")
        self.target.clear_work()
        return self._report("complete")

    def _take_stock(self) -> None:
        """Find what an earlier run has left, and plan around it."""
        if self.overwrite:
            self._adopt(None)
            sizes = {"tile": self._plan.tile, "halo": self._plan.halo}
            return self._adopt(unfinished_record(self.target, self._asked, sizes))
        sizes = dict(self.sizes)
        if "tile" in sizes:
            largest = largest_plane(self.request.source.images, self.request.ndim)
            sizes["tile"] = tuple(map(min, sizes["tile"], largest))
        return self._adopt(earlier_record(self.target, self._asked, sizes))

    def _adopt(self, record: Record | None) -> None:
        self._record, self._recipes = record, self.request.recipes
        sizes = self.sizes if record is None else {"tile": tuple(record.tile), "halo": tuple(record.halo)}
        recipes = self.request.every_recipe
        halo = sizes.get("halo") or halo_for([recipe.psf for recipe in recipes])
        images, kinds = self.request.source.images, self.request.kinds
        self._plan: Plan = make_plan(images, kinds, recipes, self.capacity, sizes.get("tile"), halo)
        self._scratch = self.target.work / (record.run if record else uuid.uuid4().hex)
        self._journal = Journal(self._scratch / "journal")
        complete = record is not None and record.status == "complete"
        self._reused = len(self._plan.tiles) if complete else len(self._journal.finished[RESTORE])

    def _resume_or_begin(self) -> Record:
        if self._record is not None:
            try:
                return self._resume(self._record)
            except OtherJob:
                if not self.overwrite:
                    raise
                self._adopt(None)
        return self._begin()

    def _begin(self) -> Record:
        input_stamp = stamp(self.request.source.pixel_files)
        self._calibrate(lambda recipe: not is_calibrated(recipe))
        record = Record(
            run=self._scratch.name,
            request=self._asked,
            input_stamp=input_stamp,
            tile=list(self._plan.tile),
            halo=list(self._plan.halo),
            blend=list(self._plan.blend),
            **self.request.calibrations(self._recipes),
        )
        with self.target.rebuilding():
            self._scratch.mkdir()
            self.store.create_root(self.request.source, record.attributes())
            for kind, recipes in enumerate(self._recipes):
                for channel, recipe in enumerate(recipes):
                    self.store.save_psf(psf_path(kind, channel), recipe.psf)
            for part in self._plan.parts:
                self.watch.calibrating(1.0)
                ranges = [recipe.settings.get("data_range") for recipe in self._recipes[part.kind]]
                self.store.create_image(part.image, part.levels, ranges)
        return record

    def _resume(self, record: Record) -> Record:
        self._recipes = self.request.recorded_recipes(record)
        input_stamp = stamp(self.request.source.pixel_files)
        if input_stamp is None or input_stamp != record.input_stamp:
            self._check_input(record)
        if record.status == "complete":
            return record
        self._scratch.mkdir(exist_ok=True)
        self._calibrate(lambda recipe: not recipe.measured)
        record = replace(record, input_stamp=input_stamp, **self.request.calibrations(self._recipes))
        record.save(self.target.path)
        return record

    def _check_input(self, record: Record) -> None:
        """Where the files' dates cannot vouch for the input, read again what the finished tiles read."""
        complete = record.status == "complete"
        # Files are expected to change after a run has named them as corrupt.
        if record.input_stamp is not None and not complete and not self._journal.met_failures:
            raise OtherJob(self.target, record, "an input whose files have changed since")
        numbers = range(len(self._plan.tiles)) if complete else sorted(self._journal.finished[RESTORE])
        digest = 0
        if numbers:
            self.watch.begin("checking", 0, len(numbers))
        for done in self._ends(CHECK, numbers):
            if done.error is not None:
                raise OSError(
                    f"cannot check tile {self._tasks().tile(done.number)}: {done.error}; mend the input"
                )
            digest ^= done.digest
        if digest != (int(record.input_digest or "0", 16) if complete else self._journal.digest):
            raise OtherJob(self.target, record, "an input whose pixels have changed since")

    def _work(self, record: Record) -> None:
        tiles = len(self._plan.tiles)
        self._stages("restoring", {RESTORE: tiles})
        if self._plan.blended:
            self._stages("blending", {BLEND: tiles})
        self._stages(
            "pyramid", {f"{LEVEL}{at}": len(each) for at, each in enumerate(self._plan.blocks) if at}
        )
        if self._failures:
            lines = (f"{tile}: {reason}\n" for tile, reason in self._named_failures().items())
            (self.target.work / "failed.txt").write_text("".join(lines), "utf-8", "backslashreplace")
            return
        if self._record is not None or self.capacity.cluster:
            self.target.sweep()
        journal = self._journal
        totals: dict[str, Any] = {"clipped": journal.clipped, "warnings": journal.warnings}
        replace(record, status="complete", input_digest=f"{journal.digest:016x}", **totals).save(
            self.target.path
        )

    def _stages(self, title: str, counts: dict[str, int]) -> None:
        """Perform the unfinished tasks of each stage in turn."""
        finished = self._journal.finished
        if counts:
            self.watch.begin(title, sum(len(finished[stage]) for stage in counts), sum(counts.values()))
        for stage, count in counts.items():
            skipped = finished[stage] | (self._failures.keys() if stage == BLEND else set())
            for done in self._ends(stage, (number for number in range(count) if number not in skipped)):
                if done.error is not None and stage not in (RESTORE, BLEND):
                    raise OSError(f"cannot build the pyramid: {done.error}, and repeat the command to resume")
                if done.error is not None:
                    self._failures[done.number] = done.error
                # What is derived from an image with holes must be derived again once they are filled.
                if stage == RESTORE or not self._failures:
                    self._journal.add(done)

    def _ends(self, stage: str, numbers: Iterable[int]) -> Iterator[Done]:
        with closing(self.executor.perform(self._tasks(), stage, numbers)) as ends:
            for done in ends:
                if done is not None:
                    yield done
                self.watch.advance(done is not None)

    def _tasks(self) -> Tasks:
        return Tasks(self._plan, self._recipes, self.store, self._scratch)

    def _calibrate(self, wanted: Callable[[Recipe], bool]) -> None:
        threads = None if self.capacity.cluster else self.capacity.workers
        self._recipes = calibrated_recipes(
            self.request, self._recipes, wanted, self.capacity.memory, threads, self.watch.calibrating
        )

    def _named_failures(self) -> dict[str, str]:
        return {str(self._tasks().tile(number)): self._failures[number] for number in sorted(self._failures)}

    def _report(self, status: str, seconds: float | None = None) -> BatchReport:
        plan, record = self._plan, self._record
        earlier = record if record is not None and record.status == "complete" else self._journal
        disk = plan.disk_bytes(self.store)
        report = BatchReport(
            status=status,
            target=self.target.path,
            tiles=len(plan.tiles),
            restored=max(len(self._journal.finished[RESTORE]) - self._reused, 0),
            reused=self._reused,
            tile=plan.tile,
            halo=plan.halo,
            workers=plan.workers,
            memory=int(plan.memory),
            disk=disk,
            seconds=time.perf_counter() - self._began if seconds is None else seconds,
            settings=self.request.calibrations(self._recipes)["settings"],
            clipped=earlier.clipped,
            failures=self._named_failures(),
            warnings=(*self.request.warnings, *earlier.warnings),
            summary="",
        )
        lines = wording.plan_lines(
            self.request, plan, disk, self.target.free_bytes(), bool(self.capacity.cluster)
        )
        if status == "complete":
            lines = [*lines[:2], *wording.channel_lines(self.request, self._recipes)]
        return replace(
            report, summary="\n".join([*lines, wording.outcome(report, self.target.name, self.store.dtype)])
        )
