"""Restore an image: its channels, and the planes of each, through one method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .base import parallel
from .engine.pipeline import issue_warnings
from .engine.planes import solve_channels
from .engine.result import Result
from .estimate import estimate
from .iteration.driver import Callback, Monitor
from .model.flags import Flag
from .operators.binning import Upsample
from .pixels.dimensions import Arranged
from .pixels.encoding import Encoding
from .pixels.levels import DataRange


def restore(
    image: ArrayLike,
    psf: ArrayLike | None = None,
    method: str = "auto",
    *,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    mask: ArrayLike | None = None,
    boundary: str | None = None,
    data_range: DataRange | None = None,
    spacing: Sequence[float] | None = None,
    upsample: Upsample = 1,
    encoding: Encoding = "linear",
    colours: bool | None = None,
    time_axis: int | None = None,
    dtype: DTypeLike = "float32",
    callback: Callback | None = None,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Remove blur, and noise, from an image.

    Parameters
    ----------
    image
        Any array of real numbers; it is never modified. Axes before the PSF's are a stack, whose
        planes share one set of settings. NaN and infinite pixels are missing data: they are
        filled in, but for regions that are wide against the PSF, which are NaN in the result.
    psf
        The 2-D or 3-D point spread function, centred at index ``size // 2``. It is scaled to sum 1.
        Without one it is found as by `psf.estimate`, in 3-D if `spacing` has three values. Colours
        then share a PSF, and other channels each get their own. One that changes with place comes
        from `psf.varying`.
    method
        A name in `METHODS`.
    channel_axis
        The axis of the channels, each of which gets its own settings. With a 2-D PSF, a picture
        whose last axis has length 3 or 4 is taken as RGB or RGBA. A last axis of length 1 is a
        channel too, as is a dimension that xarray names so.
    alpha
        Whether the last channel is opacity, and passes through. By default it is when there are
        four channels on the last axis. Wholly transparent pixels are missing, and stay as they were.
    mask
        False where a pixel is missing; of the image's shape, or that of one plane.
    boundary
        What lies outside the frame: ``unknown``, ``reflexive``, ``periodic`` or ``zero``. Each
        method has its default.
    data_range
        The value of white, or (black, white), which become the grey levels 0 to 255 that ``mu``
        and thresholds refer to. Measured by default.
    spacing
        The pixel's size along each axis of the PSF, in any one unit.
    upsample
        Restore on a grid that is this many times finer along each axis of the PSF; one factor, or one for
        each. The PSF is given on that grid, and a pixel of the image is the mean of its parts.
    encoding
        How the values stand for light: ``linear``, ``srgb``, or a gamma such as 2.2. Blur acts on
        light, so a picture is decoded, restored and encoded again, and ``auto`` lets its three
        colours share their edges. A gamma of 1 does the last alone.
    colours
        Whether three channels are a picture's colours, which share a PSF and their edges, or are
        unrelated. By default encoded ones are colours, those on the last axis are if their detail
        is coherent, and no others are.
    time_axis
        The axis of a time-lapse, whose frames then borrow from their neighbours where the scene is still.
    dtype
        ``float32`` or ``float64``: the precision of the work and of the result. It is ``float64``
        regardless where ``float32`` would lose a faint signal on a large offset.
    callback
        Called with a `Progress`, at least once an iteration. Returning True cancels, and the
        result then holds the image as it stood.
    threads
        The most threads to use; all cores by default. The result does not depend on it.
    **options
        The method's own options; see ``METHODS[method].option_specs``. ``channels``, a list with
        a dict for each channel, sets ``data_range`` and options channel by channel. With
        ``psf_per_channel=True``, `psf` lists one PSF for each channel. ``rough=True`` has ``auto`` trust
        the PSF as little as a shake that it finds itself. ``adapt_psf=True`` narrows the PSF for frames that
        are sharper than most of their series, as is done by default when the PSF is found. A channel's
        ``shift``, in pixels along the PSF's axes, is undone, and ``untouched=True`` passes it through.
        ``amount``, from 0 to 1, keeps that share of the restoration, and mixes the input back in.

    Examples
    --------
    >>> import numpy as np, krylov_core as kc
    >>> image = np.random.default_rng(0).normal(100, 1, (40, 50))
    >>> result = kc.restore(image, np.ones((3, 3)))
    >>> result.image.shape
    (40, 50)
    """
    if data_range is not None:
        options["data_range"] = data_range
    options |= {"channel_axis": channel_axis, "alpha": alpha, "mask": mask, "boundary": boundary}
    options |= {"spacing": spacing, "encoding": encoding, "colours": colours, "dtype": dtype}
    options |= {"time_axis": time_axis, "upsample": upsample}
    result = restore_quietly(image, psf, method, callback=callback, threads=threads, **options)
    issue_warnings(result.warnings)
    return result


def calibrate(
    image: ArrayLike,
    psf: ArrayLike | None = None,
    method: str = "auto",
    *,
    callback: Callback | None = None,
    threads: int | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The settings that `restore` would choose for the same arguments, without the final solve.

    With no `psf`, they include the one found, so ``restore(other, **settings)`` needs no search. If the
    callback cancels, the options not yet chosen stay None.
    """
    settings, flags = calibrate_quietly(image, psf, method, callback=callback, threads=threads, **options)
    issue_warnings(flags)
    return settings


def restore_quietly(
    image: ArrayLike,
    psf: Any,
    method: str = "auto",
    *,
    callback: Callback | None = None,
    threads: int | None = None,
    **arguments: Any,
) -> Result:
    """`restore`, with its warnings in the result alone. Any PSF may be a `FoundPsf`."""
    monitor, given = Monitor(callback), Arranged.of(image, **arguments)
    with parallel.limit(threads):
        estimated = estimate(given.image, psf, method, monitor, True, **arguments | given.reading)
        given.require_depth(estimated.job.layout.ndim)
        result = solve_channels(estimated.job, estimated.channels, monitor)
    arrays = {name: given.as_given(getattr(result, name)) for name in ("image", "filtered", "impulses")}
    blurs = [
        f"Blur found{f' in channel {index}' * (len(estimated.found) > 1)}: {each.words}"
        f"{f' ({each.spec})' if each.spec and each.psf.size > 1 else ''}."
        for index, each in enumerate(estimated.found)
    ]
    return replace(result, **arrays, summary="\n".join([*blurs, result.summary]))


def calibrate_quietly(
    image: ArrayLike,
    psf: Any,
    method: str = "auto",
    *,
    callback: Callback | None = None,
    threads: int | None = None,
    **arguments: Any,
) -> tuple[dict[str, Any], tuple[Flag, ...]]:
    """What `calibrate` returns, and its warnings. Any PSF may be a `FoundPsf`."""
    monitor, given = Monitor(callback), Arranged.of(image, **arguments)
    with parallel.limit(threads):
        estimated = estimate(given.image, psf, method, monitor, False, **arguments | given.reading)
        given.require_depth(estimated.job.layout.ndim)
        settings = estimated.job.settings([channel.model for channel in estimated.channels])
    if estimated.found:
        settings["psf"] = np.asarray(estimated.job.psf).tolist()
    return settings, tuple(monitor.warnings)
