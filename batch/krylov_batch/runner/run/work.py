"""The tasks of one plan, and the journal of those that are done."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass

from ..output.checksums import code
from ..output.journal import Done, Journal
from ..output.store import Store
from ..places import WORK
from ..planning.plan import Plan
from ..tiles.channel_recipe import Recipes
from ..workers.executor import Executor
from ..workers.tasks import BLEND, LEVEL, MANDATE, RESTORE, Tasks
from .progress import Watch


@dataclass
class Work:
    """`name` is the run's. `failures` holds the reason for each tile that has failed in this attempt."""

    name: str
    plan: Plan
    recipes: Recipes
    store: Store
    executor: Executor
    watch: Watch

    def __post_init__(self) -> None:
        self.journal = Journal(self.store.target, f"{WORK}/{self.name}")
        self.failures: dict[int, str] = {}
        self.restored: set[int] = set()

    @property
    def tasks(self) -> Tasks:
        return Tasks(self.plan, self.recipes, self.store, f"{WORK}/{self.name}", code())

    @property
    def tiles(self) -> dict[int, Done]:
        """The tiles that are done."""
        return self.journal.finished[RESTORE]

    @property
    def counts(self) -> dict[str, int]:
        """The number of tasks in each stage. A stage is made from the one before it."""
        levels = {f"{LEVEL}{at}": len(blocks) for at, blocks in enumerate(self.plan.blocks) if at}
        return dict.fromkeys([RESTORE, *[BLEND] * self.plan.blended], len(self.plan.tiles)) | levels

    def named_failures(self) -> dict[str, str]:
        return {str(self.tasks.tile(number)): self.failures[number] for number in sorted(self.failures)}

    def authorise(self) -> None:
        """Let tasks write."""
        self.store.target.write(f"{self.tasks.scratch}/{MANDATE}", b"\n")

    def clear(self) -> None:
        """Delete what a complete run has no use for. Its journal stays if the input may yet gain chunks."""
        target, scratch = self.store.target, self.tasks.scratch
        if any(done.absent for done in self.tiles.values()):
            target.remove(key for key in target.entries(scratch) if not key.startswith(f"{scratch}/journal"))
            target.clear_work(keep=scratch)
        else:
            target.clear_work()

    def finish(self) -> None:
        """Perform the unfinished tasks of each stage in turn."""
        for title, prefix in (("restoring", RESTORE), ("blending", BLEND), ("pyramid", LEVEL)):
            counts = {stage: count for stage, count in self.counts.items() if stage.startswith(prefix)}
            if counts:
                done = sum(len(self.journal.finished[stage]) for stage in counts)
                self.watch.begin(title, done, sum(counts.values()))
            for stage, count in counts.items():
                self._perform(stage, count)

    def check(self, stage: str, numbers: Collection[int], executor: Executor | None = None) -> list[Done]:
        """The ends of tasks that write nothing."""
        if not numbers:
            return []
        self.watch.begin("checking", 0, len(numbers))
        return list(self._ends(executor or self.executor, stage, sorted(numbers)))

    def revoke(self, stage: str, numbers: Collection[int], reason: str) -> None:
        """Count these tasks as not done, and with them all that was made from them."""
        stages = list(self.counts)
        for later in reversed(stages[stages.index(stage) + 1 :] if numbers else []):
            self.journal.revoke(later, self.journal.finished[later], "what it was made from has changed")
        self.journal.revoke(stage, numbers, reason)
        self.journal.save()

    def _perform(self, stage: str, count: int) -> None:
        skipped = self.journal.finished[stage].keys() | (self.failures.keys() if stage == BLEND else set())
        try:
            for done in self._ends(self.executor, stage, (at for at in range(count) if at not in skipped)):
                if done.error is not None and stage not in (RESTORE, BLEND):
                    raise OSError(f"cannot build the pyramid: {done.error}, and repeat the command to resume")
                if done.error is not None:
                    self.failures[done.number] = done.error
                elif stage == RESTORE:
                    self.restored.add(done.number)
                # What is derived from an image with holes must be derived again once they are filled.
                if stage == RESTORE or not self.failures:
                    self.journal.add(done)
        except BaseException:
            with suppress(OSError):
                self.journal.save()
            raise
        self.journal.save()

    def _ends(self, executor: Executor, stage: str, numbers: Iterable[int]) -> Iterator[Done]:
        with closing(executor.perform(self.tasks, stage, numbers)) as ends:
            for done in ends:
                if done is not None:
                    yield done
                self.journal.save(now=False)
                self.watch.advance(done is not None)
