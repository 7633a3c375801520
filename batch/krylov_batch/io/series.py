"""From an array with any axes that an instrument has, to images with the axes that `Metadata` knows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .image import Image
from .metadata import AXES, Metadata
from .pixels import Pixels, picked


def separated(pixels: Pixels, axes: Sequence[str], metadata: Metadata) -> list[Image]:
    """An image for each index along the axes that have a word, such as "position", in place of a letter.

    Axes of length 1 go, but for Y and X. Channels that each have colours become images too.
    """
    names = [
        name if size > 1 or name in ("Y", "X") else "" for name, size in zip(axes, pixels.shape, strict=True)
    ]
    if "S" in names and "C" in names:
        names[names.index("C")] = "channel"
        metadata = replace(metadata, names=(), colours=(), optics=(), modes=())
    apart = [axis for axis, name in enumerate(names) if name not in set(AXES)]
    metadata = replace(metadata, axes="".join(name for name in names if name in set(AXES)))
    images = []
    for index in np.ndindex(*(pixels.shape[axis] for axis in apart)):
        place = [f"{names[axis]} {at}" for axis, at in zip(apart, index, strict=True) if names[axis]]
        title = ", ".join(filter(None, [metadata.title, *place])) or None
        part = picked(pixels, dict(zip(apart, index, strict=True)))
        images.append(Image(part, replace(metadata, title=title)))
    return images
