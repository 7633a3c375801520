"""Where a restoration's messages go."""

from collections.abc import Iterator
from contextlib import contextmanager

from krylov_core.host import Callback, Flag

from ..psfs import issue


class Console:
    """A script's console: it prints nothing, issues warnings as Python's, and keeps them in `flags`."""

    def __init__(self, callback: Callback | None = None) -> None:
        self.flags: list[Flag] = []
        self._callback = callback

    def say(self, text: str) -> None:
        """Tell what was read, found or written."""

    def warn(self, warning: str) -> None:
        """Show a warning, unless it has been shown."""
        if warning not in self.flags:
            self.flags.append(Flag.of(warning))
            self.show(warning)

    def show(self, warning: str) -> None:
        issue(warning)

    @contextmanager
    def progress(self, title: str | None = None) -> Iterator[Callback | None]:
        """The callback for one stage of the work."""
        yield self._callback
