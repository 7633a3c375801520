"""Result layers: making them, and which ones a rerun replaces."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from krylov_core.host import Array, Psf

from ..inputs.psf_sources import picture_of
from ..inputs.selection import Selection
from ..notes import KEY, entry, identity, is_untouched, notes
from .looks import appearance, geometry, mend_thumbnail, widened_limits
from .stand_ins import is_on_view, set_visible, show_alone, watch_removals

_MASK_COLOURS = {None: "transparent", 0: "transparent", 1: "magenta"}
# It hides what lies below, in 3-D too, where two layers that test their depth tear each other.
_COVERING = "translucent_no_depth"
# What a rerun may change in a layer's look, unless the user has.
_REFITTED = ("blending", "contrast_limits")


@dataclass(frozen=True)
class Output:
    """One layer to be: an array, or a list of them from fine to coarse. A `mask` becomes labels.

    Unless it is given a `place`, it lies over its source. With the input that it came from as `before`,
    its contrast is refitted. Its pixels may be `finer` along the blur's axes.
    """

    image: Any
    visible: bool = True
    mask: bool = False
    notes: Mapping[str, Any] = field(default_factory=dict)
    place: Mapping[str, Any] | None = None
    look: Mapping[str, Any] = field(default_factory=dict)
    before: Array | None = None
    finer: tuple[int, ...] = ()

    @classmethod
    def psf(cls, psf: Psf, scale: Sequence[float], units: Sequence[Any], flat: bool = False) -> Self:
        """A PSF, whose hidden layer records the size of its pixels.

        That of a field shows a sheet, and holds it. So does that of a `flat` volume, which would otherwise
        lengthen the viewer's slider.
        """
        image = picture_of(psf, flat)
        look = {"rgb": False, "colormap": "magma", "gamma": 0.5, "contrast_limits": [0, float(image.max())]}
        place = {"scale": tuple(scale)[-image.ndim :], "units": tuple(units)[-image.ndim :]}
        return cls(image, False, notes={} if image is psf else {"field": psf}, place=place, look=look)

    @property
    def levels(self) -> list[Any]:
        return self.image if isinstance(self.image, list) else [self.image]

    def channel(self, index: int) -> Self:
        """One of the channels on the last axis."""
        before = None if self.before is None else self.before[..., index]
        return replace(self, image=[level[..., index] for level in self.levels], before=before)


@dataclass(frozen=True)
class Products:
    """What one run made of one source, by role. `stem` is the part of their names that they share.

    With a `channel`, it is of that place along the source's channel axis alone.
    """

    source: str
    stem: str
    outputs: Mapping[str, Output]
    channel: int | None = None


class ResultLayers:
    """The layers that one tool makes. Their metadata alone ties them to their source and their run.

    They are shown `instead` of their source; or `beside` it, with short names for the cells of a grid; or
    are `passing`, and leave the selection and all other layers alone.
    """

    def __init__(
        self, viewer: ViewerModel, tool: str, manner: Literal["instead", "beside", "passing"] = "instead"
    ) -> None:
        self._viewer = viewer
        self._tool = tool
        self._manner = manner
        watch_removals(viewer)

    def show(
        self,
        sources: Sequence[Image],
        selection: Selection,
        outputs: Mapping[str, Output],
        keep: bool = False,
        stem: str | None = None,
    ) -> list[Layer]:
        """As `put`, for outputs that have the axes of `selection`'s data. Each source gets its channel."""
        on_view = [source for source in sources if is_on_view(source, self._viewer.layers)] or list(sources)
        products = []
        for index, source in enumerate(sources):
            own = {role: each.channel(index) if selection.split else each for role, each in outputs.items()}
            # Where a channel has no impulses, its filtered image is a copy of its source.
            mask = own["impulses"].levels[0] if "impulses" in own else None
            if self._tool == "restore" and isinstance(mask, np.ndarray) and not mask.any():
                own = {role: each for role, each in own.items() if role not in ("filtered", "impulses")}
            placed = {role: self._over(source, selection, each, on_view) for role, each in own.items()}
            name = source.name if stem is None else f"{stem} {source.name}" if selection.split else stem
            products.append(Products(identity(source), name, placed))
        return self.put(products, keep)

    def put(self, products: Sequence[Products], keep: bool = False) -> list[Layer]:
        """Show a run's outputs in place of the last run's, unless those are to be kept."""
        layers = self._viewer.layers
        selected, present = list(layers.selection), set(layers)
        made = [self._put(own, keep) for own in products]
        roles = dict.fromkeys(role for each in made for role in each)
        shown = [each[role] for role in roles for each in made if role in each]
        self._raise(shown)
        if self._manner == "instead":
            for layer in (layer for layer in shown if notes(layer).get("covers")):
                show_alone(layer, layers)
        images = [layer for layer in shown if isinstance(layer, Image) and layer.visible]
        # A new layer takes the selection, and with it the mouse from a rectangle that is being drawn.
        drawing = any(not isinstance(layer, Image | Labels) for layer in selected)
        if self._manner != "passing" and images and not drawing:
            layers.selection.active = images[-1]
        elif not present.issuperset(shown):
            layers.selection = [layer for layer in selected if layer in layers]
        return shown

    def of(self, source: str | None = None) -> list[Layer]:
        """The layers that are the tool's to replace, from one source or from any."""
        made = [layer for layer in self._viewer.layers if self.owns(layer)]
        return [layer for layer in made if source in (None, notes(layer).get("source"))]

    def clear(self, source: str | None = None) -> None:
        """Remove those layers."""
        for layer in self.of(source):
            self._remove(layer)

    def owns(self, layer: Layer) -> bool:
        return notes(layer).get("tool") == self._tool and is_untouched(layer)

    def _over(self, source: Image, selection: Selection, output: Output, on_view: list[Image]) -> Output:
        if output.place is not None:
            return output
        look, more = appearance(source) | dict(output.look), {}
        if output.before is not None:
            look["contrast_limits"] = widened_limits(source, output.before, output.levels[0])
        replaces = self._manner == "instead" and selection.is_whole
        if output.visible and not replaces:
            look["blending"] = _COVERING if source is on_view[0] else "additive"
        if output.visible and self._manner != "beside":
            more["covers"] = "whole" if replaces else "part"
        return replace(
            output,
            image=[level.any(axis=-1) for level in output.levels]
            if output.mask and source.rgb
            else output.image,
            visible=output.visible and source in on_view,
            notes={**output.notes, **more},
            place=geometry(
                source,
                [span.start for span in selection.region],
                selection.factors(output.finer)[: source.ndim],
            ),
            look=look,
        )

    def _put(self, own: Products, keep: bool) -> dict[str, Layer]:
        ours = (notes(layer) for layer in self._viewer.layers if notes(layer).get("tool") == self._tool)
        last_run = max((made["run"] for made in ours if made["source"] == own.source), default=0)
        run = last_run + 1 if keep or not last_run else last_run
        spare = {}
        for layer in self.of(own.source):
            if (notes(layer)["run"], notes(layer)["channel"]) != (run, own.channel):
                continue
            output = own.outputs.get(notes(layer)["role"])
            in_memory = output is not None and isinstance(output.levels[0], np.ndarray)
            if output is not None and in_memory and output.levels[0].ndim == layer.data.ndim:
                spare[notes(layer)["role"]] = layer
            else:
                self._remove(layer)
        shown = {}
        for role, output in own.outputs.items():
            record = entry(tool=self._tool, role=role, source=own.source, channel=own.channel, run=run)
            record |= copy.deepcopy(dict(output.notes)) | {"passing": self._manner == "passing"}
            record["look"] = {name: output.look[name] for name in _REFITTED if name in output.look}
            if role in spare:
                layer = _update(spare[role], output)
                # Whoever has hidden a preview does not want it back on zooming.
                if self._manner != "passing" and (output.visible or "covers" in record):
                    set_visible(layer, output.visible)
            else:
                name = role if self._manner == "beside" else f"{own.stem} {role}"
                # Left to napari, the name would change after it was recorded.
                layer = _new(_unused(name, self._viewer.layers), output, self._manner != "passing")
            layer.metadata[KEY] = record | {"layer": identity(layer), "name": layer.name}
            shown[role] = layer if role in spare else self._viewer.add_layer(layer)
        return shown

    def _remove(self, layer: Layer) -> None:
        layers = self._viewer.layers
        was_selected, source = layer in layers.selection, notes(layer)["source"]
        layers.remove(layer)
        if was_selected and not layers.selection:
            layers.selection = [other for other in layers if identity(other) == source]

    def _raise(self, shown: list[Layer]) -> None:
        """Stack a run's layers in its order, where the topmost image was, so that no image hides them."""
        layers = self._viewer.layers
        others = [layer for layer in layers if layer not in shown]
        cut = max((index + 1 for index, layer in enumerate(others) if isinstance(layer, Image)), default=0)
        for index, layer in enumerate([*others[:cut], *shown, *others[cut:]]):
            if layers[index] is not layer:
                layers.move(layers.index(layer), index)


def _unused(name: str, layers: Sequence[Layer]) -> str:
    taken = {layer.name for layer in layers}
    names = (f"{name} [{number}]" if number else name for number in range(len(taken) + 1))
    return next(each for each in names if each not in taken)


def _new(name: str, output: Output, cache: bool) -> Layer:
    common = {"name": name, "visible": output.visible, **(output.place or {})}
    levels = [level.astype(np.uint8) for level in output.levels] if output.mask else output.levels
    data, common["multiscale"] = (levels, True) if len(levels) > 1 else (levels[0], False)
    if output.mask:
        return Labels(data, colormap=_MASK_COLOURS, **common)
    # napari would keep the blank chunks of an output that is still being written.
    layer = Image(data, cache=cache, **output.look, **common)
    mend_thumbnail(layer)
    return layer


def _update(layer: Layer, output: Output) -> Layer:
    layer.data = output.levels[0].astype(np.uint8) if output.mask else output.levels[0]
    # Each assignment redraws the viewer, which a preview cannot afford.
    current = geometry(layer)
    for name, value in (output.place or {}).items():
        if not np.array_equal(current[name], value):
            setattr(layer, name, value)
    for name, given in ({} if output.mask else notes(layer)["look"]).items():
        if getattr(layer, name) == given != output.look[name]:
            setattr(layer, name, output.look[name])
    return layer
