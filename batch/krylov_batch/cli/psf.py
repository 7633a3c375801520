"""``krylov psf``."""

import math
from typing import TYPE_CHECKING, Any

import click

from .console import say, warn
from .options import Numbers, axes_option, overwrite_option, series_option

if TYPE_CHECKING:
    from krylov_core.host import Array, Psf

    from ..io import Image, Metadata

Sizes = tuple[float, ...]


@click.command(short_help="Make a PSF from a model, a measurement or beads.")
@click.argument("source", metavar="SPEC|FILE")
@click.argument("target", metavar="OUT")
@click.option(
    "--like", metavar="IMAGE", help="The image to restore: it gives the voxel size, and a model's optics."
)
@click.option(
    "--image-spacing",
    type=Numbers(lengths=True),
    metavar="[[Z,]Y,]X",
    help="That voxel size, in micrometres.",
)
@click.option("--channel", type=click.IntRange(0), metavar="N", help="The channel of IMAGE or FILE, from 0.")
@click.option("--size", type=Numbers(), metavar="[Z,]Y,X", help="The PSF's shape in voxels.")
@click.option("--beads", is_flag=True, help="FILE shows many beads: find, align and average them.")
@click.option("--background", type=float, metavar="NUMBER", help="FILE's camera offset. Measured by default.")
@click.option(
    "--spacing",
    type=Numbers(lengths=True),
    metavar="[[Z,]Y,]X",
    help="FILE's own voxel size, in micrometres.",
)
@click.option(
    "--vary-psf",
    "--vary",
    "vary",
    is_flag=True,
    help="Make a PSF that changes with place: from the beads or stars in FILE, or from SPEC and --like.",
)
@series_option
@axes_option
@overwrite_option
def psf(
    source: str,
    target: str,
    like: str | None,
    image_spacing: Sizes | None,
    channel: int | None,
    size: Sizes | None,
    spacing: Sizes | None,
    vary: bool,
    series: str | None,
    overwrite: bool,
    **measured: Any,
) -> None:
    """Write the PSF that SPEC describes, or prepare the one recorded in FILE.

    Preparing subtracts the background, centres, crops, resamples to the image's voxel size and
    normalises. OUT is a TIFF or NPY file, or a 16-bit PNG. With --like, a SPEC of auto, or of a
    family with no number, finds the PSF in that image. A PSF that varies is stored in a TIFF or
    NPZ file, and drawn as a contact sheet in a PNG file.

    \b
    Specs, in pixels and degrees:
      gaussian:SIGMA   gaussian:Z,Y,X   disk:RADIUS   box:SIZE
      motion:LENGTH,ANGLE   moffat:ALPHA,BETA   airy:RADIUS   delta
    Optical models, with wavelengths in nanometres and other lengths in micrometres:
      widefield:na=1.4,wavelength=520,spacing=0.2x0.065x0.065
      confocal:na=1.4,wavelength=520,excitation=488,pinhole=1,spacing=0.05
      spinning_disk and sted (saturation=15), as confocal
      light_sheet (thickness=2), as widefield
      two_photon:na=1,excitation=920,spacing=0.5x0.15x0.15
    All take immersion= and sample= (refractive indices), depth= and vectorial=1.
    What a spec leaves out comes from the image's file. Numbers may have units, as in
    gaussian:0.2um, and gaussian:fwhm=3 and immersion=oil work too.
    """
    import krylov_core as kc
    from krylov_core.host import fwhm

    from ..in_memory.inputs import by, check_outputs
    from ..psfs import check_psf_target, family_of, names_a_file, read_fields, write_psfs

    check_outputs([target], [source, like], overwrite)
    check_psf_target(target)
    wanted = _image_metadata(like, image_spacing, channel, None if names_a_file(source) else series)
    shape = size if size is None or len(size) > 1 else size[0]
    kernel: Psf
    if stored := names_a_file(source) and read_fields(source):
        _check_channel(channel, len(stored[0]), source)
        kernel, voxel = stored[0][channel or 0], (stored[1] and tuple(stored[1])) or None
    elif names_a_file(source):
        kernel, voxel = _measured(source, wanted, channel, shape, spacing, series, vary, **measured)
    elif any(value is not None and value is not False for value in measured.values()):
        raise ValueError(
            f"--beads, --background and --axes are for a file, and {source!r} is a spec; leave them out"
        )
    elif vary or family_of(source):
        if like is None:
            remedy = "" if vary else ", or write a spec with numbers, such as gaussian:1.6"
            raise ValueError(f"{source!r} needs an image here; name it with --like{remedy}")
        if size is not None:
            raise ValueError("the size of a PSF that is found follows from the image; leave out --size")
        kernel, voxel = _found(source, like, series, channel, spacing or image_spacing, vary)
    else:
        kernel, voxel = _modelled(
            source, wanted if spacing is None else wanted.with_spacing(spacing), channel, shape
        )

    if isinstance(kernel, kc.psf.PsfField):
        _write_field(target, kernel, voxel, overwrite)
        return
    write_psfs(target, [kernel], voxel, overwrite=overwrite)
    widths = fwhm(kernel).tolist()
    lengths = (
        f" ({by([round(w * step, 3) for w, step in zip(widths, voxel, strict=True)])} um)" if voxel else ""
    )
    say(
        f"Wrote {target}: {by(kernel.shape)}, {by([round(w, 1) for w in widths])} pixels wide at half "
        f"maximum{lengths}."
    )


def _write_field(target: str, field: Any, voxel: Sizes | None, overwrite: bool) -> None:
    import numpy as np

    from ..comparison import contact_sheet, save_figure
    from ..in_memory.inputs import by
    from ..psfs import node_views, write_psfs

    if drawn := target.lower().endswith(".png"):
        rows = node_views(field)
        views = [view for row in rows for view in row]
        full_range = np.linspace(0, 1, views[0][1].size).reshape(views[0][1].shape)
        save_figure(target, contact_sheet(views, full_range, columns=len(rows[0])), overwrite=overwrite)
    else:
        write_psfs(target, [field], voxel, overwrite=overwrite)
    say(f"Wrote {target}: {'a contact sheet of ' * drawn}{by(field.grid)} PSFs of {by(field.shape)}.")


def _opened(path: str, series: str | None) -> tuple[str, "Image"]:
    from ..in_memory.inputs import one_series, open_input
    from .terminal import Terminal

    console = Terminal()
    return one_series(open_input(path, console), series, console)


def _image_metadata(
    like: str | None, spacing: Sizes | None, channel: int | None, series: str | None
) -> "Metadata":
    from ..io import Metadata, named

    metadata = Metadata("QYX")
    if like is not None:
        image = named(_opened(like, series)[1])
        metadata = image.metadata
        if channel is not None and image.channels > 1:
            _check_channel(channel, image.channels, like)
    return metadata if spacing is None else metadata.with_spacing(spacing)


def _check_channel(channel: int | None, count: int, path: str) -> None:
    if (channel is None and count > 1) or (channel or 0) >= count:
        raise ValueError(f"{path} has {count} channels; choose one from 0 to {count - 1} with --channel")


def _modelled(spec: str, image: "Metadata", channel: int | None, size: Any) -> tuple["Array", Sizes | None]:
    import krylov_core as kc
    from krylov_core.host import spec_parameters

    from ..in_memory.inputs import spec_in_full
    from ..psfs import spec_knowns, spec_spacing

    if size is not None and "size" not in spec_parameters(spec):
        raise ValueError(f"the size of {spec!r} follows from the spec; leave out --size")
    optical = "spacing" in spec_parameters(spec)
    if optical and any(each != image.optics[0] for each in image.optics):
        _check_channel(channel, len(image.optics), "the image")
    (known,) = spec_knowns(spec, image, [channel or 0], warn)
    kernel = kc.psf.from_spec(spec, known if size is None else known | {"size": size})
    say(f"Made {spec_in_full(spec, known)}")
    return kernel, spec_spacing(spec) or image.spacing("ZYX"[-kernel.ndim :])


def _found(
    spec: str, like: str, series: str | None, channel: int | None, spacing: Sizes | None, vary: bool
) -> tuple["Psf", Sizes | None]:
    from dataclasses import replace

    from ..in_memory.inputs import prepared
    from ..psfs import stand_in
    from .terminal import Terminal

    (given,) = prepared(dict([_opened(like, series)]), [spec], None, spacing, {}, Terminal(), vary=vary)
    if any(blur is not given.blurs[0] for blur in given.blurs):
        _check_channel(channel, len(given.blurs), like)
    wanted = given.blurs[channel or 0]
    given = replace(given, blurs=[blur if blur is wanted else stand_in(blur) for blur in given.blurs])
    return given.loaded().resolved(None, {}).psfs[channel or 0], given.voxel_size


def _measured(
    path: str,
    image: "Metadata",
    channel: int | None,
    size: Any,
    spacing: Sizes | None,
    series: str | None,
    vary: bool,
    beads: bool,
    background: float | None,
    axes: str | None,
) -> tuple["Psf", Sizes | None]:
    import krylov_core as kc

    from ..io import loaded, named
    from ..psfs import psf_channels

    file = loaded(named(_opened(path, series)[1], axes), path)
    recordings = psf_channels(file, path)
    if len(recordings) > 1:
        _check_channel(channel, len(recordings), path)
    recording = recordings[(channel or 0) if len(recordings) > 1 else 0]
    spatial = "ZYX"[-recording.ndim :]
    own = (file.metadata if spacing is None else file.metadata.with_spacing(spacing)).spacing(spatial)
    if background is not None and (beads or vary):
        raise ValueError("the background of a bead image is always measured; leave out --background")
    if vary:
        return kc.psf.field_from_beads(recording, size=size), own
    wanted = image.spacing(spatial)
    if wanted and not own:
        raise ValueError(
            f"{path} does not record its voxel size, so it cannot be resampled; give it with --spacing"
        )
    if not wanted and (image.scale or image.axes != "QYX"):
        warn(
            f"the image's voxel size along {spatial} is unknown, so nothing is resampled; see --image-spacing"
        )
    if beads:
        window = size
        if size is not None and wanted and own and (not isinstance(size, tuple) or len(size) == len(own)):
            # The size is in the image's voxels, and the window about a bead in the recording's.
            sides = zip(size if isinstance(size, tuple) else [size] * len(own), wanted, own, strict=True)
            window = [2 * math.ceil(side // 2 * new / old) + 1 for side, new, old in sides]
        found = kc.psf.from_beads(recording, size=window)
        say(f"Averaged {len(found.centres)} isolated bead{'s' * (len(found.centres) > 1)}.")
        if not wanted:
            return found.psf, own
        recording, background = found.psf, 0.0
    return kc.psf.prepare(
        recording, spacing=own, image_spacing=wanted, background=background, size=size
    ), wanted or own
