"""The list of finished tasks, which only the process that holds the lock appends to."""

import dataclasses
import json
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Done:
    """How a task ended. `digest` is a checksum of the input that it read."""

    stage: str
    number: int
    digest: int = 0
    clipped: int = 0
    warnings: tuple[str, ...] = ()
    error: str | None = None


class Journal:
    """One JSON object a line, written after the task's pixels. A line cut short counts for nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.finished: defaultdict[str, set[int]] = defaultdict(set)
        self.digest = 0
        self.clipped = 0
        self.met_failures = False
        self._warnings: dict[str, tuple[str, int]] = {}
        text = path.read_bytes() if path.exists() else b""
        self._torn = text[-1:] not in (b"", b"\n")
        for line in text.splitlines():
            try:
                self._count(Done(**json.loads(line)))
            except (TypeError, ValueError):
                continue

    @property
    def warnings(self) -> list[str]:
        """Each kind of warning once, with the number of tiles that gave it."""
        return [f"in {count} tile{'s' * (count > 1)}: {text}" for text, count in self._warnings.values()]

    def add(self, done: Done) -> None:
        fields = {
            name: value for name, value in dataclasses.asdict(done).items() if value or name == "number"
        }
        with self.path.open("a", encoding="utf-8") as file:
            file.write("\n" * self._torn + json.dumps(fields, separators=(",", ":")) + "\n")
        self._torn = False
        self._count(done)

    def _count(self, done: Done) -> None:
        if done.error is not None:
            self.met_failures = True
        elif done.number not in self.finished[done.stage]:
            self.finished[done.stage].add(done.number)
            self.digest ^= done.digest
            self.clipped += done.clipped
            for warning in done.warnings:
                kind = re.sub(r"\d[\d.e+-]*", "", warning)
                text, count = self._warnings.get(kind, (warning, 0))
                self._warnings[kind] = (text, count + 1)
