"""What the samples of a TIFF file mean: palettes, inverted or shallow greys, inks and opacity."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from krylov_core.host import Array

from ...image import Image
from ...pixels import fetch, recoloured, transposed
from .. import colours

# The decoders of JPEG and its kin give RGB themselves.
_PLAIN_CODES = (
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PACKBITS,
)
_LOOKED_AT = 2048
# Opacity is full over at least this part of a picture. A measured plane is seldom so saturated.
_OPAQUE_PART = 0.02
# ITU-R BT.601, from luma and the two centred chromas.
_TO_RGB = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]])


def as_displayed(image: Image, page: tifffile.TiffPage) -> Image:
    """`image` with values that rise with light, and with colours that are free of their opacity."""
    space, palette, bits = page.photometric, page.colormap, page.bitspersample
    if palette is not None:
        palette = (palette.T >> (8 if palette.max() > 255 else 0)).astype(np.uint8)
    if image.metadata.flavour != "plain" and "S" not in image.axes:
        # For ImageJ and OME a palette or an inverted scale is only a way to display the measured values.
        if palette is None or "C" in image.axes or not np.ptp(palette, axis=1).any():
            return image
        return replace(image, metadata=colours.with_table(image.metadata, palette))
    if space == PHOTOMETRIC.PALETTE and palette is not None:
        return colours.with_palette(_samples_last(image), palette)
    steps: list[Callable[[Array], Array]] = []
    if space == PHOTOMETRIC.MINISWHITE and image.dtype.kind in "bu":
        steps.append(partial(_inverted, bits, image.alpha))
    if bits in (2, 4) and image.dtype == np.uint8:
        steps.append(partial(np.multiply, np.uint8(255 // (2**bits - 1))))
    if space == PHOTOMETRIC.YCBCR and page.compression in _PLAIN_CODES and page.samplesperpixel == 3:
        steps.append(_from_luma)
    if image.alpha and page.extrasamples[-1:] == (EXTRASAMPLE.ASSOCALPHA,):
        steps.append(colours.unpremultiplied)
    for step in steps:
        image = _samples_last(image)
        image = replace(image, pixels=recoloured(image.pixels, "S" in image.axes, step))
    inked = space == PHOTOMETRIC.SEPARATED and "S" in image.axes and image.channels == 4
    return colours.with_inks(_samples_last(image)) if inked else image


def looks_like_alpha(image: Image) -> bool:
    """Whether the last sample of the image's first plane is opacity, to judge from its middle."""
    spans = {"S": slice(image.channels, image.channels + 1)}
    for axis, size in zip(image.axes, image.shape, strict=True):
        if axis in "YX":
            spans[axis] = slice(max(size - _LOOKED_AT, 0) // 2, min((size + _LOOKED_AT) // 2, size))
    last = fetch(image.pixels, tuple(spans.get(axis, slice(0, 1)) for axis in image.axes))
    white = colours.full_scale(image.dtype)
    return image.dtype.kind == "u" and bool(np.mean(last == white) >= _OPAQUE_PART)


def _samples_last(image: Image) -> Image:
    order = sorted(range(len(image.axes)), key=lambda axis: image.axes[axis] == "S")
    axes = "".join(image.axes[axis] for axis in order)
    return Image(transposed(image.pixels, order), replace(image.metadata, axes=axes))


def _inverted(bits: int, alpha: bool, block: Array) -> Array:
    inverse = ~block if block.dtype.kind == "b" else 2**bits - 1 - block
    if alpha:
        inverse[..., -1] = block[..., -1]
    return inverse


def _from_luma(block: Array) -> Array:
    middle = (colours.full_scale(block.dtype) + 1) / 2
    return colours.like((block - [0, middle, middle]) @ _TO_RGB.T, block)
