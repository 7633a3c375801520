"""Warnings that a program can tell apart."""

from typing import Self


class Flag(str):
    """A warning's text, with a short `name` that stays the same from release to release.

    >>> flag = Flag("not-converged", "the solver did not converge").about("channel 1")
    >>> flag, flag.name
    ('channel 1: the solver did not converge', 'not-converged')
    """

    name: str

    def __new__(cls, name: str, text: str) -> Self:
        flag = super().__new__(cls, text)
        flag.name = name
        return flag

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.name, str(self)

    @classmethod
    def of(cls, warning: str) -> "Flag":
        """`warning` as a flag. Plain text, such as that in an output's record, has lost its name."""
        return warning if isinstance(warning, Flag) else Flag("unnamed", warning)

    def about(self, subject: str) -> Self:
        """The same warning, said of one channel, frame or file."""
        return type(self)(self.name, f"{subject}: {self}")
