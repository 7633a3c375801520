"""Where a PSF comes from: a spec, a file or a layer. Nothing is read until a worker asks."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image

import krylov_core as kc
from krylov_batch.images import Metadata, PathLike, write_image
from krylov_batch.psfs import load_psfs, names_a_file
from krylov_core.host import Array, FoundPsf

from ..notes import notes
from .origin import file_of, file_origin, full_resolution, origin
from .recording import voxel_size

_MOST_VOXELS = 2**27


@dataclass(frozen=True)
class PsfSource:
    """A PSF to be.

    `words` name it in the status line. `python` is an expression for it, and `argument` is what
    ``--psf`` takes, unless it is only a layer. `voxel_size` is in micrometres. A `measured` one may need
    preparing.
    """

    name: str
    words: str
    load: Callable[[], Array]
    python: str
    argument: str | None
    voxel_size: tuple[float, ...] | None = None
    measured: bool = False

    @property
    def spec(self) -> str | None:
        return self.argument if self.argument and not names_a_file(self.argument) else None


def from_spec(spec: str, known: Mapping[str, Any] | None = None, words: str = "") -> PsfSource:
    """A model. An optical one takes what `spec` leaves out from `known`."""
    python = f"kc.psf.from_spec({spec!r}, {dict(known)!r})" if known else f"kc.psf.from_spec({spec!r})"
    return PsfSource(spec, words or f"Blur {spec}", partial(kc.psf.from_spec, spec, known), python, spec)


def from_found(found: FoundPsf, voxel_size: tuple[float, ...] | None) -> PsfSource:
    """What a search gave. A free-form PSF has no expression and no argument."""
    if found.spec:
        return replace(from_spec(found.spec, words=found.words), load=lambda: found.psf)
    return PsfSource(found.words, found.words, lambda: found.psf, "", None, voxel_size)


def spec_of(model: str, arguments: Mapping[str, Any]) -> str:
    """The spec of a model with named arguments."""
    values = {name: "x".join(f"{each:.6g}" for each in np.ravel(value)) for name, value in arguments.items()}
    return f"{model}:{','.join(f'{name}={value}' for name, value in values.items())}"


def from_file(path: str, channel: int = 0, channels: int = 1) -> PsfSource:
    """The PSF in an image file, which may hold one for each of the image's `channels`."""
    path = os.path.abspath(path)
    stated = file_origin(path)
    size = stated and (stated.metadata.spacing("ZYX") or stated.metadata.spacing("YX"))
    if stated is None or "C" not in stated.metadata.axes:
        channel, channels = 0, 1
    python = f"load_psfs([{path!r}], None, {channels})[{channel}]" if channels > 1 else f"load_psf({path!r})"
    load = partial(_load_file, path, channel, channels)
    return PsfSource(path, f"Blur from {os.path.basename(path)}", load, python, path, size or None, True)


def from_layer(layer: Image) -> PsfSource:
    """The PSF in a layer."""
    data, axes = full_resolution(layer), spread_axes(layer)
    if len(axes) > 3 or math.prod(data.shape) > _MOST_VOXELS:
        raise ValueError(
            f"the layer {layer.name!r}, of shape {tuple(data.shape)}, is too large or has too many axes to "
            "be a PSF; choose a 2-D or 3-D picture of a single point"
        )
    index = tuple(slice(None) if axis in axes else 0 for axis in range(len(data.shape)))
    python = layer_expression(layer)
    if 0 in index:
        python += f"[{', '.join('0' if at == 0 else ':' for at in index)}]"
    stated = origin(layer)
    path = file_of(layer) if stated and len(stated.shape) == len(data.shape) else None
    load, found = partial(_load_layer, data, index, layer.rgb), notes(layer).get("words")
    words = found or f"Blur from the layer {layer.name!r}"
    return PsfSource(layer.name, words, load, python, path, voxel_size(layer, axes), measured=not found)


def write_psf(
    path: PathLike, psf: Array, voxel_size: Sequence[float] | None, overwrite: bool = False
) -> None:
    """Write a PSF with its voxel size in micrometres, if that is known."""
    metadata = Metadata("ZYX"[-psf.ndim :])
    metadata = metadata.with_spacing(voxel_size) if voxel_size else metadata
    write_image(path, psf, metadata, dtype="float64" if psf.itemsize > 4 else "float32", overwrite=overwrite)


def spread_axes(layer: Image) -> list[int]:
    """The axes of a PSF layer that count: the last two, and any other that is longer than one pixel."""
    shape = full_resolution(layer).shape
    return [axis for axis in range(layer.ndim) if axis >= layer.ndim - 2 or shape[axis] > 1]


def layer_expression(layer: Image) -> str:
    """Python for the layer's array, in napari's console."""
    return f"viewer.layers[{layer.name!r}].data" + "[0]" * layer.multiscale


def _load_file(path: str, channel: int, channels: int) -> Any:
    return load_psfs([path], None, channels)[channel]


def _load_layer(data: Any, index: tuple[Any, ...], rgb: bool) -> Array:
    whole = np.asarray(data[...])
    if rgb and np.ptp(whole[..., :3], axis=-1).any():
        raise ValueError("this PSF layer is in colour; split it into channels and choose one, or a grey PSF")
    return whole[index]
