"""The checked arguments of a run: its input, and the recipe for each channel of each kind of image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from krylov_core.host import Layout

from ..images import open_source
from ..images.formats.ome_zarr.description import described
from ..images.model.axes import FILES, UNKNOWN, AxisHints, check_depth
from ..images.model.image import Image, Source
from ..output.record import Record, digest, plain, psf_path
from ..tiles.arguments import channel_psfs
from ..tiles.channel_recipe import Recipe, Recipes, Settings, channel_recipes, joined_settings, psf_faults


@dataclass(frozen=True)
class Request:
    """Images with the same channels, type and pixel shape are of one kind, and share their `recipes`.

    The `source`'s images are arranged, and `stored` has each one's axes in the input's own order.
    """

    source: Source
    settings: Settings
    kinds: tuple[int, ...]
    recipes: Recipes
    stored: tuple[str, ...]
    axes_assumed: bool

    @classmethod
    def of(
        cls, source: Any, psf: Any, settings: Settings, axes: str | None, pixel_size: Sequence[float] | None
    ) -> Self:
        hints = AxisHints(axes, settings.get("channel_axis"))
        if pixel_size is not None:
            settings = {name: value for name, value in settings.items() if name != "spacing"}
        opened = open_source(source, hints)
        example = _adjusted(opened.images[0].arranged(hints), settings, pixel_size)
        first = channel_psfs(psf, example.metadata, example.channel_names)
        hints = replace(hints, ndim=first[0].ndim)
        images = [_adjusted(image.arranged(hints), settings, pixel_size) for image in opened.images]
        numbers: dict[str, int] = {}
        recipes: list[tuple[Recipe, ...]] = []
        for image in images:
            check_depth(image.axes, hints.ndim)
            if numbers.setdefault(_kind(image, hints.ndim), len(numbers)) == len(recipes):
                psfs = channel_psfs(psf, image.metadata, image.channel_names) if recipes else first
                if psfs[0].ndim != hints.ndim:
                    raise ValueError(
                        "the PSF is 3-D for some of the series and 2-D for others; restore them apart"
                    )
                recipes.append(tuple(channel_recipes(psfs, _with_spacing(settings, image, hints.ndim))))
        kinds = tuple(numbers[_kind(image, hints.ndim)] for image in images)
        stored = tuple(hints.resolve(image.shape, image.axes).lower() for image in opened.images)
        assumed = axes is None and len(stored[0]) > 2 and bool({UNKNOWN, FILES} & set(opened.images[0].axes))
        return cls(
            replace(opened, images=tuple(images)), plain(settings), kinds, tuple(recipes), stored, assumed
        )

    @property
    def every_recipe(self) -> list[Recipe]:
        return [recipe for kind in self.recipes for recipe in kind]

    @property
    def ndim(self) -> int:
        return self.recipes[0][0].psf.ndim

    def images_of(self, kind: int) -> list[Image]:
        return [image for image, own in zip(self.source.images, self.kinds, strict=True) if own == kind]

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is amiss with the input or the PSFs."""
        return (*self.source.notes, *psf_faults(self.every_recipe))

    def calibrations(self, recipes: Recipes) -> dict[str, Any]:
        """The record's fields that say how each kind of image is restored."""
        entries = []
        for kind, own in enumerate(recipes):
            images = self.images_of(kind)
            settings = joined_settings(own, images[0].channel_axis, images[0].alpha)
            psfs = [psf_path(kind, channel) for channel in range(len(own))]
            entries.append({"images": [image.path for image in images], "settings": settings, "psf": psfs})
        first, *others = entries
        return {"settings": first["settings"], "psf": first["psf"], "other_calibrations": others}

    def recorded_recipes(self, record: Record) -> Recipes:
        """The inverse of `calibrations`."""
        every_settings = [record.settings, *(other["settings"] for other in record.other_calibrations)]
        return tuple(
            tuple(channel_recipes([recipe.psf for recipe in recipes], settings))
            for recipes, settings in zip(self.recipes, every_settings, strict=True)
        )

    def fingerprints(self) -> dict[str, Any]:
        """What must be the same for a run to resume."""
        images = (
            f"{at.path} {stored} {at.shape} {described(at).scale} {_kind(at, self.ndim)}"
            for at, stored in zip(self.source.images, self.stored, strict=True)
        )
        return {
            "input": f"{digest(*images):016x}",
            "psf": f"{digest(*(recipe.psf for recipe in self.every_recipe)):016x}",
            "settings": self.settings,
        }


def _adjusted(image: Image, settings: Settings, pixel_size: Sequence[float] | None) -> Image:
    if settings.get("alpha") is not None:
        image = image.having(alpha=Layout.of(image.shape, 2, image.channel_axis, settings["alpha"]).alpha)
    return image if pixel_size is None else image.with_spacing(pixel_size)


def _kind(image: Image, ndim: int) -> str:
    channels = f"{image.channel_axis} {image.channel_names} {image.alpha} {image.metadata.optics}"
    return f"{channels} {image.dtype} {_spacing(image, ndim)}"


def _spacing(image: Image, ndim: int) -> list[float] | None:
    sizes = image.metadata.sizes(image.axes[-ndim:])
    return None if sizes is None else list(sizes)


def _with_spacing(settings: Settings, image: Image, ndim: int) -> Settings:
    spacing = _spacing(image, ndim)
    uneven = spacing is not None and len(set(spacing)) > 1
    return settings | {"spacing": spacing} if uneven and settings.get("spacing") is None else settings
