"""All that the report says of one image, as plain data. Its figures and pictures are of one sample."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_core.host import (
    BORROWING_REACH,
    Array,
    Callback,
    Flag,
    Psf,
    assess_arrays,
    crops_by_contrast,
    fwhm,
    psf_part,
)

from ..io import Image, Metadata
from ..io.pixels import Pixels
from . import pictures
from .methods import methods_paragraph
from .verdict import verdict

# Its fields are described in docs/evidence.md.
Entry = dict[str, Any]

# The most planes in a sample, and the side of the area in which it is chosen.
_PLANES, _SEARCHED = 64, 2048
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF8000", "0080FF")
_PRIMARIES = ("FF0000", "00FF00", "0000FF")


def describe(
    image: Image,
    restored: Pixels,
    psfs: Sequence[Psf],
    settings: Mapping[str, Any],
    warnings: Sequence[str],
    title: str,
    *,
    blurs: Sequence[str] = (),
    mask: Array | None = None,
    thorough: bool = False,
    near: Mapping[str, slice] | None = None,
    side: int = 512,
    callback: Callback | None = None,
    threads: int | None = None,
) -> Entry:
    """Assess a sample of one restoration, and draw it.

    `restored` and `mask` have the image's axes, and either array may be lazy. `psfs` has each channel's, and
    `blurs` says in words what each is. `thorough` adds the deviation and test points. The sample is at most
    `side` pixels wide, and lies within the spans that `near` gives for some of the axes.
    """
    ndim, count = psfs[0].ndim, image.channels
    metadata = image.metadata.for_psf(ndim)
    factors = [fine // size for fine, size in zip(restored.shape, image.shape, strict=True)]
    # The innermost unknown axis is shown as depth.
    axes = metadata.axes if "Z" in metadata.axes else "Z".join(metadata.axes.rsplit("Q", 1))
    axes = "".join(
        "C" if at == metadata.channel_axis else axis.replace("C", "Q") for at, axis in enumerate(axes)
    )
    borrows = settings.get("time_axis") is not None
    axes = (
        "T".join(axes.rsplit("Z" if ndim == 2 and "Q" not in axes else "Q", 1))
        if borrows and "T" not in axes
        else axes
    )
    region = _region(image, axes, near or {}, side, borrows)
    fine = tuple(slice(span.start * k, span.stop * k) for span, k in zip(region, factors, strict=True))
    before, after = _stacked(image.pixels, region, axes), _stacked(restored, fine, axes)
    valid = None if mask is None else _stacked(mask, region, axes)
    spans = {axis: span for axis, span in zip(axes, region, strict=True) if axis in "TZYX"}
    window = [spans[axis] for axis in "ZYX"[-ndim:]]
    whole = all(span == slice(0, image.shape[axes.index(axis)]) for axis, span in spans.items())

    own = {**settings, "channel_axis": 0, "alpha": image.alpha}
    own |= {"time_axis": 1} if borrows else {}
    own |= (
        {}
        if window == [slice(0, image.shape[axes.index(at)]) for at in "ZYX"[-ndim:]]
        else {"boundary": "unknown"}
    )
    parts = [psf_part(psf, window) for psf in psfs]
    own["psf_per_channel"] = "channels" in own
    tests: dict[str, Any] = {
        "deviation": thorough,
        "points": thorough,
        "callback": callback,
        "threads": threads,
    }
    found, note = None, ""
    try:
        found = assess_arrays(
            before, after, parts if "channels" in own else parts[0], own, mask=valid, **tests
        )
    except (ValueError, ArithmeticError) as error:
        note = f"The figures could not be measured: {error}."

    steps = [(metadata.spacing(axis) or (None,))[0] for axis in "ZYX"]
    known = None not in steps[-ndim:]
    sizes = np.array([1000 * (step or 0) for step in steps[-ndim:]] if known else [1.0] * ndim)
    colours = _colours(image)
    channels = [
        {
            "name": name,
            "colour": colour,
            "blur": blur,
            "psf_width": fwhm(_mean(psf)) * sizes / _finer(settings),
        }
        | _figures(found, at, sizes)
        for at, (name, colour, psf, blur) in enumerate(
            zip(image.channel_names, colours, psfs, blurs or [""] * count, strict=True)
        )
    ]
    entry = failed_entry(title, warnings) | {
        "shape": image.shape,
        "axes": metadata.axes,
        "unit": "nm" if known else "px",
        "pixel_size": sizes if known else None,
        "sample": None if whole else {axis: (span.start, span.stop) for axis, span in spans.items()},
        "note": note,
        "channels": channels,
        "settings": dict(settings),
        "pictures": _pictures(before[:count], after[:count], found, colours, steps, psfs),
    }
    entry = json.loads(json.dumps(entry, default=np.ndarray.tolist), parse_constant=lambda _: None)
    return entry | {"methods": methods_paragraph(entry)}


def failed_entry(title: str, warnings: Sequence[str] = (), reasons: Sequence[str] = ()) -> Entry:
    """An entry with nothing but a verdict. The `reasons` say why the result is unfinished."""
    found = verdict([*(Flag("unfinished", reason) for reason in reasons), *warnings])
    return {"title": title, "verdict": json.loads(json.dumps(asdict(found)))}


def _region(
    image: Image, axes: str, near: Mapping[str, slice], side: int, borrows: bool
) -> tuple[slice, ...]:
    """All channels, and of the middle frame the middle planes, where they have the most contrast."""

    def middle(axis: str, size: int, most: int) -> slice:
        span = near.get(axis, slice(0, size))
        start = span.start + max(span.stop - span.start - most, 0) // 2
        return slice(start, min(start + most, span.stop))

    deep = "Z" in axes and image.shape[axes.index("Z")] > 1
    most = {
        "C": max(image.shape),
        "Z": min(_PLANES, side // 4),
        "T": 2 * BORROWING_REACH[0] + 1 if borrows else 1,
    }
    most |= {"Y": _SEARCHED, "X": _SEARCHED}
    region = [middle(axis, size, most.get(axis, 1)) for axis, size in zip(axes, image.shape, strict=True)]
    one = (
        span if axis in "CYX" else middle(axis, size, 1)
        for axis, size, span in zip(axes, image.shape, region, strict=True)
    )
    plane = _stacked(image.pixels, tuple(one), axes)[: image.channels, 0, 0].astype(float).sum(0)
    crop = crops_by_contrast(plane, np.isfinite(plane), (max(side // (1 + deep), min(side, 96)),) * 2)[0]
    for axis, span in zip("YX", crop, strict=True):
        start = region[axes.index(axis)].start + span.start
        # An even start keeps the order of a bidirectional scan's rows.
        region[axes.index(axis)] = slice(start // 2 * 2, start + span.stop - span.start)
    return tuple(region)


def _stacked(pixels: Pixels, region: tuple[slice, ...], axes: str) -> Array:
    """The region with the axes CTZYX. Any others have length 1."""
    block = Image(pixels, Metadata(axes)).read((), region)
    order = sorted(range(len(axes)), key=lambda at: "CTZYX".find(axes[at]))
    return block.transpose(order).reshape(
        [block.shape[axes.index(at)] if at in axes else 1 for at in "CTZYX"]
    )


def _mean(psf: Psf) -> Array:
    return psf.mean if isinstance(psf, kc.psf.PsfField) else psf


def _finer(settings: Mapping[str, Any]) -> Array:
    return np.asarray(settings.get("upsample", 1))


def _colours(image: Image) -> list[str]:
    count, stated = image.channels, (*image.metadata.colours, *[""] * image.channels)
    usual = ("FFFFFF",) if count == 1 else _PRIMARIES if count == 3 and "S" in image.axes else _COLOURS
    return [stated[at] or usual[at % len(usual)] for at in range(count)]


def _figures(found: kc.Assessment | None, channel: int, sizes: Array) -> dict[str, Any]:
    if found is None:
        return {}
    residual = found.residual[channel]
    figures = {
        "light": found.light[channel],
        "residual": math.sqrt(np.square(residual, dtype=float).sum() / max(np.count_nonzero(residual), 1)),
        "resolution": found.resolution[channel] * sizes,
    }
    if found.deviation is not None and found.points is not None:
        figures["deviation"] = float(np.median(found.deviation[channel]))
        figures["points"] = [
            asdict(row) | {"width_before": row.width_before * sizes, "width_after": row.width_after * sizes}
            for row in found.points
            if row.channel == channel
        ]
    return figures


def _pictures(
    before: Array,
    after: Array,
    found: kc.Assessment | None,
    colours: Sequence[str],
    steps: Sequence[float | None],
    psfs: Sequence[Psf],
) -> dict[str, Any]:
    """Sections through the plane and the row in which the data vary most."""
    count, frames, *shape = before.shape
    light = np.nan_to_num(before[:, frames // 2].astype(float), posinf=0, neginf=0).sum(0)
    plane = int(light.std((1, 2)).argmax())
    places = [(plane + 0.5) / shape[0], (int(light[plane].std(1).argmax()) + 0.5) / shape[1]]

    def section(array: Array, axis: int) -> Array:
        return array[:count, frames // 2].take(int(places[axis] * array.shape[2 + axis]), 1 + axis)

    views, pair = [], (section(before, 0), section(after, 0))
    ranges = [pictures.limits(each) for each in pair]
    # Where haze is put back into its sources, the data would be too dark to see on the result's scale.
    spans = np.diff(ranges)
    if shared := bool(np.all(spans[1] < 3 * spans[0])):
        ranges = [pictures.limits(*pair)] * 2
    for axis, name in enumerate(("xy", "xz")[: 1 + (shape[0] > 1)]):
        down, across = steps[1 - axis], steps[2]
        view: dict[str, Any] = {
            "name": name,
            "aspect": shape[2] / shape[1 - axis] * (across / down if down and across else 1),
        }
        view["scales"] = "on one scale" if shared else "each on its own scale"
        for key, array, own in zip(("before", "after"), (before, after), ranges, strict=True):
            view[key] = pictures.composite(section(array, axis), own, colours)
        views.append(view | _scale_bar(shape[2], across))
    maps = {}
    if found is not None:
        caption = f"Residual: red where the data exceed the fit, to ±{pictures.RESIDUAL_RANGE} σ"
        maps[caption] = pictures.signed(section(found.residual, 0))
        if found.deviation is not None:
            spread = section(found.deviation, 0)
            tops = [(0.0, high) for _, high in pictures.limits(spread)]
            caption = f"Standard deviation, from 0 to {', '.join(f'{high:.3g}' for _, high in tops)}"
            maps[caption] = pictures.composite(spread, tops, colours)
    return {
        "views": views,
        "maps": maps,
        "psfs": [pictures.psf_views(psf) if psf.size > 1 else {} for psf in psfs],
    }


def _scale_bar(columns: int, step: float | None) -> dict[str, Any]:
    """A round length of at most a quarter of the width."""
    width = columns * (step or 1)
    decade = 10 ** math.floor(math.log10(width / 4))
    length = max(decade * digit for digit in (1, 2, 5) if decade * digit <= width / 3.99)
    label = f"{length:g} px" if not step else f"{1000 * length:g} nm" if length < 1 else f"{length:g} µm"
    return {"bar": length / width, "bar_label": label}
