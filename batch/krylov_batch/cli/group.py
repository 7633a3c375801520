"""What every command shares: errors and warnings as plain lines, and a clean Ctrl-C."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import click

from .console import printable, warn

INTERRUPTED = 130


class Group(click.Group):
    """Commands report bad input by raising ValueError, TypeError or OSError with the cause and the remedy.

    With ``KRYLOV_DEBUG=1`` in the environment those keep their traceback.
    """

    def main(self, args: Sequence[str] | None = None, *others: Any, **keywords: Any) -> Any:
        # On Windows click would expand even a quoted glob into many arguments. No shell there expands "~".
        if args is None and sys.platform == "win32":
            args = [os.path.expanduser(word) for word in sys.argv[1:]]
        return super().main(args, *others, **keywords)

    def invoke(self, ctx: click.Context) -> Any:
        # Python's last garbage collection would spend a noticeable moment on numba's objects.
        atexit.register(gc.freeze)
        warn_once = cache(warn)
        with warnings.catch_warnings(action="always", category=UserWarning):
            # This is the only hook that shows a warning at once, and the block puts the old one back.
            warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
            try:
                return super().invoke(ctx)
            except KeyboardInterrupt:
                click.echo("Interrupted.", err=True)
                ctx.exit(INTERRUPTED)
            except BrokenPipeError:
                raise
            except (ValueError, TypeError, OSError, MemoryError) as error:
                if os.environ.get("KRYLOV_DEBUG"):
                    raise
                raise click.ClickException(printable(_explained(error))) from error


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "the machine ran out of memory; crop the image, or restore it in tiles with `krylov batch`"
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"cannot use {error.filename}: {error.strerror.lower()}; check its name and permissions"
    return str(error)
