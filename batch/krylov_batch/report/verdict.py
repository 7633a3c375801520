"""What a result's flags amount to, and what to do about each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from krylov_core.host import Flag

# From the best to the worst.
LEVELS = ("passed", "noted", "warned", "failed")

_HEADLINES = {
    "passed": "No check failed.",
    "noted": "No check failed, but read the notes.",
    "warned": "Read the warnings before you measure this result.",
    "failed": "Do not use this result.",
}
# These say what was done or left out, and cast no doubt on the pixels.
_NOTES = {
    *("metadata-lost", "damaged-metadata", "frames-uneven", "first-series-only", "tiles-wasteful"),
    *("series-left-out", "frames-left-out", "parts-left-out", "channels-differ", "report-not-written"),
    *("rows-out-of-step", "lamp-flicker"),
}
_FAILURES = {"diverged", "unfinished"}


@dataclass(frozen=True)
class Finding:
    """One warning. Where the `remedy` is to raise or lower an `option`, `factor` is a first step to try."""

    flag: str
    level: str
    problem: str
    remedy: str = ""
    option: str | None = None
    factor: float | None = None

    @classmethod
    def of(cls, warning: str) -> "Finding":
        """A warning gives its remedy after its first semicolon."""
        name, (problem, _, remedy) = Flag.of(warning).name, warning.partition("; ")
        level = "failed" if name in _FAILURES else "noted" if name in _NOTES else "warned"
        if change := re.search(r"\b(raise|lower) (smoothness|max_iterations)\b", remedy):
            return cls(name, level, problem, remedy, change[2], 2.0 if change[1] == "raise" else 0.5)
        return cls(name, level, problem, remedy)


@dataclass(frozen=True)
class Verdict:
    """`level` is that of the worst of the `findings`, which come worst first."""

    level: str
    headline: str
    findings: tuple[Finding, ...]


def verdict(warnings: Iterable[str]) -> Verdict:
    """The verdict on a result with these warnings."""
    findings = sorted(map(Finding.of, dict.fromkeys(warnings)), key=lambda each: -LEVELS.index(each.level))
    level = findings[0].level if findings else "passed"
    return Verdict(level, _HEADLINES[level], tuple(findings))
