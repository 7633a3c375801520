"""Notice a colour camera's undeveloped frame (a Bayer mosaic) in a file that calls it grey."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from krylov_core.host import Array, Flag

from .image import Source
from .pixels import fetch

_SIDE, _SMALLEST, _MOST_BYTES = 256, 32, 2**26
# Rayleigh noise exceeds k times its median with probability 2^(-k²), so a line of ten is never chance.
_LINE, _NEIGHBOURS = 10, 6
# The pattern's amplitude over the standard deviation of all values, below which it does no harm.
_VISIBLE = 0.02


def with_mosaic_warning(source: Source) -> Source:
    """`source`, with a warning if the middle of its first plane shows a pattern of 2 × 2 pixels."""
    image, metadata = source.images[0], source.images[0].metadata
    grey = metadata.flavour == "plain" and metadata.encoding == "linear" and image.channel_axis is None
    if (
        not grey
        or image.dtype == bool
        or min(image.shape[-2:]) < _SMALLEST
        or image.chunk_bytes > _MOST_BYTES
    ):
        return source
    sides = [min(size // 2 * 2, _SIDE) for size in image.shape[-2:]]
    middle = [slice((a - b) // 2, (a + b) // 2) for a, b in zip(image.shape[-2:], sides, strict=True)]
    # Damage is reported when the pixels are needed.
    with suppress(Exception), np.errstate(all="ignore"):
        if _is_mosaic(fetch(image.pixels, (*[slice(0, 1)] * (len(image.shape) - 2), *middle)).reshape(sides)):
            text = (
                "its pixels alternate as in a colour camera's Bayer mosaic, which restoring would smear; "
                "if it is one, debayer it and restore that."
            )
            return replace(source, notes=(*source.notes, Flag("bayer-mosaic", text).about(source.name)))
    return source


def _is_mosaic(plane: Array) -> bool:
    """A mosaic puts spectral lines at the Nyquist frequency: R + B − 2G on the diagonal, and R − B on both
    axes alike. A sensor's odd and even rows put one on a single axis."""
    finite = np.isfinite(plane)
    plane = np.where(finite, plane - plane[finite].mean(dtype=float), 0)
    taper = np.outer(*map(np.hanning, plane.shape))
    spectrum = np.abs(np.fft.fft2(plane * taper)) / taper.sum()

    def line(y: int, x: int) -> bool:
        near = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
        floor = np.median(spectrum[np.ix_(y + near, x + near)])
        return bool(spectrum[y, x] > max(_LINE * floor, _VISIBLE * plane.std()))

    y, x = (size // 2 for size in plane.shape)
    return line(y, x) or (line(y, 0) and line(0, x))
