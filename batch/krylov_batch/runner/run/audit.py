"""Check that the input is the same, that the disk kept the pixels, and that the engine still gives them."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from dask.system import CPU_COUNT

from ..output.journal import Done, Look, input_digest
from ..output.record import Record
from ..tiles.calibration import is_calibrated
from ..workers.executor import Executor
from ..workers.tasks import CHECK, RESTORE, TRIAL, VERIFY
from ..workers.threads import LocalThreads
from .work import Work

CHANGED = "the input changed after it was read; is it still being copied?"


def same_input(work: Work, record: Record) -> bool:
    """Whether a complete output was made from these very pixels."""
    return int(input_digest(_read(work, range(len(work.plan.tiles)))), 16) == int(
        record.input_digest or "0", 16
    )


def recheck_input(work: Work, same_files: bool) -> bool:
    """Read again what the finished tiles read, and revoke those that saw only part of it.

    False if pixels that they did see have changed. `same_files` says that the files' dates rule that out.
    """
    grown, misread = [], []
    for now in _read(work, work.tiles):
        then = work.tiles[now.number]
        if now.absent < then.absent:
            grown.append(now.number)
        elif now.digest != then.digest and not same_files:
            return False
        elif (now.digest, now.absent) != (then.digest, then.absent):
            misread.append(now.number)
        elif then.look is None:
            work.journal.add(replace(then, look=now.look))
    work.revoke(RESTORE, grown, CHANGED)
    work.revoke(RESTORE, misread, "it took for black what it could not see")
    return True


def verify_output(work: Work) -> None:
    """Revoke the tasks whose pixels are not as they were written, as after a power cut."""
    for stage in work.counts:
        finished, lost = work.journal.finished[stage], []
        for now in work.check(VERIFY + stage, finished):
            then = finished[now.number]
            if now.error is None and not then.written and stage == RESTORE and _plausible(then, now):
                work.journal.add(replace(then, written=now.written))
            elif now.error is not None or now.written != then.written:
                lost.append(now.number)
        work.revoke(stage, lost, "its pixels did not reach the disk")


def same_pixels(work: Work) -> bool:
    """Whether this engine gives what another gave, on the finished tiles that are the most unlike."""
    if not work.tiles or not all(is_calibrated(recipe) for kind in work.recipes for recipe in kind):
        return False
    channels = defaultdict(list)
    for done in work.tiles.values():
        tile = work.tasks.tile(done.number)
        channels[tile.part.kind, tile.channel].append(done)
    extreme = {number for ends in channels.values() for number in _extremes(ends)}
    return all(done.error is None for done in work.check(TRIAL, extreme))


def confirm_input(work: Work, same_files: bool | None) -> None:
    """Fail the tiles whose input has changed during the run. `same_files` is None if it has no files here.

    An absent chunk may be one that has yet to arrive, or that one worker cannot see, so this machine
    looks again. Once anything is seen to change, none that is absent is believed.
    """
    gapped = {number for number, done in work.tiles.items() if done.absent}
    here = LocalThreads(min(work.plan.workers, CPU_COUNT))
    again = _read(work, work.tiles if same_files is False else gapped, here)
    changed = {
        now.number
        for now in again
        if (now.digest, now.absent) != (work.tiles[now.number].digest, work.tiles[now.number].absent)
    }
    if changed or same_files is False:
        work.revoke(RESTORE, changed | gapped, CHANGED)
        work.failures |= dict.fromkeys(changed | gapped, CHANGED)


def _read(work: Work, numbers: Collection[int], executor: Executor | None = None) -> list[Done]:
    ends = work.check(CHECK, numbers, executor)
    if failed := next((done for done in ends if done.error is not None), None):
        raise OSError(f"cannot check tile {work.tasks.tile(failed.number)}: {failed.error}; mend the input")
    return ends


def _plausible(then: Done, now: Done) -> bool:
    """Format 1 has no checksum of the pixels. Only a black tile may have left no chunk."""
    return not now.absent or (then.look is not None and then.look.low == then.look.high == 0)


def _extremes(ends: list[Done]) -> set[int]:
    """The first tile, the one with the most warnings, and those at the ends of each measure of their look."""
    shown = [done for done in ends if done.look and done.look.high > done.look.low] or ends
    numbers = {min(done.number for done in ends), max(ends, key=lambda done: len(done.warnings)).number}
    for measure in range(len(Look._fields)):
        ranked = sorted(((done.look or Look())[measure], done.number) for done in shown)
        numbers |= {ranked[0][1], ranked[-1][1]}
    return numbers
