"""Where a PSF comes from: a spec, a file or a layer. Nothing is read until a worker asks."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from napari.layers import Image

import krylov_core as kc
from krylov_batch.psfs import load_psfs, names_a_file, node_views, read_fields
from krylov_core.host import Array, FoundPsf, Psf

from ..notes import KEY, notes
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
    load: Callable[[], Psf]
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
    if os.path.exists(path) and (fields := _fields_in(path, os.path.getmtime(path))):
        size, several = tuple(fields[1] or ()), len(fields[0]) > 1
    else:
        stated = file_origin(path)
        size = (stated and (stated.metadata.spacing("ZYX") or stated.metadata.spacing("YX"))) or ()
        several = stated is not None and "C" in stated.metadata.axes
    if not several:
        channel, channels = 0, 1
    python = f"load_psfs([{path!r}], None, {channels})[{channel}]" if channels > 1 else f"load_psf({path!r})"
    load = partial(_load_file, path, channel, channels)
    return PsfSource(path, f"Blur from {os.path.basename(path)}", load, python, path, size or None, True)


def from_layer(layer: Image) -> PsfSource:
    """The PSF in a layer."""
    if (field := notes(layer).get("field")) is not None:
        python = f"viewer.layers[{layer.name!r}].metadata[{KEY!r}]['field']"
        words = notes(layer).get("words") or f"Varying blur from the layer {layer.name!r}"
        return PsfSource(layer.name, words, lambda: field, python, None, notes(layer).get("voxel_size"))
    data, axes = full_resolution(layer), _spread_axes(layer)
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


def picture_of(psf: Psf, flat: bool = False) -> Array:
    """A PSF itself; for a `flat` volume its xy above its xz; for a field a sheet of nodes with peaks of 1."""
    if not isinstance(psf, kc.psf.PsfField):
        return np.vstack([psf[len(psf) // 2], psf[:, psf.shape[1] // 2]]) if flat and psf.ndim == 3 else psf
    rows = [[np.pad(view**2, 1) for _, view in row] for row in node_views(psf)]
    return np.block(rows).astype(np.float32)


def psf_ndim(layer: Image) -> int:
    """The number of axes of the blur that a PSF layer holds."""
    return field.ndim if (field := notes(layer).get("field")) is not None else len(_spread_axes(layer))


def _spread_axes(layer: Image) -> list[int]:
    """The axes of a PSF layer that count: the last two, and any other that is longer than one pixel."""
    shape = full_resolution(layer).shape
    return [axis for axis in range(layer.ndim) if axis >= layer.ndim - 2 or shape[axis] > 1]


def layer_expression(layer: Image) -> str:
    """Python for the layer's array, in napari's console."""
    return f"viewer.layers[{layer.name!r}].data" + "[0]" * layer.multiscale


@lru_cache(4)
def _fields_in(path: str, modified: float) -> tuple[list[Psf], list[float] | None] | None:
    try:
        return read_fields(path)
    except (OSError, ValueError):  # Loading says what is wrong.
        return None


def _load_file(path: str, channel: int, channels: int) -> Psf:
    return load_psfs([path], None, channels)[channel]


def _load_layer(data: Any, index: tuple[Any, ...], rgb: bool) -> Array:
    whole = np.asarray(data[...])
    if rgb and np.ptp(whole[..., :3], axis=-1).any():
        raise ValueError("this PSF layer is in colour; split it into channels and choose one, or a grey PSF")
    return whole[index]
