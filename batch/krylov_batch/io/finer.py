"""An image on the finer grid of ``upsample``, where it covers the same space."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from krylov_core.host import Array, Shape, checked_factors, repeated

from .formats.ome_zarr.description import described, with_description
from .image import Image
from .metadata import Metadata
from .pixels import Lazy, Pixels, Region, chunks_of, fetch


def factors_by_axis(upsample: Any, ndim: int) -> dict[str, int]:
    """The factors above 1, by the letters of their axes. A single one holds for `ndim` of them."""
    ndim = np.size(upsample) if np.size(upsample) in (2, 3) else ndim
    factors = zip("ZYX"[-ndim:], checked_factors(upsample, ndim), strict=True)
    return {axis: k for axis, k in factors if k > 1}


def finer_metadata(metadata: Metadata, factors: Mapping[str, int]) -> Metadata:
    """Pixels are smaller, and the first one's centre lies nearer to the image's corner."""
    if not factors:
        return metadata
    ordered, extras = [factors.get(axis, 1) for axis in "XYZ"], dict(metadata.extras)
    if "fits" in extras:
        from .formats.fits import finer_cards

        extras["fits"] = finer_cards(extras["fits"], ordered)
    if "nifti" in extras:
        from .formats.nifti import finer_header

        extras["nifti"] = finer_header(extras["nifti"], ordered)
    if "Z" in factors:
        # OME-XML describes each of the input's planes.
        extras.pop("ome", None)
    moved = {
        axis: metadata.position.get(axis, 0) - size[0] * (1 - 1 / k) / 2
        for axis, k in factors.items()
        if (size := metadata.spacing(axis))
    }
    return replace(
        metadata,
        scale={axis: size / factors.get(axis, 1) for axis, size in metadata.scale.items()},
        position={**metadata.position, **moved},
        dpi=metadata.dpi and (metadata.dpi[0] * ordered[0], metadata.dpi[1] * ordered[1]),
        extras=extras,
    )


def finer(image: Image, factors: Mapping[str, int]) -> Image:
    """Each pixel is repeated over its parts, when it is read."""
    factors = {axis: k for axis, k in factors.items() if axis in image.axes}
    if not factors:
        return image
    stated = described(image)
    scale, shift = dict(stated.scale), dict(stated.translation)
    for axis, k in factors.items():
        size = scale.get(at := axis.lower(), 1.0)
        scale[at], shift[at] = size / k, shift.get(at, 0.0) - size * (1 - 1 / k) / 2
    metadata = with_description(
        finer_metadata(image.metadata, factors), replace(stated, scale=scale, translation=shift)
    )
    each = tuple(factors.get(axis, 1) for axis in image.axes)
    shape, chunks = (
        tuple(np.multiply(sides, each).tolist()) for sides in (image.shape, chunks_of(image.pixels))
    )
    return replace(
        image, pixels=Lazy(shape, image.dtype, chunks, partial(_read, image.pixels, each)), metadata=metadata
    )


def covering(region: Region, factors: Shape) -> tuple[Region, Region]:
    """The image's own pixels that cover a `region` of the finer grid, and that region among their parts."""
    pairs = list(zip(region, factors, strict=True))
    own = tuple(slice(span.start // k, -(-span.stop // k)) for span, k in pairs)
    return own, tuple(slice(span.start % k, span.start % k + span.stop - span.start) for span, k in pairs)


def _read(pixels: Pixels, factors: Shape, region: Region) -> Array:
    own, kept = covering(region, factors)
    return repeated(fetch(pixels, own), factors)[kept]
