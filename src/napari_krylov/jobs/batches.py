"""Follow a batch run, and leave its call in its output so that another viewer can go on with it."""

import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from krylov_batch import BatchProgress
from krylov_batch.io.file_names import is_pattern, read_names
from krylov_batch.runner.output.record import plain
from krylov_batch.runner.places import WORK, Folder, target_at
from krylov_batch.runner.run.wording import duration
from krylov_batch.runner.to_files.listing import entries

from .worker import Task

_STAGES = {
    "checking": "Checking the finished tiles",
    "calibrating": "Choosing the settings",
    "restoring": "Restoring tiles",
    "blending": "Blending tiles",
    "pyramid": "Building the pyramid",
}
_REDRAW_SECONDS = 1.0
_KEY = f"{WORK}/viewer.json"
# A scheduler or leave to overwrite is the user's to give, and never a file's.
_KEYWORDS = (
    *("psf", "settings", "refine_psf", "vary_psf", "axes", "pixel_size", "select"),
    *("tile", "format", "dtype", "filtered", "impulses"),
)


def leave_call(target: str, source: str, layer: str, keywords: dict[str, Any]) -> None:
    """Keep a call of `restore_store` on a path or a named layer. The runner deletes it when it finishes."""
    own = {name: value for name, value in keywords.items() if name in _KEYWORDS}
    psfs = own["psf"] if isinstance(own["psf"], list) else [own["psf"]]
    own["psf"] = [{"values": at, "type": at.dtype.name} if isinstance(at, np.ndarray) else at for at in psfs]
    # A field of PSFs is no plain value, and its run is resumed by making the same choices.
    with suppress(TypeError, OSError):
        target_at(target).write(_KEY, json.dumps(plain({"source": source, "layer": layer, **own})).encode())


def left_call(target: str) -> tuple[str, str, dict[str, Any]] | None:
    """The path, the layer's name and the keywords of an unfinished run."""
    with suppress(OSError, LookupError, TypeError, ValueError):
        call = json.loads(target_at(target).read(_KEY) or "")
        psfs = [np.array(at["values"], at["type"]) if isinstance(at, dict) else at for at in call["psf"]]
        own = {name: call[name] for name in _KEYWORDS if name in call}
        return str(call["source"]), str(call["layer"]), own | {"psf": psfs if len(psfs) > 1 else psfs[0]}
    return None


def holds_separate_files(path: str) -> bool:
    """Whether a folder or a glob has several files, whose names tell of no planes, channels or frames."""
    with suppress(OSError, ValueError):
        if path and not os.path.isfile(path) and not is_pattern(path):
            names = [entry.stem for entry in entries(path, Folder(path))[0]]
            return len(names) > 1 and not {"c", "z", "t"} & set(read_names(names).fields[0])
    return False


def written(source: str, target: str) -> list[str]:
    """The files that the input's have become so far."""
    paths = (os.path.join(target, entry.output()) for entry in entries(source, Folder(target))[0])
    return [path for path in paths if os.path.isfile(path)]


class Following:
    """The runner's callback. Once the output exists, it calls `begun`, and tells the task as that grows."""

    def __init__(self, task: Task, begun: Callable[[], None], in_files: Any) -> None:
        self._task, self._begun, self._in_files = task, begun, in_files
        self._news: Any = None
        self._told = 0.0

    def __call__(self, progress: BatchProgress) -> bool:
        if progress.stage in ("restoring", "blending"):
            if self._news is None:
                self._begun()
                self._news = (self._in_files, 0)
            news = (self._in_files, progress.done)
            if progress.done and news != self._news and time.monotonic() > self._told + _REDRAW_SECONDS:
                self._task.interim = self._news = news
                self._told = time.monotonic()
        count = f": {progress.done:,} of {progress.total:,}" if progress.total else ""
        left = "" if progress.seconds_left is None else f", {duration(progress.seconds_left)} left"
        stage = "Restoring files" if self._in_files else _STAGES.get(progress.stage, "Working")
        return self._task.report(progress.fraction, f"{stage}{count}{left}…")
