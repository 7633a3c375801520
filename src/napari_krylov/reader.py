"""Open the project's formats in napari: a layer for each channel, with its scale, colour and optics."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import psutil
import tifffile
import zarr
from napari.utils import notifications

from krylov_batch import io as images
from krylov_batch.io.formats.ome_zarr.description import described
from krylov_batch.io.formats.ome_zarr.reading import multiscale_of, stored_group
from krylov_batch.psfs import read_fields
from krylov_core.host import Psf

from .inputs.origin import ORIGIN, Origin, is_colour, stem_of
from .messages import plain, sentence, without_flags
from .notes import KEY, entry
from .results.layers import Output
from .results.looks import channel_colour, full_limits, known_unit

LayerData = tuple[Any, dict[str, Any], str]

# More channels than this are a spectrum, and stay on a slider.
_MOST_CHANNELS = 8
_MOST_SERIES = 12
# An image is read at once up to this size, and up to this share of the free memory.
_EAGER_BYTES, _EAGER_SHARE = 2**29, 0.1
_SAMPLED_SIDE = 2048
_AS_STORED = (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
_ZARR = "ome-zarr"
_ORDER = "FQTCZYXS"
_LABELS = {"F": "file", "Q": "plane", "C": "channel"}


def napari_get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]]:
    """The reader for a file, a folder or a URL, or for files that are opened as one stack."""
    return read_layers


def open_layers(viewer: Any, path: str) -> list[Any]:
    """Add the layers at `path`, even if its suffix is one that the manifest leaves to napari."""
    return [getattr(viewer, f"add_{kind}")(data, **arguments) for data, arguments, kind in read_layers(path)]


def ask_to_open() -> None:
    """File > IO Utilities > Open with scale and channels."""
    from napari import current_viewer
    from qtpy.QtWidgets import QFileDialog

    for path in QFileDialog.getOpenFileNames(None, "", "")[0]:
        open_layers(current_viewer(), path)


def read_layers(path: str | Sequence[str]) -> list[LayerData]:
    """Layers for the images at `path`. Of several series, the first is shown."""
    name, *others = map(os.fspath, [path] if isinstance(path, str | os.PathLike) else path)
    name = name if "://" in name else os.path.abspath(name)
    try:
        if "://" not in name and (stored := read_fields(name)):
            return _field_layers(stem_of(name), *stored)
        source = _stack([name, *others]) if others else images.open_source(name)
        chosen = source.images[:_MOST_SERIES]
        # napari selects the last layer, and shows it on top.
        layers = [layer for image in reversed(chosen) for layer in _layers(name, source, image)]
    except (OSError, TypeError, ValueError) as error:
        raise ValueError(without_flags(str(error))) from error
    more = f"the first {len(chosen)} of {len(source.images)} images were opened; Batch restores them all"
    for note in (*source.notes, *[more] * (len(chosen) < len(source.images))):
        notifications.show_warning(plain(sentence(note)))
    if source.understood:
        notifications.show_info(plain(sentence(source.understood)))
    return layers


def _stack(paths: Sequence[str]) -> images.Source:
    """The first image of each file, along a new first axis."""
    each = [images.open_source(path).images[0] for path in paths]
    if odd := [path for path, image in zip(paths, each, strict=True) if image.shape != each[0].shape]:
        raise ValueError(f"{odd[0]} differs in shape from {paths[0]}; open the files apart")
    metadata = replace(each[0].metadata, axes=f"Q{each[0].axes}", extras={})
    return images.Source((images.Image(da.stack([_lazy(at.pixels, at) for at in each]), metadata),))


def _field_layers(stem: str, fields: Sequence[Psf], voxel_size: Sequence[float] | None) -> list[LayerData]:
    """A PSF layer for each channel's field of PSFs."""
    layers = []
    for channel, field in enumerate(fields):
        output = Output.psf(field, (1.0,) * field.ndim, ("pixel",) * field.ndim)
        notes = entry(tool="file", role="PSF", voxel_size=voxel_size and tuple(voxel_size), **output.notes)
        name = stem if len(fields) == 1 else f"{stem} channel {channel}"
        layers.append((output.image, {"name": name, "metadata": {KEY: notes}, **output.look}, "image"))
    return layers


def _layers(path: str, source: images.Source, image: images.Image) -> list[LayerData]:
    metadata, axis, alone = image.metadata, image.channel_axis, len(source.images) == 1
    count = 1 if axis is None else image.shape[axis]
    rgb = is_colour(metadata, image.dtype) and (count in (3, 4) or (count == 2 and image.alpha))
    split = axis is not None and not rgb and count <= _MOST_CHANNELS
    kept = [at for at, letter in enumerate(image.axes) if letter in "YX" or image.shape[at] > 1]
    shown = sorted(
        (at for at in kept if not (split and at == axis)), key=lambda at: _ORDER.index(image.axes[at])
    )
    coarser = _tiff_levels(path, image)
    levels = _levels(path, image, coarser, eager=image is source.images[0] and not coarser)
    stem = stem_of(path)
    stem = stem if alone else f"{stem} {metadata.title or image.path}"
    wavelengths = [own["wavelength"] for own in metadata.optics if "wavelength" in own]
    layers, opening = [], str(uuid4())
    for channel in range(count) if split else [None]:
        index = tuple(
            slice(None) if at in shown else (channel or 0) * (at == axis) for at in range(len(image.shape))
        )
        data = [level[index].transpose([sorted(shown).index(at) for at in shown]) for level in levels]
        if rgb and count == 2:
            data = [level[..., [0, 0, 0, 1]] for level in data]
        origin = Origin(
            path, metadata, image.shape, tuple(shown), channel, opening, alone and bool(source.name)
        )
        arguments = {"name": stem, "metadata": {ORIGIN: origin}, "visible": image is source.images[0]}
        arguments |= _place(image, "".join(image.axes[at] for at in shown[: len(shown) - rgb]))
        if _is_labels(image):
            layers.append((data if len(data) > 1 else data[0], arguments, "labels"))
            continue
        colour = channel_colour(metadata.colours, channel or 0, count, wavelengths)
        # Grey is the default, and labels, which the caller may ask for, take no image's colormap.
        if not rgb and count <= _MOST_CHANNELS and colour != "gray":
            arguments["colormap"] = colour
        arguments["rgb"] = rgb
        if split and count > 1:
            own = (*metadata.names, *[""] * count)[channel or 0] or f"channel {channel}"
            arguments |= {"name": f"{stem} {own}", "blending": "additive"}
        if limits := _limits(data[-1], metadata, rgb):
            arguments["contrast_limits"] = limits
        layers.append((data if len(data) > 1 else data[0], arguments, "image"))
    return layers


def _levels(path: str, image: images.Image, coarser: list[Any], eager: bool) -> list[Any]:
    """The pixels, from fine to coarse: in memory if that is cheap, and else read as they are looked at."""
    size = math.prod(image.shape) * image.dtype.itemsize
    cheap = size < min(_EAGER_BYTES, _EAGER_SHARE * psutil.virtual_memory().available)
    if eager and cheap and "://" not in path:
        return [image.data.astype(image.dtype.newbyteorder("="), copy=False)]
    return [_lazy(level, image) for level in (image.pixels, *(coarser or _zarr_levels(image)))]


def _lazy(level: Any, image: images.Image) -> da.Array:
    plane = tuple(_SAMPLED_SIDE if letter in "YXS" else 1 for letter in image.axes)
    if isinstance(level, da.Array):
        return level
    chunks = tuple(np.maximum(plane, getattr(level, "chunks", None) or plane).tolist())
    return da.from_array(
        level, chunks, name=False, fancy=False, meta=np.empty((0,) * len(plane), image.dtype)
    )


def _tiff_levels(path: str, image: images.Image) -> list[Any]:
    """The rest of a TIFF file's pyramid, if the image is shown as it is stored."""
    kind, index = images.SUFFIXES.get(images.suffix_of(path) or ""), int(image.path.isdigit() and image.path)
    if kind is None or kind.name != "TIFF" or not os.path.isfile(path):
        return []
    with suppress(LookupError, OSError, ValueError), tifffile.TiffFile(path) as tiff:
        series = tiff.series[index]
        page = series.keyframe
        as_stored = page.tags.valueof("Orientation", 1) == 1 and page.photometric in _AS_STORED
        if as_stored and (series.shape, series.dtype) == (image.shape, image.dtype):
            stores = (series.aszarr(level=level) for level in range(1, len(series.levels)))
            return [zarr.open_array(store, mode="r") for store in stores]
    return []


def _is_labels(image: images.Image) -> bool:
    group: Any = stored_group(image) if _ZARR in image.metadata.extras else None
    return group is not None and "image-label" in group.attrs.get("ome", group.attrs)


def _zarr_levels(image: images.Image) -> list[Any]:
    """The rest of an OME-Zarr image's pyramid."""
    if described(image).levels == 1:
        return []
    group: Any = stored_group(image)
    try:
        return [group[str(each["path"])] for each in multiscale_of(group)["datasets"][1:]]
    except (LookupError, OSError, TypeError, ValueError):
        return []


def _place(image: images.Image, axes: str) -> dict[str, Any]:
    """The scale, units and labels of these axes, and where OME-Zarr puts the first pixel."""
    metadata, scale, units = image.metadata, [], []
    for letter in axes:
        size, unit = (metadata.interval, metadata.time_unit) if letter == "T" else (None, None)
        if letter in metadata.scale:
            length = metadata.spacing(letter)
            size, unit = (length[0], "micrometer") if length else (metadata.scale[letter], metadata.unit)
        scale.append(size or 1.0)
        units.append(known_unit(unit) if size else "pixel")
    labels = [_LABELS.get(letter, letter.lower()) for letter in axes]
    labels = [f"{label} {at}" if labels.count(label) > 1 else label for at, label in enumerate(labels)]
    # Another format's position is the stage's, which would scatter a file's series over the canvas.
    stated = metadata.extras.get(_ZARR)
    pixels = [stated.offset(at) / (abs(stated.size(at)) or 1) if stated else 0 for at in axes.lower()]
    return {"scale": scale, "translate": np.multiply(pixels, scale), "units": units, "axis_labels": labels}


def _limits(data: Any, metadata: images.Metadata, rgb: bool) -> tuple[float, float] | None:
    """A picture's own black and white, or what shows nearly all of any other image."""
    is_picture = rgb or metadata.encoding != "linear"
    if is_picture and data.dtype == np.uint8:
        return (0, metadata.white or 255)
    if metadata.encoding != "linear" and data.dtype == np.uint16:
        return (0, 65535)
    if not isinstance(data, np.ndarray):
        plane = data.ndim - 2 - rgb
        starts = [max(size - _SAMPLED_SIDE, 0) // 2 for size in data.shape[plane:]]
        middle = (
            *(size // 2 for size in data.shape[:plane]),
            *(slice(at, at + _SAMPLED_SIDE) for at in starts),
        )
        data = np.asarray(data[middle])
    limits = full_limits(data)
    return (min(limits[0], 0), limits[1]) if limits and is_picture else limits
