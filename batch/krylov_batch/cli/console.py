"""What the commands show. Results go to standard output; progress and warnings to standard error."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from krylov_core import Progress

_BAR = "{desc:<17}{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that a file's name cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda odd: ascii(odd[0])[1:-1], text)


def say(text: str, *, err: bool = False) -> None:
    """Print a line above any progress bar, in whatever encoding the terminal has."""
    from tqdm import tqdm

    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    with tqdm.external_write_mode(stream, nolock=True):
        click.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding), err=err)


def warn(text: str) -> None:
    """Print a warning."""
    say(f"Warning: {text}", err=True)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once, if numba has to compile a kernel because it is not in the cache."""
    from numba.core import event

    class Announcer(event.Listener):
        announced = False

        def on_start(self, _: Any) -> None:
            if not self.announced:
                self.announced = True
                say("Compiling the fast kernels for this machine; later runs skip this.", err=True)

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextmanager
def progress_bar(title: str | None = None) -> Iterator[Callable[["Progress"], None]]:
    """A callback for `restore` that draws a bar, if standard error is a terminal. `title` hides stages."""
    from tqdm import tqdm

    bar = tqdm(
        total=1.0, desc="starting", bar_format=_BAR, leave=False, disable=None, miniters=0, smoothing=0
    )

    def show(progress: "Progress") -> None:
        bar.set_description_str(title or progress.stage, refresh=False)
        bar.update(min(progress.fraction, 1.0) - bar.n)

    with bar, announcing_compilation():
        yield show
