"""What a picture's stored values mean: palettes, opacity, inks, and the curve of a colour profile."""

import io
import math
import struct
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from krylov_core.host import Array

from ..image import Image
from ..metadata import Metadata
from ..pixels import recoloured

# The chromaticities x, y of white, red, green and blue. The last two go by their numbers in ITU-T H.273.
ADOBE_RGB = (0.3127, 0.329, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
CODED_PRIMARIES = {
    9: (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),  # BT.2020
    12: (0.3127, 0.329, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),  # Display P3
}

# A lookup table runs through many colours in small steps, but for a few marks such as red for saturation.
_FEWEST_SHADES, _LARGEST_STEP, _MOST_MARKS = 64, 24, 4
# Where a profile's curve is compared with sRGB's, and how near counts as the same.
_PROBES, _SAME_CURVE = np.array([0.05, 0.25, 0.5, 0.75]), 0.03


def with_palette(image: Image, palette: Array, opacity: Array | None = None) -> Image:
    """A picture of indices into a `palette` of RGB bytes, as it is meant. A second sample is alpha.

    Where the palette is a lookup table for one measured channel, the indices are that channel.
    """
    grey = bool((palette == palette[:, :1]).all())
    steps = np.abs(np.diff(palette.astype(int), axis=0)).max(axis=1)
    smooth = np.count_nonzero(steps > _LARGEST_STEP) <= _MOST_MARKS
    if smooth and not grey and opacity is None and len(np.unique(palette, axis=0)) >= _FEWEST_SHADES:
        return replace(image, metadata=with_table(image.metadata, palette))
    table = palette[:, :1] if grey else palette
    table = table if opacity is None else np.column_stack([table, opacity])
    samples = image.axes.endswith("S")
    pixels = recoloured(image.pixels, samples, partial(_looked_up, table.astype(np.uint8), samples))
    axes = image.axes.removesuffix("S").ljust(pixels.ndim, "S")
    return Image(pixels, replace(image.metadata, axes=axes, alpha=samples or opacity is not None))


def with_table(metadata: Metadata, palette: Array) -> Metadata:
    """`metadata` with the lookup table that shows its one channel."""
    table = palette[np.linspace(0, len(palette) - 1, 256).round().astype(int)].T.astype(np.uint8)
    return replace(metadata, colours=(colour_of(table),), extras={**metadata.extras, "tables": [table]})


def colour_of(table: Array) -> str:
    """The brightest colour of a lookup table of shape (3, 256), as RRGGBB."""
    return bytes(table[:, 255 - table.sum(axis=0)[::-1].argmax()].tolist()).hex().upper()


def _looked_up(table: Array, samples: bool, block: Array) -> Array:
    colours = table.take((block[..., 0] if samples else block).astype(np.intp), axis=0, mode="clip")
    if samples:
        return np.concatenate([colours, (block[..., -1:] >> 8 * (block.itemsize - 1)).astype(np.uint8)], -1)
    return colours[..., 0] if table.shape[1] == 1 else colours


def full_scale(dtype: np.dtype) -> float:
    return 1.0 if dtype.kind in "bf" else float(np.iinfo(dtype).max)


def like(values: Array, block: Array) -> Array:
    """`values` in the type of `block`."""
    kept = values if block.dtype.kind == "f" else values.round().clip(0, full_scale(block.dtype))
    return kept.astype(block.dtype.name)


def unpremultiplied(block: Array) -> Array:
    """Colours that were stored multiplied by their opacity, which is last, as they are without it."""
    opacity = block[..., -1:] / full_scale(block.dtype)
    colours = np.divide(block[..., :-1], opacity, out=np.zeros(block[..., :-1].shape), where=opacity > 0)
    return like(np.concatenate([colours, block[..., -1:]], -1), block)


def from_inks(profile: bytes | None, block: Array) -> Array:
    """CMYK as RGB: sRGB if there is a profile for the inks. Further samples pass through."""
    white = full_scale(block.dtype)
    if profile and block.dtype == np.uint8:
        import PIL.Image
        from PIL import ImageCms

        inks = PIL.Image.frombytes("CMYK", (block[..., 0].size, 1), block[..., :4].tobytes())
        shown = ImageCms.profileToProfile(
            inks, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB"
        )
        colours = np.asarray(shown).reshape(*block.shape[:-1], 3)
    else:
        colours = (white - block[..., :3]) * (1 - block[..., 3:4] / white)
    return like(np.concatenate([colours, block[..., 4:]], -1), block)


def with_inks(image: Image) -> Image:
    """A CMYK picture, whose samples come last, as RGB. The profile of its inks no longer applies."""
    extras = dict(image.metadata.extras)
    profile = extras.pop("icc_profile", None)
    profile = profile if profile and profile[16:20] == b"CMYK" else None
    encoding = "srgb" if profile else image.metadata.encoding
    pixels = recoloured(image.pixels, True, partial(from_inks, profile))
    return Image(pixels, replace(image.metadata, extras=extras, encoding=encoding))


def profile_for(image: Image, always: bool = False) -> bytes | None:
    """The image's ICC profile, if it is one for that many colours; or else one made for its primaries.

    With `always`, an sRGB picture gets one too, for a format that has no other way to say so.
    """
    extras, encoding = image.metadata.extras, image.metadata.encoding
    if (own := extras.get("icc_profile")) and own[16:20] == (b"RGB " if image.channels == 3 else b"GRAY"):
        return own
    if image.channels != 3 or "S" not in image.axes:
        return None
    if "primaries" not in extras:
        from PIL import ImageCms

        wanted = always and encoding == "srgb"
        return ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes() if wanted else None
    import imagecodecs

    curve: dict[str, Any] = {"gamma": 1.0 if encoding == "linear" else encoding}
    if encoding == "srgb":
        values = np.linspace(0, 1, 1024)
        light = np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)
        curve = {"transferfunction": (light * 65535).round().astype(np.uint16)}
    white, *corners = ([x, y, 1.0] for x, y in np.reshape(extras["primaries"], (4, 2)).tolist())
    return imagecodecs.cms_profile("rgb", whitepoint=white, primaries=np.ravel(corners).tolist(), **curve)


def gamma_encoding(gamma: float) -> str | float:
    """The encoding whose light is the value to the power `gamma`."""
    return "linear" if abs(gamma - 1) < 0.02 else round(gamma, 2)


def profile_encoding(profile: bytes) -> str | float | None:
    """The encoding that an ICC profile's green or grey curve describes; None if it has no such curve."""
    try:
        (count,) = struct.unpack_from(">I", profile, 128)
        tags = {name: at for name, at, _ in struct.iter_unpack(">4sII", profile[132 : 132 + 12 * count])}
        shown = _curve(profile[tags.get(b"gTRC") or tags[b"kTRC"] :])
        if np.allclose(shown, ((_PROBES + 0.055) / 1.055) ** 2.4, rtol=_SAME_CURVE, atol=0):
            return "srgb"
        return gamma_encoding(math.log(shown[2]) / math.log(_PROBES[2]))
    except (struct.error, LookupError, ValueError):
        return None


def _curve(tag: bytes) -> Array:
    """A curve of type ``curv`` or ``para`` (ICC.1, sections 10.6 and 10.18) at the probes."""
    if tag.startswith(b"curv"):
        table = np.frombuffer(tag, ">u2", int.from_bytes(tag[8:12]), 12)
        if len(table) < 2:
            return _PROBES ** (table[0] / 256 if len(table) else 1)
        return np.interp(_PROBES, np.linspace(0, 1, len(table)), table / 65535)
    kind = int.from_bytes(tag[8:10])
    given = np.frombuffer(tag, ">i4", (1, 3, 4, 5, 7)[kind], 12) / 65536
    gamma, gain, offset, slope, knee = (*given, *(1, 1, 0, 0, 0)[len(given) :])[:5]
    return np.where(knee <= _PROBES, np.maximum(gain * _PROBES + offset, 0) ** gamma, slope * _PROBES)
