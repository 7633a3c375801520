"""Pictures of a comparison. They need no display, and labels are drawn as plain text."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from krylov_core.host import Array

from ..io import Image, PathLike, atomic
from .runs import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 100
_SMALLEST_PANEL, _LARGEST_PANEL = 256, 1024
_CAPTION, _GAP = 48, 8


def contact_sheet(
    panels: Sequence[tuple[str, Array]], reference: Array, channel_axis: int | None = None, columns: int = 4
) -> "Figure":
    """Captioned images side by side, all with the contrast of `reference`.

    A stack is shown by its middle plane, and up to three channels as red, green and blue.
    """
    from matplotlib.figure import Figure

    shown = _plane(reference, channel_axis)
    finite = shown[np.isfinite(shown)]
    low, high = np.quantile(finite, [0.001, 0.999]) if finite.size else (0, 1)
    zoom = min(math.ceil(_SMALLEST_PANEL / max(shown.shape[:2])), _LARGEST_PANEL / max(shown.shape[:2]))
    height, width = round(shown.shape[0] * zoom), max(round(shown.shape[1] * zoom), _SMALLEST_PANEL)
    rows = math.ceil(len(panels) / columns)
    columns = math.ceil(len(panels) / rows)
    across, down = columns * (width + _GAP) + _GAP, rows * (height + _CAPTION) + _GAP
    figure = Figure((across / _DPI, down / _DPI), _DPI)
    for index, (caption, image) in enumerate(panels):
        row, column = divmod(index, columns)
        left, bottom = _GAP + column * (width + _GAP), down - (row + 1) * (height + _CAPTION)
        axes = figure.add_axes((left / across, bottom / down, width / across, height / down))
        grey = np.nan_to_num((_plane(image, channel_axis) - low) / (high - low or 1)).clip(0, 1)
        axes.imshow(
            grey, cmap="gray", vmin=0, vmax=1, interpolation="nearest" if zoom >= 1 else "antialiased"
        )
        axes.set_title(caption, fontsize=10, parse_math=False)
        axes.set_axis_off()
    return figure


def before_and_after(pairs: Sequence[tuple[str, Image, Image]]) -> "Figure":
    """Named planes of one size, each above its restoration."""
    before = [(f"before: {name}", _in_colour(image)) for name, image, _ in pairs]
    after = [("after", _in_colour(image)) for _, _, image in pairs]
    black_and_white = np.resize([0.0, 1.0], before[0][1].shape)
    return contact_sheet(before + after, black_and_white, channel_axis=-1, columns=len(pairs))


def _in_colour(image: Image) -> Array:
    """RGB from 0 to 1. A picture has 8 bits; two dyes are magenta and green, each at its own contrast."""
    if image.metadata.axes == "CYX":
        return _plane(image.data / np.quantile(image.data, 0.995, axis=(1, 2), keepdims=True), 0)
    return np.broadcast_to(np.atleast_3d(image.data) / 255, (*image.shape[:2], 3))


def _plane(image: Array, channel_axis: int | None) -> Array:
    stack = image[..., np.newaxis] if channel_axis is None else np.moveaxis(image, channel_axis, -1)
    plane = stack[tuple(size // 2 for size in stack.shape[:-3])].astype(float)
    if plane.shape[-1] == 1:
        return plane[..., 0]
    return plane[..., [0, 1, 0] if plane.shape[-1] == 2 else [0, 1, 2]]


def convergence_curves(runs: Sequence[Run], figure: "Figure | None" = None) -> "Figure":
    """Each run's curve against iterations and against time, on `figure` if one is given."""
    from matplotlib.figure import Figure

    figure = figure or Figure((11, 4.5), _DPI, layout="constrained")
    by_iteration, by_time = figure.subplots(1, 2, sharey=True)
    scored = any(run.psnr is not None for run in runs)
    for index, run in enumerate(run for run in runs if run.curve):
        iterations, seconds, values = np.transpose(run.curve)
        style = {"marker": "o", "markevery": [-1], "linestyle": ("-", "--", ":")[index // 10 % 3]}
        by_iteration.plot(iterations, values, label=run.label, **style)
        by_time.plot(seconds, values, **style)
    by_iteration.set(xlabel="iteration", ylabel="PSNR (dB)" if scored else "relative change of the image")
    by_time.set(xlabel="seconds, with the search for parameters")
    if by_iteration.lines:
        by_time.set_xscale("log")
        if not scored and any(point[2] > 0 for run in runs for point in run.curve):
            by_iteration.set_yscale("log", nonpositive="mask")
        for text in by_iteration.legend().get_texts():
            text.set_parse_math(False)
    for axes in (by_iteration, by_time):
        axes.grid(alpha=0.3)
    return figure


def save_figure(path: PathLike, figure: "Figure", *, overwrite: bool = False) -> None:
    """Write `figure` atomically, as PNG."""
    with atomic(path, overwrite) as file:
        figure.savefig(file, format="png")
