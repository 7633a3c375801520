"""A batch run's output as lazy, multiscale layers."""

from dataclasses import replace
from typing import Any

from napari.layers import Image
from pint import get_application_registry

from krylov_batch import RestoredImage

from ..inputs.selection import Selection
from .layers import Output, appearance, geometry

_COLOURS = ("red", "green", "blue", "magenta", "cyan", "yellow")


def lazy_outputs(
    image: RestoredImage, source: Image | None, selection: Selection | None
) -> dict[str, Output]:
    """The outputs by role: over the layer that they came from, or else placed by their own metadata."""
    notes = {"settings": image.settings}
    products = {
        "filtered": Output(image.filtered, visible=False, notes=notes),
        "restored": Output(image.levels, notes=notes),
        "impulses": Output(image.impulses, visible=False, mask=True, notes=notes),
    }
    outputs = {}
    for role, product in products.items():
        if not product.image:
            continue
        if source is not None and selection is not None:
            outputs[role] = _over(product, image.axes, source, selection.letters)
        else:
            outputs |= {f"{name} {role}".strip(): each for name, each in _by_channel(product, image).items()}
    return outputs


def _over(product: Output, stored: str, source: Image, letters: str) -> Output:
    levels = [level.transpose([stored.index(letter) for letter in letters]) for level in product.image]
    if product.mask and source.rgb:
        levels = [level.max(axis=-1) for level in levels]
    return replace(product, image=levels, place=geometry(source), look=appearance(source))


def _by_channel(product: Output, image: RestoredImage) -> dict[str, Output]:
    kept = [axis for axis, letter in enumerate(image.axes) if letter != "c"]
    place: dict[str, Any] = {
        "scale": [image.scale[axis] for axis in kept],
        "translate": [image.translation[axis] for axis in kept],
        "units": [_unit(image.units[axis]) for axis in kept],
        "axis_labels": [image.axes[axis] for axis in kept],
    }
    if "c" not in image.axes:
        return {"": replace(product, place=place, look={"rgb": False})}
    before = (slice(None),) * image.axes.index("c")
    outputs = {}
    for index in range(product.image[0].shape[len(before)]):
        name = image.channel_names[index] if index < len(image.channel_names) else ""
        colour = (
            f"#{image.channel_colors[index]}"
            if index < len(image.channel_colors)
            else _COLOURS[index % len(_COLOURS)]
        )
        look = {"rgb": False, "colormap": colour, "blending": "additive"}
        levels = [level[(*before, index)] for level in product.image]
        label = name if name and name not in outputs else f"channel {index}"
        outputs[label] = replace(product, image=levels, place=place, look=look)
    return outputs


def _unit(name: str | None) -> str:
    """A unit that napari knows. A store may hold any word."""
    return name if name and name.isalpha() and name in get_application_registry() else "pixel"
