"""Write a command's results, for one series or for many."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from ..images import Image, check_output, open_source, output_format, picture_gain, write_images
from .console import say, warn


class Output:
    """A file with a result for each of the `sources`, or numbered files if its format holds only one.

    `dtype` is a type's name, "same" as the source's, or None for the format's default, which `double`
    widens. What cannot be written is refused at once.
    """

    def __init__(
        self, path: str, sources: Sequence[Image], dtype: str | None, double: bool, overwrite: bool
    ) -> None:
        self._count, self._dtype, self._double, self._overwrite = len(sources), dtype, double, overwrite
        self._waiting: list[Image] = []
        self._added = 0
        self.paths = [path]
        kind, name = output_format(path), Path(path)
        if len(sources) > 1 and not kind.series:
            digits = len(str(len(sources) - 1))
            self.paths = [str(name.with_stem(f"{name.stem}-{at:0{digits}}")) for at in range(len(sources))]
        if dtype == "same" and len(self.paths) == 1:
            self._dtype = np.result_type(*{source.dtype for source in sources}).name
        for source in sources:
            # Only the values can tell a picture's depth, and they are not read yet.
            check_output(path, source, self._asked(source) or "uint8", overwrite=True)

    def add(self, result: Image, source: Image) -> None:
        """Take the next series' result. A file is written when it has all of its own."""
        path = self.paths[self._added % len(self.paths)]
        self._added += 1
        dtype = check_output(path, source, self._asked(source), self._overwrite).name
        if self._dtype is None and self._double:
            dtype = dtype.replace("float32", "float64")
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
        file = Path(click.get_current_context().with_resource(scratch), "result.npy")
        np.save(file, result.data)
        return replace(result, pixels=open_source(file).images[0].pixels)

    def _write(self, path: str, images: Sequence[Image], dtype: str) -> None:
        clipped = write_images(path, images, dtype=dtype, overwrite=self._overwrite)
        gain, size = picture_gain(path, images[0].metadata, dtype), sum(math.prod(at.shape) for at in images)
        series = f"{len(images)} series, " * (len(images) > 1)
        say(f"Wrote {path} ({series}{dtype}{f', values times {gain:.6g}' * (gain != 1)}).")
        if clipped:
            warn(
                f"clipped {clipped:,} of {size:,} values ({clipped / size:.2%}) to the range of {dtype}; "
                "write float32 to a .tif or .npy file to keep them"
            )
