"""Write the results, for one series or for many."""

import math
import os
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_core.host import Flag

from ..io import (
    Image,
    PathLike,
    check_output,
    open_source,
    output_format,
    picture_gain,
    suffix_of,
    write_images,
)
from ..psfs import Search, check_psf_target, known_optics, same_psf, stand_in, write_psfs
from ..settings import psf_beside, save_settings
from .console import Console
from .inputs import Input

_USUAL_CLIPPING = 0.01


class Output:
    """A file with a result for each of the `sources`, or numbered files if its format holds only one.

    `dtype` is a type's name, "same" as the source's, or None for the format's default, which a
    result in `double` precision widens. What cannot be written is refused at once. Temporary files last
    as long as `scratch`.
    """

    def __init__(
        self,
        path: str,
        sources: Sequence[Image],
        dtype: str | None,
        overwrite: bool,
        console: Console,
        scratch: ExitStack,
    ) -> None:
        self._console, self._scratch = console, scratch
        self._count, self._dtype, self._double, self._overwrite = len(sources), dtype, False, overwrite
        self._waiting: list[Image] = []
        self._added = 0
        self.paths = [path]
        kind, path = output_format(path), os.fspath(path)
        if len(sources) > 1 and not kind.series:
            digits = len(str(len(sources) - 1))
            cut = len(path) - len(suffix_of(path) or "")
            self.paths = [f"{path[:cut]}-{at:0{digits}}{path[cut:]}" for at in range(len(sources))]
        if dtype == "same" and len(self.paths) == 1:
            self._dtype = np.result_type(*{source.dtype for source in sources}).name
        for source in sources:
            # Only the values can tell a picture's depth, and they are not read yet.
            check_output(path, source, self._asked(source) or "uint8", overwrite=True)

    def add(self, result: Image, source: Image, double: bool) -> None:
        """Take the next series' result. A file is written when it has all of its own."""
        path = self.paths[self._added % len(self.paths)]
        self._added += 1
        self._double |= double
        dtype = check_output(path, source, self._asked(source), self._overwrite).name
        if self._dtype is None and self._double:
            dtype = dtype if output_format(path).types else "float64"
        if len(self.paths) == 1 and self._added < self._count:
            self._waiting.append(self._set_aside(result))
        else:
            self._write(path, [*self._waiting, result], dtype)

    def _asked(self, source: Image) -> str | None:
        dtype = source.dtype.name if self._dtype == "same" else self._dtype
        return "uint8" if dtype == "bool" else dtype

    def _set_aside(self, result: Image) -> Image:
        """The result on disk, so that a file of many series needs the memory of one."""
        scratch = tempfile.TemporaryDirectory(prefix=".krylov-", dir=Path(self.paths[0]).parent)
        file = Path(self._scratch.enter_context(scratch), "result.npy")
        np.save(file, result.data)
        return replace(result, pixels=open_source(file).images[0].pixels)

    def _write(self, path: str, images: Sequence[Image], dtype: str) -> None:
        clipped = write_images(path, images, dtype=dtype, overwrite=self._overwrite)
        gain, size = picture_gain(path, images[0], dtype), sum(math.prod(at.shape) for at in images)
        series = f"{len(images)} series, " * (len(images) > 1)
        # Sharpening always takes a few of a photograph's values past black or white.
        photograph = bool(output_format(path).types) or images[0].metadata.encoding != "linear"
        usual = photograph and "S" in images[0].axes and clipped < _USUAL_CLIPPING * size
        notes = f", values times {gain:.6g}" * (gain != 1) + f", {clipped:,} values clipped" * (
            usual and clipped > 0
        )
        self._console.say(f"Wrote {path} ({series}{dtype}{notes}).")
        if clipped and not usual:
            text = (
                f"clipped {clipped:,} of {size:,} values ({clipped / size:.2%}) to the range of {dtype}; "
                "write float32 to a .tif or .npy file to keep them"
            )
            self._console.warn(Flag("output-clipped", text))


def check_psf_output(path: PathLike | None, given: Input) -> None:
    """Refuse a file for --save-psf that could not hold the PSFs."""
    if path is not None:
        first, varying = (
            given.blurs[0],
            given.varied or any(isinstance(psf, kc.psf.PsfField) for psf in given.psfs),
        )
        shared = all(
            at is first or (not isinstance(at, Search) and same_psf(at, stand_in(first)))
            for at in given.blurs
        )
        check_psf_target(path, 1 if shared else len(given.blurs), first.ndim, varying)


def write_psf(path: PathLike, given: Input, overwrite: bool) -> None:
    write_psfs(path, given.psfs, given.voxel_size, given.image.channel_names, overwrite=overwrite)
    given.console.say(f"Wrote {path}.")


def write_settings(path: PathLike, settings: dict[str, Any], given: Input, overwrite: bool) -> None:
    """A PSF that was found is named by its spec, or else is written beside the settings."""
    arguments, beside = list(given.psf), []
    if given.found or given.varied or not all(isinstance(each, str) for each in arguments):
        psfs, found = given.psfs, given.found or [None] * len(given.psfs)
        arguments = []
        for at in range(1 if all(psf is psfs[0] for psf in psfs) else len(psfs)):
            spec, known = (each := found[at]) and each.spec, known_optics(given.like_result.metadata, at)
            if each is None and not given.varied and isinstance(given.argument(at), str):
                arguments.append(given.argument(at))
            elif spec and same_psf(kc.psf.from_spec(spec, known), psfs[at]):
                arguments.append(spec)
            else:
                beside.append(psf_beside(path, psfs[at], given.voxel_size))
                arguments.append(beside[-1])
    save_settings(path, settings, arguments, given.image.channel_names, overwrite=overwrite)
    given.console.say(
        f"Wrote {path}" + (f", which needs {', '.join(dict.fromkeys(beside))}." if beside else ".")
    )
