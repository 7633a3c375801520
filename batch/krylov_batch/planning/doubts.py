"""Keep what the PSF's loader and the calibration warn of, for a report that is read the next morning."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from krylov_core import RestorationWarning


@contextmanager
def doubts_to(note: Callable[[str], None]) -> Iterator[None]:
    """Pass each `RestorationWarning` to `note` instead of showing it."""
    with warnings.catch_warnings(action="always", category=RestorationWarning):
        show = warnings.showwarning

        def divert(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            if issubclass(category, RestorationWarning):
                note(str(message))
            else:
                show(message, category, *where, **more)

        warnings.showwarning = divert
        yield
