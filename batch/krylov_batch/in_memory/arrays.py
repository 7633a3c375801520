"""Find an image's PSFs and restore it, along the axes that its file names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_core.host import Array, Callback, FoundPsf, Psf, check_arguments, restore_quietly

from ..io import Image
from ..io.axes import time_axis_of
from ..psfs import Blur, Search, stand_in


def with_settings_axes(image: Image, settings: Mapping[str, Any]) -> Image:
    """`image` with the channel axis and alpha that `settings` name, where its file leaves them open."""
    metadata, axis, ndim = image.metadata, settings.get("channel_axis"), len(image.shape)
    if metadata.channel_axis is None and isinstance(axis, int) and -ndim <= axis < ndim:
        before, letter, after = (
            metadata.axes[: axis % ndim],
            metadata.axes[axis],
            metadata.axes[axis % ndim + 1 :],
        )
        if letter == "Q":
            metadata = replace(metadata, axes=f"{before}C{after}", alpha=settings.get("alpha") is True)
    elif metadata.alpha and settings.get("alpha") is False:
        # Settings made on an RGB picture still suit its RGBA twin.
        # Colours that were restored together have no list.
        own = settings.get("channels")
        joint = settings.get("colours") or settings.get("encoding", "linear") != "linear"
        count = len(own) if isinstance(own, list | dict) else 3 * joint
        metadata = replace(metadata, alpha=count == image.channels)
    return replace(image, metadata=metadata)


def find_blurs(
    image: Image,
    blurs: Sequence[Blur],
    *,
    mask: Array | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
    **settings: Any,
) -> list[FoundPsf | None]:
    """For each channel, what its search finds in the image; None where its PSF is given.

    The `settings` are those of `restore_image`, and are checked first. Raises `Cancelled` if the callback
    cancels.
    """
    searches = list({id(blur): blur for blur in blurs if isinstance(blur, Search)}.values())
    if not searches:
        return [None] * len(blurs)
    data, mask, _, settings = arranged(image, blurs[0].ndim, mask, settings)
    check_arguments(data, stand_in(blurs[0]), **{"method": "auto", **settings})
    axis = settings["channel_axis"]

    def by_channel(array: Array) -> Array:
        return array[None] if axis is None else np.moveaxis(array, axis, 0)

    data, valid = by_channel(data), None if mask is None else by_channel(mask)
    if settings["alpha"] and (seen := data[-1] != 0).any():
        valid = np.broadcast_to(seen, data.shape) if valid is None else valid & seen
    reading = {name: settings[name] for name in ("encoding", "data_range") if name in settings}
    found = {}
    for index, search in enumerate(searches):
        own = [at for at, blur in enumerate(blurs) if blur is search]
        span = slice(own[0], own[-1] + 1)
        report = _share(callback, index, len(searches))
        found[id(search)] = search.run(
            data[span], None if valid is None else valid[span], callback=report, threads=threads, **reading
        )
    return [found.get(id(blur)) for blur in blurs]


def restore_image(
    image: Image,
    psfs: Sequence[Psf | FoundPsf],
    *,
    mask: Array | None = None,
    callback: Callback | None = None,
    **settings: Any,
) -> kc.Result:
    """`restore`, blurring along Z, Y and X alone, with a PSF for each channel.

    The image's axes decide ``channel_axis`` and ``alpha``, and its pixel size is the default ``spacing``.
    Warnings are in the result alone.
    """
    ndim = (psfs[0].psf if isinstance(psfs[0], FoundPsf) else psfs[0]).ndim
    data, mask, order, settings = arranged(image, ndim, mask, settings)
    if all(psf is psfs[0] for psf in psfs):
        result = restore_quietly(data, psfs[0], mask=mask, callback=callback, **settings)
    else:
        result = restore_quietly(data, psfs, mask=mask, callback=callback, psf_per_channel=True, **settings)
        # A settings file says so by naming several PSFs.
        del result.settings["psf_per_channel"]
    arrays = {name: getattr(result, name) for name in ("image", "filtered", "impulses")}
    back = np.argsort(order)
    return replace(
        result, **{name: array.transpose(back) for name, array in arrays.items() if array is not None}
    )


def arranged(
    image: Image, ndim: int, mask: Array | None, given: Mapping[str, Any]
) -> tuple[Array, Array | None, list[int], dict[str, Any]]:
    """The pixels and the mask with the PSF's axes last, the order that does that, and the settings for it."""
    settings = {
        name: value for name, value in given.items() if name not in ("psf_per_channel", "align_channels")
    }
    metadata = image.metadata.for_psf(ndim)
    spatial, channel_axis = "ZYX"[-ndim:], metadata.channel_axis
    order = [axis for axis in range(image.data.ndim) if axis != channel_axis]
    order.sort(key=lambda axis: spatial.find(metadata.axes[axis]))
    if channel_axis is not None:
        order.insert(channel_axis, channel_axis)
    if settings.get("time_axis") is not None:
        settings["time_axis"] = time_axis_of(
            "".join(metadata.axes[at] for at in order), settings["time_axis"]
        )
    sizes = metadata.proportions(spatial)
    if settings.get("spacing") is None and sizes and len(set(sizes)) > 1:
        settings["spacing"] = sizes
    settings |= {"channel_axis": channel_axis, "alpha": metadata.alpha}
    if mask is not None:
        mask = broadcast_mask(mask, image).transpose(order)
    return image.data.transpose(order), mask, order, settings


def _share(callback: Callback | None, index: int, count: int) -> Callback:
    """A callback for one of `count` equal parts of the work."""

    def report(progress: kc.Progress) -> object:
        overall = replace(progress, fraction=(index + progress.fraction) / count, _render=None)
        return callback and callback(overall)

    return report


def broadcast_mask(mask: Array, image: Image) -> Array:
    """A mask of the image's shape, from one of that shape, of a volume's or of a plane's."""
    shape, axes = image.data.shape, image.metadata.axes
    for kept in (axes, "ZQYX", "YX"):
        if mask.shape == tuple(size for size, axis in zip(shape, axes, strict=True) if axis in kept):
            others = tuple(index for index, axis in enumerate(axes) if axis not in kept)
            return np.broadcast_to(np.expand_dims(mask != 0, others), shape)
    raise ValueError(
        f"the mask has shape {mask.shape} and the image {shape}; give one of its shape or of one plane's"
    )
