"""A batch run's output as lazy, multiscale layers."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from krylov_batch import RestoredImage, open_restored

from .layers import Output
from .looks import channel_colour, known_unit

# The coarser levels are written last, so up to this many pixels a plane is shown from the finest alone.
_SHOWN_WHOLE = 2**25


def unfinished(store: str) -> RestoredImage:
    """The first image of an output that is being written."""
    with warnings.catch_warnings(action="ignore"):
        image = open_restored(store)[0]
    levels = image.levels[:1] if math.prod(image.levels[0].shape[-2:]) <= _SHOWN_WHOLE else image.levels
    return replace(image, levels=levels, filtered=[], impulses=[])


def lazy_outputs(
    store: str, image: RestoredImage, letters: str | None = None, wavelengths: Sequence[float] = ()
) -> dict[str, Output]:
    """The outputs by role: with the axes `letters` of the layers they came from, or else by channel, placed
    by their own metadata."""
    notes = {"settings": image.settings, "store": store}
    products = {
        "filtered": Output(image.filtered, visible=False, notes=notes),
        "restored": Output(image.levels, notes=notes),
        "impulses": Output(image.impulses, visible=False, mask=True, notes=notes),
    }
    outputs: dict[str, Output] = {}
    for role, product in products.items():
        if not product.image:
            continue
        if letters is None:
            outputs |= {
                f"{name} {role}".strip(): each
                for name, each in _by_channel(product, image, wavelengths).items()
            }
        else:
            order = [image.axes.index(letter) for letter in letters]
            outputs[role] = replace(product, image=[level.transpose(order) for level in product.image])
    return outputs


def _by_channel(product: Output, image: RestoredImage, wavelengths: Sequence[float]) -> dict[str, Output]:
    kept = [axis for axis, letter in enumerate(image.axes) if letter != "c"]
    place: dict[str, Any] = {
        "scale": [image.scale[axis] for axis in kept],
        "translate": [image.translation[axis] for axis in kept],
        "units": [known_unit(image.units[axis]) for axis in kept],
        "axis_labels": [image.axes[axis] for axis in kept],
    }
    if "c" not in image.axes:
        return {"": replace(product, place=place, look={"rgb": False})}
    before = (slice(None),) * image.axes.index("c")
    outputs = {}
    for index in range(product.image[0].shape[len(before)]):
        name = image.channel_names[index] if index < len(image.channel_names) else ""
        colour = channel_colour(image.channel_colors, index, product.image[0].shape[len(before)], wavelengths)
        look = {"rgb": False, "colormap": colour, "blending": "additive"}
        levels = [level[(*before, index)] for level in product.image]
        label = name if name and name not in outputs else f"channel {index}"
        outputs[label] = replace(product, image=levels, place=place, look=look)
    return outputs
