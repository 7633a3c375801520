"""The console of the commands that restore in memory."""

from ..in_memory.console import Console
from .console import progress_bar, say, warn


class Terminal(Console):
    """Prints every message, and draws progress bars."""

    say = staticmethod(say)
    show = staticmethod(warn)  # type: ignore[assignment]
    progress = staticmethod(progress_bar)
