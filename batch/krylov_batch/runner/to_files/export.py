"""Write the images of a finished store as one OME-TIFF file, laid out and described as the input was."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from krylov_core.host import Array

from ...io import Image, check_output, factors_by_axis, finer_metadata, write_images
from ...io.pixels import Lazy, Pixels, Region, transposed
from ...provenance import origin, with_provenance
from ..output.store import IMPULSES
from ..planning.request import Request, Subject
from ..run.work import Work
from ..tiles.channel_recipe import joined_settings


def export(
    request: Request, work: Work, product: str, path: Path, usual_type: bool, warnings: Sequence[str]
) -> int:
    """Write it, and count the values clipped. With `usual_type` the type is as in `krylov restore`."""
    pairs = zip(request.opened.images, request.subjects, strict=True)
    images, source = [], None
    for opened, subject in pairs:
        if source is None or "sha256" not in source:
            source = origin(request.source.name, request.source.pixel_files, opened)
        recipes, image = work.recipes[subject.kind], subject.image
        settings = joined_settings(recipes, image.channel_axis, image.alpha)
        result, psfs = _as_stored(request, work, product, opened, subject), [at.psf for at in recipes]
        images.append(with_provenance(result, source, settings, psfs, warnings, tile=list(work.plan.tile)))
    path.parent.mkdir(parents=True, exist_ok=True)
    dtype = work.store.dtype_of(product)
    if usual_type and dtype == np.float32:
        dtype = np.result_type(*{check_output(path, at.image, overwrite=True) for at in request.subjects})
    return write_images(path, images, dtype=dtype, overwrite=True)


def _as_stored(request: Request, work: Work, product: str, opened: Image, subject: Subject) -> Image:
    image, array = subject.image, work.store.array(subject.image, product, 0)
    pixels = Lazy(array.shape, array.dtype, array.chunks, partial(_read, work, array))
    stored = subject.stored.upper()
    axes = "".join(
        "S" if own + letter == "SC" else letter for own, letter in zip(opened.axes, stored, strict=True)
    )
    if subject.picks.indices or product == IMPULSES or not re.fullmatch("[TZC]*(YX|YXS|SYX)", axes):
        # What else the file said of its planes and channels no longer fits them.
        return Image(pixels, replace(image.metadata, extras={}))
    metadata = opened.metadata.with_axes(axes)
    if request.input.pixel_size is not None:
        metadata = metadata.with_spacing(request.input.pixel_size)
    metadata = finer_metadata(
        metadata, factors_by_axis(request.input.settings.get("upsample", 1), request.ndim)
    )
    return Image(transposed(pixels, [image.axes.index(letter) for letter in stored]), metadata)


def _read(work: Work, array: Pixels, region: Region) -> Array:
    work.watch.waiting()
    return np.asarray(array[region])
