"""Result layers: where they sit, how they look, and which ones a rerun replaces."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from napari.utils.transforms import CompositeAffine

from krylov_core.host import Array

from ..inputs.selection import Selection
from ..notes import KEY, entry, notes

_MASK_COLOURS = {None: "transparent", 0: "transparent", 1: "magenta"}


@dataclass(frozen=True)
class Output:
    """One layer to be: an array, or a list of them from fine to coarse. A `mask` becomes labels.

    Unless it is given a `place`, it lies over its source.
    """

    image: Any
    visible: bool = True
    mask: bool = False
    notes: Mapping[str, Any] = field(default_factory=dict)
    place: Mapping[str, Any] | None = None
    look: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def psf(cls, psf: Array, scale: Sequence[float], units: Sequence[Any], visible: bool = False) -> Self:
        """A PSF, whose layer records the size of its pixels."""
        look = {"rgb": False, "colormap": "magma", "gamma": 0.5, "contrast_limits": (0, float(psf.max()))}
        return cls(psf, visible, place={"scale": tuple(scale), "units": tuple(units)}, look=look)


def geometry(source: Layer, offset: Any = 0) -> dict[str, Any]:
    """The arguments that lay a new layer over `source`, its first pixel at the index `offset`."""
    linear = {name: np.copy(getattr(source, name)) for name in ("scale", "rotate", "shear")}
    to_physical = CompositeAffine(translate=source.translate, ndim=source.ndim, **linear)
    return linear | {
        "translate": to_physical(np.broadcast_to(offset, source.ndim)),
        "affine": source.affine.affine_matrix.copy(),
        "units": source.units,
        "axis_labels": source.axis_labels,
    }


def appearance(source: Image) -> dict[str, Any]:
    """The arguments that show equal values in a new layer as `source` shows them."""
    return {name: getattr(source, name) for name in ("rgb", "colormap", "contrast_limits", "gamma")}


class ResultLayers:
    """The layers that one tool makes. Their metadata alone ties them to their source and their run."""

    def __init__(self, viewer: ViewerModel, tool: str) -> None:
        self._viewer = viewer
        self._tool = tool

    def show(
        self, source: Image, selection: Selection, outputs: Mapping[str, Output], keep: bool = False
    ) -> list[Layer]:
        """As `put`, for outputs that cover a part of `source` and have its axes."""
        place = geometry(source, [span.start for span in selection.region])

        def placed(output: Output) -> Output:
            if output.place is not None:
                return output
            image = output.image.any(axis=-1) if output.mask and source.rgb else output.image
            return replace(output, image=image, place=place, look=appearance(source))

        outputs = {role: placed(output) for role, output in outputs.items()}
        return self.put(str(source.unique_id), source.name, outputs, keep)

    def put(self, source: str, stem: str, outputs: Mapping[str, Output], keep: bool = False) -> list[Layer]:
        """Show a run's outputs, by role, in place of the last run's unless those are to be kept."""
        earlier = self.of(source)
        last_run = max((notes(layer)["run"] for layer in earlier), default=0)
        run = last_run + 1 if keep or not earlier else last_run
        spare = {}
        for layer in (layer for layer in earlier if notes(layer)["run"] == run):
            output = outputs.get(notes(layer)["role"])
            if output is not None and output.image.ndim == layer.data.ndim:
                spare[notes(layer)["role"]] = layer
            else:
                self._viewer.layers.remove(layer)
        selected = list(self._viewer.layers.selection)
        shown = []
        for role, output in outputs.items():
            record = entry(tool=self._tool, role=role, source=source, run=run, **copy.deepcopy(output.notes))
            if role in spare:
                shown.append(_update(spare[role], output, record))
            else:
                shown.append(self._viewer.add_layer(_new(f"{stem} {role}", output, record)))
        self._raise(shown)
        # A new layer takes the selection, and with it the mouse from a rectangle that is being drawn.
        if any(not isinstance(layer, Image | Labels) for layer in selected):
            self._viewer.layers.selection = selected
        elif images := [layer for layer in shown if isinstance(layer, Image) and layer.visible and not spare]:
            self._viewer.layers.selection.active = images[-1]
        return shown

    def of(self, source: str | None = None) -> list[Layer]:
        """The layers that the tool has made, from one source or from any."""
        made = [layer for layer in self._viewer.layers if self.owns(layer)]
        return [layer for layer in made if source in (None, notes(layer).get("source"))]

    def clear(self, source: str | None = None) -> None:
        """Remove those layers."""
        for layer in self.of(source):
            self._viewer.layers.remove(layer)

    def owns(self, layer: Layer) -> bool:
        return notes(layer).get("tool") == self._tool

    def _raise(self, shown: list[Layer]) -> None:
        """Stack a run's layers in its order, where the topmost image was, so that no image hides them."""
        layers = self._viewer.layers
        others = [layer for layer in layers if layer not in shown]
        cut = max((index + 1 for index, layer in enumerate(others) if isinstance(layer, Image)), default=0)
        for index, layer in enumerate([*others[:cut], *shown, *others[cut:]]):
            if layers[index] is not layer:
                layers.move(layers.index(layer), index)


def _new(name: str, output: Output, record: dict[str, Any]) -> Layer:
    common = {"name": name, "visible": output.visible, "metadata": {KEY: record}, **(output.place or {})}
    levels = output.image if isinstance(output.image, list) else [output.image]
    if output.mask:
        levels = [level.astype(np.uint8) for level in levels]
    data, common["multiscale"] = (levels, True) if len(levels) > 1 else (levels[0], False)
    return (
        Labels(data, colormap=_MASK_COLOURS, **common)
        if output.mask
        else Image(data, **output.look, **common)
    )


def _update(layer: Layer, output: Output, record: dict[str, Any]) -> Layer:
    layer.metadata[KEY] = record
    layer.data = output.image.astype(np.uint8) if output.mask else output.image
    # Each assignment redraws the viewer, which a preview cannot afford.
    current = geometry(layer)
    for name, value in (output.place or {}).items():
        if not np.array_equal(current[name], value):
            setattr(layer, name, value)
    if record["role"] == "PSF":
        layer.contrast_limits = output.look["contrast_limits"]
    if output.visible and not layer.visible:
        layer.visible = True
    return layer
