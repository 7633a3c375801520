"""`restore_file`: all that ``krylov restore`` does."""

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_core.host import STOP_REASONS, Callback, Cancelled, Flag

from ..io import Image, PathLike, base_name, read_image
from ..psfs import listed_psfs
from ..report import check_report_name
from ..settings import SavedSettings, SettingsFile, load_settings, merged_settings, saved_psf
from .console import Console
from .evidence import Evidence
from .inputs import check_outputs, chosen_series, open_input, prepared
from .outputs import Output, check_psf_output, write_psf, write_settings


def restore_file(
    source: PathLike,
    target: PathLike,
    psf: Any = None,
    method: str | None = None,
    *,
    settings: SavedSettings = None,
    refine_psf: bool = False,
    vary_psf: bool = False,
    series: int | str | None = None,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    mask: PathLike | None = None,
    dtype: str | None = None,
    save_settings: PathLike | None = None,
    save_psf: PathLike | None = None,
    save_filtered: PathLike | None = None,
    save_impulses: PathLike | None = None,
    report: PathLike | None = None,
    full_report: bool = False,
    overwrite: bool = False,
    callback: Callback | None = None,
    **options: Any,
) -> kc.Result:
    """Restore the image in the file `source`, and write it to `target`, as ``krylov restore`` does.

    The keywords are that command's flags. Of a file with several series the last one's result is
    returned, with the warnings of all and the worst reason for stopping.

    Parameters
    ----------
    psf
        A spec, a file or an array, or one for each channel, in a list or in a dict by name. By default it
        is the one that the settings name, or else is found from the image and the optics that its file
        records.
    settings
        A result's settings, or the name of a settings file or of an earlier output. Keywords overrule them.
    spacing
        The ((z,) y,) x pixel size in micrometres, in place of the file's.
    dtype
        The output's type, or ``same`` as the input's.
    report, full_report
        An HTML or JSON file for the result's evidence, and whether to add its deviation and test points.
    callback
        Called with a `Progress`, first of any search for the PSF and then of the restoration.
        Returning True raises an exception, and the result is not written.
    **options
        Keywords of `krylov_core.restore`, such as ``mu``, ``encoding`` and ``threads``.
        ``align_channels`` is True, or the name of a file of multicolour beads.
    """
    console = options.pop("_console", None) or Console(callback)
    check_report_name(report)
    if full_report and report is None:
        raise ValueError("--full-report adds to a report; name its file with --report")
    settings = load_settings(settings, method) if isinstance(settings, str | os.PathLike) else settings
    merged = merged_settings(method, settings, options)
    psfs = saved_psf(psf, settings, merged)
    listed = listed_psfs([*psfs.values()] if isinstance(psfs, Mapping) else psfs)
    read = [mask, *(each for each in (*listed, merged.get("align_channels")) if isinstance(each, str))]
    written = [target, save_settings, save_psf, save_filtered, save_impulses, report]
    check_outputs(written, [source, *read], True)
    opened = open_input(source, console)
    dtype = dtype if dtype is None or isinstance(dtype, str) else np.dtype(dtype).name
    chosen = chosen_series(opened, series)
    earlier = settings.output if isinstance(settings, SettingsFile) else ()
    groups = [(chosen, settings)]
    if isinstance(settings, SettingsFile) and len(earlier) == len(chosen) > 1:
        groups = [({name: image}, settings.of_series(at)) for at, (name, image) in enumerate(chosen.items())]
    elif len(earlier) > 1:
        text = f"the earlier output has {len(earlier)} series, and the settings of its first are used"
        console.warn(Flag("not-repeated", f"{text}; restore the same series to repeat it"))
    inputs, keywords = [], []
    for group, saved in groups:
        merged = merged_settings(method, saved, options) | ({"dtype": dtype} if dtype == "float64" else {})
        psfs = saved_psf(psf, saved, merged)
        if spacing is not None:
            merged.pop("spacing", None)
        inputs += prepared(group, psfs, axes, spacing, merged, console, refine_psf, vary_psf)
        keywords += [merged] * len(group)
    images = [each.image for each in inputs]
    wanted = {
        "image": (target, dtype),
        "filtered": (save_filtered, dtype),
        "impulses": (save_impulses, "uint8"),
    }
    sizes = None if spacing is None else ",".join(map(str, np.ravel(spacing)))
    asked = {"series": series, "axes": axes, "spacing": sizes, "mask": mask and base_name(mask)}
    evidence = Evidence(
        opened, {name: None if at is None else str(at) for name, at in asked.items()}, console
    )
    evidence.require(earlier[0] if earlier else {})
    reasons = []
    with ExitStack() as scratch:
        outputs = {
            product: Output(os.fspath(path), images, kind, overwrite, console, scratch)
            for product, (path, kind) in wanted.items()
            if path
        }
        paths = [path for output in outputs.values() for path in output.paths]
        check_outputs([*paths, save_settings, save_psf, report], [*opened.places, *read], overwrite)
        check_psf_output(save_psf, inputs[0])
        valid = None if mask is None else read_image(mask).data
        for each, merged in zip(inputs, keywords, strict=True):
            given = each.loaded()
            given.describe()
            began = time.perf_counter()
            given = given.resolved(valid, merged)
            with console.progress() as show:
                result = given.restore(mask=valid, callback=show, **merged)
            if result.stop_reason == "cancelled":
                raise Cancelled
            console.say(f"{result.summary} Took {time.perf_counter() - began:.1f} s.")
            evidence.note(given, result)
            for product, output in outputs.items():
                like, double = given.image.having(encoding=given.encoding), result.image.dtype == np.float64
                made = _product(product, given.like_result if product == "image" else given.image, result)
                output.add(evidence.stamped(made, given, result), like, double)
            if report:
                evidence.assess(given, result, valid, thorough=full_report, threads=merged.get("threads"))
            if save_psf and each is inputs[0]:
                write_psf(save_psf, given, overwrite)
            if save_settings and each is inputs[0]:
                write_settings(save_settings, result.settings, given, overwrite)
            reasons.append(result.stop_reason)
    for path, held in ((save_settings, "settings"), (save_psf, "PSF")):
        if path and len(inputs) > 1:
            text = f"{path} holds the {held} of the first series; choose another with --series"
            console.warn(Flag("first-series-only", text))
    if report:
        evidence.write(report, overwrite)
    return replace(result, warnings=tuple(console.flags), stop_reason=max(reasons, key=STOP_REASONS.index))


def _product(name: str, image: Image, result: kc.Result) -> Image:
    if name == "impulses":
        found = np.zeros(image.shape, bool) if result.impulses is None else result.impulses
        return Image(found * np.uint8(255), image.metadata).having(white=None, encoding="linear")
    values = getattr(result, name)
    return Image(image.data if values is None else values, image.metadata)
