"""Sample images, each with its PSF and its truth. They are made on demand and need no network."""

from typing import Any
from uuid import uuid4

import numpy as np
from skimage import data

import krylov_core as kc
from krylov_core.host import Array

from .notes import KEY, entry

LayerData = tuple[Array, dict[str, Any], str]

_VOXEL = (0.3, 0.1, 0.1)
_STACK_SHAPE = (44, 136, 136)


def gaussian() -> list[LayerData]:
    """A photograph, softened, with 2% Gaussian noise."""
    return _sample("camera", data.camera(), kc.psf.gaussian(1.6), gaussian=0.02)


def salt_and_pepper() -> list[LayerData]:
    """A photograph, shaken, with 30% of its pixels black or white."""
    return _sample(
        "astronaut", data.astronaut()[..., 1], kc.psf.motion(11, 45), salt_and_pepper=0.3, quantize=True
    )


def mixed() -> list[LayerData]:
    """A stained tissue section, out of focus, with Gaussian noise and 15% random pixels."""
    scene = data.immunohistochemistry()[..., 2]
    return _sample("tissue", scene, kc.psf.disk(3), gaussian=0.01, random_valued=0.15)


def stack() -> list[LayerData]:
    """Synthetic fluorescent vesicles, blurred most in depth, with shot noise."""
    place = {"scale": _VOXEL, "units": ("µm",) * 3, "axis_labels": ("z", "y", "x"), "colormap": "green"}
    return _sample("vesicles", _vesicles(), kc.psf.gaussian((2, 1.6, 1.6)), place, photons=500)


def _sample(
    name: str, scene: Array, psf: Array, look: dict[str, Any] | None = None, **noise: Any
) -> list[LayerData]:
    made, opening = kc.simulate(scene, psf, **noise), str(uuid4())

    def layer(role: str, image: Array, label: str, **more: Any) -> LayerData:
        metadata = {KEY: entry(tool="sample", role=role, source=opening)}
        return image, {"name": label, "metadata": metadata, "rgb": False, **(look or {}), **more}, "image"

    limits = (0.0, float(scene.max()))
    # napari fits the view and the sliders to the first layer, and selects the last.
    return [
        layer("truth", made.truth, f"{name} truth", visible=False, contrast_limits=limits),
        layer("PSF", psf, f"{name} PSF", visible=False),
        layer("degraded", made.observed, name, contrast_limits=limits),
    ]


def _vesicles() -> Array:
    """Hollow spheres of many sizes."""
    rng = np.random.default_rng(0)
    z, y, x = np.ix_(*(np.arange(size) * step for size, step in zip(_STACK_SHAPE, _VOXEL, strict=True)))
    extent = np.multiply(_STACK_SHAPE, _VOXEL)
    scene = np.full(_STACK_SHAPE, 10.0)
    for _ in range(28):
        centre, radius = extent * rng.uniform((0.3, 0.1, 0.1), (0.7, 0.9, 0.9)), rng.uniform(0.5, 1.6)
        distance = np.sqrt((z - centre[0]) ** 2 + (y - centre[1]) ** 2 + (x - centre[2]) ** 2)
        np.maximum(scene, rng.uniform(600, 1000) * np.exp(-(((distance - radius) / 0.2) ** 2)), out=scene)
    return scene.astype(np.float32)
