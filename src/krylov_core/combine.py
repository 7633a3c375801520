"""One image from several frames of one scene."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .base import parallel
from .base.arrays import Array
from .base.checkpoint import watched
from .blind.find import find_psfs
from .blind.found import FoundPsf
from .blind.frame_psfs import blur_differences, fitted_psf, sharpest_of
from .engine.burst import Burst
from .engine.frame_stack import FrameStack
from .engine.pipeline import issue_warnings
from .engine.result import Result
from .iteration.driver import Callback, Monitor, Progress
from .model.flags import Flag
from .operators.binning import Upsample
from .optics.diagnosis import diagnose
from .restore import restore_quietly

# The part of the progress that goes to registering and adding.
_ADDING = 0.3
# A frame that loses more of its pixels than this is not the others, shifted.
_DISAGREEING = 0.05


@dataclass(frozen=True)
class Combined(Result):
    """A `Result`, whose `psf` is that of all frames together and whose `impulses` are each frame's.

    Attributes
    ----------
    shifts
        How far the scene lies in each frame from where it does in the first, in the frames' pixels.
    weights
        Each frame's share of the result.
    """

    shifts: Array = field(kw_only=True, repr=False)
    weights: Array = field(kw_only=True, repr=False)


def combine(
    frames: ArrayLike | Sequence[ArrayLike],
    psfs: ArrayLike | Sequence[ArrayLike] | None = None,
    *,
    upsample: Upsample = 1,
    align: bool = True,
    channel_axis: int | None = None,
    mask: ArrayLike | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
    **options: Any,
) -> Combined:
    """Restore one image, on the first frame's grid and at its brightness, from several frames.

    Frames are aligned to a fraction of a pixel and weighed by their noise. What only one of them shows, such
    as a cosmic ray or a satellite's trail, is dropped. They may drift, but not turn.

    Parameters
    ----------
    frames
        Images or volumes of one shape, in a list or along the first axis.
    psfs
        One PSF, or one for each frame. By default they are found.
    upsample
        As in `restore`. Frames that drift by fractions of a pixel then fill in each other's gaps.
    align
        False for views that are registered already.
    channel_axis
        The axis of the channels in one frame, which share its PSF. RGB and RGBA are recognised.
    mask
        False where a pixel is missing; of the shape of all frames, or of one.
    callback, threads, **options
        As in `restore`, but cancelling before the final solve raises an exception. Options that describe
        the noise describe that of the frames' weighted mean.

    Examples
    --------
    >>> import numpy as np, krylov_core as kc
    >>> scene = np.kron(np.random.default_rng(0).random((6, 6)), np.ones((8, 8)))
    >>> frames = [np.roll(scene, step, 1) for step in (0, 2, 3)]
    >>> kc.combine(frames, kc.psf.delta()).shifts[:, 1].round().tolist()
    [0.0, 2.0, 3.0]
    """
    arguments = {"upsample": upsample, "align": align, "channel_axis": channel_axis, "mask": mask}
    result = combine_quietly(frames, psfs, callback=callback, threads=threads, **arguments | options)
    issue_warnings(result.warnings)
    return result


def combine_quietly(
    frames: Any, psfs: Any, *, callback: Callback | None = None, threads: int | None = None, **arguments: Any
) -> Combined:
    """`combine`, with its warnings in the result alone."""
    monitor = Monitor(callback)
    monitor.enter(0, _ADDING)

    def solving(progress: Progress) -> object:
        return callback and callback(replace(progress, fraction=_ADDING + (1 - _ADDING) * progress.fraction))

    with parallel.limit(threads):
        stack, found = FrameStack(frames, **arguments), None
        monitor.searching()
        with watched(monitor.searching):
            if psfs is None:
                burst, found = _blind_burst(stack, monitor)
            else:
                burst = stack.burst(given := stack.checked_psfs(psfs))
                monitor.warnings += dict.fromkeys(flag for psf in given for flag in diagnose(psf))
            scene = None
            if stack.upsampled:
                # Where the frames leave gaps, the image does not show its own noise.
                stack.state_noise(burst.noise)
                options: dict[str, Any] = stack.options | {
                    "upsample": stack.factors,
                    "spacing": stack.spacing,
                }
                first = restore_quietly(
                    stack.to_user(burst.fit(0)), burst.psfs[0], callback=_going_on(monitor), **options
                )
                scene = stack.to_grey(first.image)
            image, psf = burst.coadded(scene)
        # Where no PSF has been needed yet, each channel can have its own.
        known = replace(found, psf=psf) if found else None if psfs is None else psf
        result = restore_quietly(stack.to_user(image), known, callback=solving, **stack.options)
    # The caller's PSFs have been checked. That of their sum may look malformed.
    derived = diagnose(psf)
    shifts, lost = burst.frames.shifts, burst.dropped.reshape(len(burst.dropped), -1).mean(1)
    if lost.max() > _DISAGREEING:
        text = (
            f"frame {lost.argmax()} disagrees with the others in {lost.max():.0%} of its pixels, which were "
            "dropped; check that the frames show one scene and have not turned, and check their PSFs"
        )
        monitor.warn(Flag("frames-disagree", text))
    line = (
        f"Combined {len(shifts)} frames, shifted by up to {np.linalg.norm(shifts, axis=1).max():.2f} pixels, "
        f"and dropped {int(burst.dropped.sum())} pixels that only one frame shows."
    )
    values: dict[str, Any] = {each.name: getattr(result, each.name) for each in fields(result)} | {
        "image": stack.with_alpha(result.image),
        "filtered": None,
        "impulses": burst.dropped if lost.any() else None,
        "settings": result.settings | stack.settings,
        "summary": "\n".join([line, *([f"Blur found: {found.words}."] if found else []), result.summary]),
        "warnings": tuple(
            dict.fromkeys([*monitor.warnings, *(flag for flag in result.warnings if flag not in derived)])
        ),
    }
    return Combined(**values, shifts=shifts, weights=burst.weights)


def _going_on(monitor: Monitor) -> Callback:
    """The callback of work on the way, which raises `Cancelled` if the caller cancels."""
    return lambda _: monitor.searching()


def _blind_burst(stack: FrameStack, monitor: Monitor) -> tuple[Burst, FoundPsf | None]:
    """The frames under the PSFs that are found, and the first of those. It is None if none was needed yet."""
    plain, count = stack.burst(None), len(stack.data)
    wider = blur_differences(plain)
    if wider is None and not stack.upsampled:
        return stack.burst([np.ones((1,) * stack.ndim)] * count), None
    how: dict[str, Any] = {"spacing": stack.spacing, "callback": _going_on(monitor)}
    greys, kept = stack.data.mean(1), stack.valid.all(1) & ~plain.dropped
    if wider is None:
        # Frames that are blurred alike are added first, so that the search sees little noise.
        found = find_psfs(plain.coadded()[0].mean(0), **how) * count
    elif (first := restore_quietly(sharpest_of(plain), None, **how)).settings["prior"] == "emission":
        # Points show each frame's PSF better than a restoration of them does.
        found = [
            find_psfs(np.where(own, grey, plain.fit(at).mean(0)), **how)[0]
            for at, (grey, own) in enumerate(zip(greys, kept, strict=True))
        ]
    else:
        spread = np.sqrt(np.ptp(wider)) * stack.spacing[-1] / stack.spacing
        reaches = np.minimum(
            3 * spread + np.array(np.asarray(first.psf).shape) // 2 + 3, np.array(greys.shape[1:]) // 5
        )
        frames = zip(greys, kept, plain.frames.shifts, strict=True)
        fitted = (
            fitted_psf(grey, own, first.image, shift, reaches.astype(int)) for grey, own, shift in frames
        )
        found = [FoundPsf(psf, "") for psf in fitted]
    for flag in found[0].warnings:
        monitor.warn(flag)
    burst = stack.burst([each.finer(stack.factors).psf for each in found])
    words = found[0].words if wider is None else "Another in each frame"
    return burst, FoundPsf(burst.psfs[0], words, parametric=not any(each.rough for each in found))
