"""The list of finished tasks, which only the process that holds the lock adds to."""

import dataclasses
import json
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import xor
from pathlib import Path
from typing import NamedTuple

from ..places import Target
from .record import flag_names, with_names

# An object cannot be appended to, so the latest lines are written again, now and then, until they are many.
_SAVE_SECONDS, _OBJECT_LINES = 1.0, 500


class Look(NamedTuple):
    """Statistics of a tile's own part of the input. `blank` is the fraction that was never written."""

    low: float = 0.0
    high: float = 0.0
    contrast: float = 0.0
    noise: float = 0.0
    flat: float = 0.0
    blank: float = 0.0


@dataclass(frozen=True, slots=True)
class Done:
    """How a task ended.

    `digest` and `written` are checksums of the input that it read and of the pixels that it wrote.
    `absent` counts the pixels that it read from chunks that the store does not hold.
    """

    stage: str
    number: int
    digest: int = 0
    clipped: int = 0
    warnings: tuple[str, ...] = ()
    error: str | None = None
    written: int = 0
    absent: int = 0
    look: Look | None = None


class Journal:
    """One JSON object a line. A task's last line counts, and a line cut short counts for nothing."""

    def __init__(self, target: Target, folder: str) -> None:
        self._target, self._name = target, f"{folder}/journal"
        self.finished: defaultdict[str, dict[int, Done]] = defaultdict(dict)
        self.errors: set[str] = set()
        keys = sorted(key for key in target.entries(folder) if key.startswith(self._name))
        text = b"".join(target.read(key) or b"" for key in keys)
        self._torn = text[-1:] not in (b"", b"\n")
        self._objects, self._saved, self._saved_at = len(keys), 0, 0.0
        self._lines: list[str] = []
        for line in text.splitlines():
            try:
                fields = json.loads(line)
                warnings = tuple(with_names(fields.pop("warnings", ()), fields.pop("flags", ())))
                done = Done(**fields, warnings=warnings)
                self._count(dataclasses.replace(done, look=done.look and Look(*done.look)))
            except (TypeError, ValueError, AttributeError):
                continue

    @property
    def clipped(self) -> int:
        return sum(done.clipped for stage in self.finished.values() for done in stage.values())

    def add(self, done: Done) -> None:
        fields = {
            name: value for name, value in dataclasses.asdict(done).items() if value or name == "number"
        }
        fields |= {"flags": flag_names(done.warnings)} if done.warnings else {}
        line = "\n" * self._torn + json.dumps(fields, separators=(",", ":")) + "\n"
        if self._target.local:
            with Path(self._target.location, self._name).open("a", encoding="utf-8") as file:
                file.write(line)
        else:
            self._lines.append(line)
        self._torn = False
        self._count(done)

    def revoke(self, stage: str, numbers: Iterable[int], reason: str) -> None:
        """Count these tasks as not done."""
        for number in list(numbers):
            self.add(Done(stage, number, error=reason))

    def save(self, now: bool = True) -> None:
        """Store the lines that an object store does not have yet; unless `now`, only if that is due."""
        if len(self._lines) > self._saved and (now or time.monotonic() - self._saved_at >= _SAVE_SECONDS):
            self._target.write(f"{self._name}-{self._objects:08}", "".join(self._lines).encode())
            if len(self._lines) >= _OBJECT_LINES:
                self._objects, self._lines = self._objects + 1, []
            self._saved, self._saved_at = len(self._lines), time.monotonic()

    def _count(self, done: Done) -> None:
        if done.error is None:
            self.finished[done.stage][done.number] = done
        else:
            self.finished[done.stage].pop(done.number, None)
            self.errors.add(done.error)


def input_digest(ends: Iterable[Done]) -> str:
    """One checksum of all that these tasks read, in any order."""
    return f"{reduce(xor, (done.digest for done in ends), 0):016x}"
