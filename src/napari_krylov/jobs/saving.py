"""Write a result as its input was written, and settings with the PSFs that they need."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np
from napari.layers import Image

from krylov_batch import io as images
from krylov_batch import provenance, report
from krylov_batch.settings import psf_beside, save_settings
from krylov_core.host import Array

from ..inputs.channels import Channel
from ..inputs.origin import Origin, file_axes, full_resolution, origin, stem_of
from ..inputs.psf_sources import PsfSource
from ..inputs.recording import axis_letters, voxel_size
from ..messages import counted
from ..notes import notes
from .judging import Judged
from .restoration import Restored
from .worker import Task

_PICTURES = (".png", ".jpg", ".jpeg")
# What describes the file's own planes and channels, one by one.
_TIED_TO_THE_SHAPE = ("imagej", "ome")
_PLACING = ("fits", "nifti")


@dataclass(frozen=True)
class ResultFile:
    """A result's channels, with the axes of their layers, and what their file should say of them."""

    arrays: tuple[Array, ...]
    axes: str
    metadata: images.Metadata
    dtype: np.dtype
    name: str
    origin: Origin | None
    input: Any
    white: float
    notes: Mapping[str, Any]
    judged: Judged | None

    @classmethod
    def of(cls, channels: Sequence[Channel], results: Sequence[Image], judged: Judged | None) -> Self:
        """Given a result's layer for each of the channels' layers."""
        layer, arrays = channels[0].layer, tuple(result.data for result in results)
        stated, kept = origin(layer), file_axes(layer)
        axes = f"{axis_letters(layer)[:-2]}YX{'S' * layer.rgb}"
        if stated and kept:
            axes = "".join(stated.metadata.axes[axis] for axis in kept)
        metadata = (
            stated.metadata if stated else images.Metadata(axes, alpha=layer.rgb and arrays[0].shape[-1] == 4)
        )
        if len(arrays) > 1:
            axes += "S" if "S" in metadata.axes else "C"
        shape = (*arrays[0].shape, len(arrays))[: len(axes)]
        if not stated or sorted(zip(axes, shape, strict=True)) != sorted(
            zip(metadata.axes, stated.shape, strict=True)
        ):
            metadata = _for_a_part(metadata, axes, channels)
        if (
            arrays[0].shape[layer.ndim - 2 : layer.ndim]
            != full_resolution(layer).shape[layer.ndim - 2 : layer.ndim]
        ):
            # The file's position and sky coordinates are those of other pixels.
            extras = {kind: kept for kind, kept in metadata.extras.items() if kind not in _PLACING}
            metadata = replace(metadata, position={}, extras=extras)
        return cls(
            arrays,
            axes,
            _calibrated(metadata, layer, layer.scale / results[0].scale),
            np.dtype(layer.dtype),
            layer.name,
            stated,
            full_resolution(layer),
            usual_white(max(result.contrast_limits[1] for result in results)),
            notes(results[0]),
            judged,
        )

    @property
    def suggested_path(self) -> str:
        """Beside the input, and in its format if that can be written."""
        name = "".join(letter if letter.isalnum() or letter in " -_." else "_" for letter in self.name)
        if self.origin is None:
            return f"{name}-restored{'.png' if self.axes == 'YXS' and self.dtype == np.uint8 else '.tif'}"
        path = self.origin.path
        # The layer's name tells a file's series apart.
        name = f"{stem_of(path) if self.origin.alone else name}-restored{images.output_suffix(path)}"
        return name if "://" in path else str(Path(path).with_name(name))

    def write(self, path: str, as_floats: bool, task: Task) -> tuple[str, tuple[str, ...]]:
        """Write the file, and return what to say of it and any warning."""
        if self.origin and images.file_identity(self.origin.path) == images.file_identity(path):
            raise ValueError("this file is the original, which is never overwritten; choose another name")
        task.report(None, "Saving…")
        data = self.arrays[0] if len(self.arrays) == 1 else np.stack(self.arrays, -1)
        unused = list(range(data.ndim))
        order = [unused.pop([self.axes[axis] for axis in unused].index(at)) for at in self.metadata.axes]
        data = self._upright(data).transpose(order)
        if self.origin and self.origin.shape[-1] == 2 and self.axes.endswith("S"):
            data = data[..., [0, -1]]  # Grey with opacity is shown as RGBA.
        dtype = self._stored_type(Path(path).suffix.lower(), as_floats)
        stored = images.check_output(path, images.Image(data, self.metadata), dtype, overwrite=True)
        # A picture's format that cannot hold the input's values gets what is on screen as its white.
        scaled = dtype is None and self.metadata.white is None and self.white != 255
        metadata = replace(self.metadata, white=self.white) if scaled else self.metadata
        metadata = self._with_provenance(images.Image(data, metadata)).metadata
        clipped = images.write_image(path, data, metadata, dtype=stored, overwrite=True)
        gain = images.picture_gain(path, images.Image(data, metadata), stored)
        white = f", with {metadata.white:g} as white" if gain != 1 else ""
        said = f"Saved {os.path.basename(path)}, as {stored.name}{white}."
        # A picture's overshoot beyond black and white was never on screen.
        if not clipped or Path(path).suffix.lower() in _PICTURES:
            return said, ()
        lost = f"{counted(clipped, 'value')} ({clipped / data.size:.2%}) lay outside that type's range"
        return said, (f"{lost}; to keep them, set Result type to 32-bit float",)

    def _with_provenance(self, result: images.Image) -> images.Image:
        if self.judged is None:
            return result
        restored, path = self.judged.restored, self.origin.path if self.origin else ""
        source = provenance.origin(path or self.name, [Path(path)] * bool(path), _loaded(restored))
        psfs, card = [kernel.psf for kernel in restored.kernels], self.notes["card"]
        return provenance.with_provenance(
            result, source, self.notes["settings"], psfs, self.judged.warnings, card=card
        )

    def _stored_type(self, suffix: str, as_floats: bool) -> np.dtype | None:
        """None leaves it to the format."""
        if suffix in _PICTURES:
            return (
                self.dtype if self.dtype == np.uint8 or (self.dtype, suffix) == (np.uint16, ".png") else None
            )
        return None if as_floats or self.dtype.kind == "b" else self.dtype

    def _upright(self, data: Array) -> Array:
        """Other readers ignore a camera's orientation tag, and the file that is written has none."""
        stated = self.origin
        if stated is None or stated.opening or self.axes not in ("YX", "YXS") or len(self.arrays) > 1:
            return data
        if not os.path.isfile(stated.path) or sorted(stated.shape) != sorted(data.shape):
            return data
        upright = images.open_source(stated.path).images[0].data

        def turned(image: Array, swap: bool, down: int, across: int) -> Array:
            return (image.swapaxes(0, 1) if swap else image)[::down, ::across]

        shown = np.asarray(self.input)
        ways = [
            way
            for way in product((False, True), (1, -1), (1, -1))
            if turned(shown, *way).shape == upright.shape
        ]
        distances = [
            np.abs(turned(shown, *way)[::4, ::4] - upright[::4, ::4].astype(float)).sum() for way in ways
        ]
        return turned(data, *ways[np.argmin(distances)]) if ways else data


def usual_white(limit: float) -> float:
    """The usual white that a contrast limit is near, or else that limit."""
    return next((white for white in (1, 255, 65535) if white / 2 < limit < 2 * white), limit)


def _for_a_part(metadata: images.Metadata, axes: str, channels: Sequence[Channel]) -> images.Metadata:
    """The metadata of some of a file's channels or planes, or of an image that has no file."""

    def picked(values: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(values[each.number] for each in channels if each.number < len(values))

    names = picked(metadata.names) or ([each.name for each in channels] if len(channels) > 1 else ())
    return replace(
        metadata,
        axes="".join(sorted(axes, key="FQTZCYXS".index)),
        alpha=metadata.alpha and channels[0].layer.rgb,
        names=() if "S" in axes else tuple(names),
        colours=picked(metadata.colours),
        optics=picked(metadata.optics),
        extras={kind: kept for kind, kept in metadata.extras.items() if kind not in _TIED_TO_THE_SHAPE},
    )


def _calibrated(metadata: images.Metadata, layer: Image, finer: Array) -> images.Metadata:
    """With the voxel size of a result that is `finer` than the layer, where that is not the file's."""
    letters, plane = axis_letters(layer), [layer.ndim - 2, layer.ndim - 1]
    depth = max(letters.rfind("Z"), letters[:-2].rfind("Q") if "Z" not in letters else -1)
    sizes = (depth >= 0 and voxel_size(layer, [depth, *plane])) or voxel_size(layer, plane)
    sizes = sizes and tuple(np.divide(sizes, finer[[depth, *plane][-len(sizes) :]]))
    own = sizes and metadata.spacing("ZYX"[-len(sizes) :])
    return metadata if not sizes or (own and np.allclose(own, sizes)) else metadata.with_spacing(sizes)


def _loaded(restored: Restored) -> images.Image:
    box = restored.selection
    return images.Image(
        restored.noisy, images.Metadata(box.loaded_axes, alpha=box.channels["alpha"], encoding=box.encoding)
    )


def write_report(
    path: images.PathLike,
    judged: Judged,
    title: str,
    names: Sequence[str],
    voxel_size: Sequence[float] | None,
    task: Task,
) -> None:
    """Write the report of a run, as HTML or JSON."""
    restored = judged.restored
    image = _loaded(restored).having(names=tuple(names) if len(names) > 1 else ())
    image = image.with_spacing(voxel_size) if voxel_size else image
    kernels = restored.kernels * (image.channels // len(restored.kernels))
    entry = report.describe(
        image,
        restored.result.image,
        [kernel.psf for kernel in kernels],
        restored.result.settings,
        judged.warnings,
        title,
        blurs=[kernel.words for kernel in kernels],
        callback=lambda progress: task.report(progress.fraction, "Writing the report…"),
    )
    report.write_report(path, title, [entry], overwrite=True)


def write_settings(
    path: Path, settings: Mapping[str, Any], psfs: Sequence[PsfSource], names: Sequence[str], task: Task
) -> str:
    """Write a settings file, and return what was written. A PSF that has no name is written beside it."""
    arguments, beside = [], []
    for psf in psfs:
        if psf.argument is None:
            beside.append(Path(psf_beside(path, psf.load(), psf.voxel_size)))
        arguments.append(psf.argument or str(beside[-1]))
    # The file lists its PSFs, which says whether each channel has its own.
    settings = {name: value for name, value in settings.items() if name != "psf_per_channel"}
    save_settings(path, settings, arguments, names, overwrite=True)
    files = ", ".join(name.name for name in beside)
    return f"{path.name}, and the PSF{'s' * (len(beside) > 1)} in {files}" if beside else path.name
