"""Keep what the PSF's loader and the calibration warn of, for a report that is read the next morning."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from krylov_core import RestorationWarning


@contextmanager
def doubts_to(note: Callable[[str], None]) -> Iterator[None]:
    """Pass each `RestorationWarning` to `note` instead of showing it, when the block has ended."""
    doubts: list[str] = []
    with warnings.catch_warnings(action="always", category=RestorationWarning):
        show = warnings.showwarning

        def divert(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            if issubclass(category, RestorationWarning):
                doubts.append(str(message))
            else:
                show(message, category, *where, **more)

        warnings.showwarning = divert
        yield
    # Not sooner, since `note` may itself warn.
    for doubt in doubts:
        note(doubt)
