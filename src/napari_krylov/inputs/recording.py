"""How a layer was recorded: its axes, voxel size and optics.

The layer has the first word. napari's own reader drops a TIFF's metadata, so the file has the second.
"""

import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from krylov_batch.images import Metadata, open_source
from krylov_batch.images.formats.tiff.descriptions.ome import with_ome
from krylov_batch.psfs import known_optics

from ..notes import notes

_LETTERS = {
    "c": "C",
    "ch": "C",
    "channel": "C",
    "channels": "C",
    "z": "Z",
    "depth": "Z",
    "t": "T",
    "time": "T",
}
_OPTICS = ("na", "wavelength", "excitation", "immersion", "sample")


def axis_letters(layer: Image) -> str:
    """C, Z or T for each axis that is known to be channels, depth or time; some other letter if not."""
    letters = "".join(_LETTERS.get(label.strip().lower(), "Q") for label in layer.axis_labels)
    stated = _matching_file(layer)
    return stated.axes[: layer.ndim] if stated and set(letters) == {"Q"} else letters


def voxel_size(layer: Image, axes: Sequence[int]) -> tuple[float, ...] | None:
    """The size of a voxel along `axes` in micrometres, if it is known."""
    if recorded := notes(layer).get("voxel_size"):
        return tuple(recorded[-len(axes) :])
    if own := _scale_in(layer, axes, "micrometer"):
        return own
    stated = _matching_file(layer)
    if stated is None or np.any(layer.scale != 1):
        return None
    return stated.spacing("".join(stated.axes[axis].replace("Q", "Z") for axis in axes))


def proportions(layer: Image, axes: Sequence[int]) -> tuple[float, ...] | None:
    """The size of a voxel along `axes` in any one unit, unless the axes' units do not convert."""
    return voxel_size(layer, axes) or _scale_in(layer, axes, layer.units[axes[-1]])


def optics(layer: Image, channel: int = 0) -> dict[str, Any]:
    """The arguments of the optical PSF models that the layer's metadata or its file supply."""
    found = known_optics(file_metadata(layer.source.path) or Metadata("YX"), channel)
    for value in layer.metadata.values():
        # Readers keep OME metadata as XML, or as a model from ome-types.
        text = value.to_xml() if type(value).__name__ == "OME" else value
        if isinstance(text, str) and "<OME" in text and (stated := _from_xml(text)):
            found |= known_optics(stated, channel)
    own = {str(key).lower(): value for key, value in layer.metadata.items()}
    return found | {name: own[name] for name in _OPTICS if isinstance(own.get(name), int | float)}


def file_metadata(path: str | None) -> Metadata | None:
    """What a local file, or the OME-XML in a Zarr folder, says. No pixels are read."""
    try:
        return _read_metadata(Path(path), os.path.getmtime(path)) if path else None
    except Exception:  # Metadata that cannot be read is no reason to refuse pixels that could.
        return None


@lru_cache(32)
def _read_metadata(path: Path, modified: float) -> Metadata | None:
    if path.is_dir():
        return _from_xml((path / "OME" / "METADATA.ome.xml").read_text("utf-8"))
    return open_source(path).images[0].metadata


def _from_xml(text: str) -> Metadata | None:
    try:
        return with_ome(Metadata("TCZYX"), text, 0)
    except (SyntaxError, LookupError, ValueError):
        return None


def _matching_file(layer: Image) -> Metadata | None:
    path = layer.source.path
    stated = file_metadata(path) if path and os.path.isfile(path) else None
    return stated if stated and len(stated.axes) == layer.ndim + layer.rgb else None


def _scale_in(layer: Layer, axes: Sequence[int], unit: Any) -> tuple[float, ...] | None:
    if not all(layer.units[axis].is_compatible_with(unit) for axis in axes):
        return None
    return tuple(float((abs(layer.scale[axis]) * layer.units[axis]).m_as(unit)) for axis in axes)
