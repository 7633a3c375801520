"""Turn ``--psf`` arguments, files or specs, into arrays that suit an image."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import krylov_core as kc
from krylov_core.host import (
    MODELS,
    Array,
    Flag,
    Psf,
    Shape,
    assumed_light,
    model_name,
    normalised_psf,
    of_one_kind,
    per_axis,
    require_narrower,
    sizing_light,
    spacing_mismatch,
    spec_arguments,
    spec_parameters,
    spec_warning,
)

from ..io import Metadata, read_image
from .embedded import read_embedded
from .fields import read_fields
from .files import psf_channels

# The spec for each kind that files name. Reassigning an Airyscan's pixels acts as a closed pinhole does.
SPECS = {
    "widefield": "widefield",
    "confocal": "confocal",
    "spinning disc": "spinning_disk",
    "two-photon": "two_photon",
    "STED": "sted",
    "Airyscan": "confocal:pinhole=0.2",
    "light sheet": "light_sheet",
}

_SHORTEST_PULSED = 680

# Receives each warning, as a list's `append` does.
Warn = Callable[[Flag], object]


def issue(warning: str) -> None:
    """Issue a warning that no caller collects."""
    warnings.warn(warning, kc.RestorationWarning, stacklevel=3)


def names_a_file(argument: str) -> bool:
    """Whether a ``--psf`` argument is a file's name rather than a spec."""
    name = model_name(argument)
    if name in MODELS and re.match(rf"\s*{name}\s*(:|$)", argument, re.IGNORECASE):
        return False
    if os.path.exists(argument) or re.search(r"[/\\]|\.[A-Za-z]\w+$|#psf-\d+$", argument):
        return True
    # A spec, perhaps a mistyped one, starts with a word. A Windows drive is a single letter.
    return not name.replace("_", "").isalpha() or (len(name) == 1 and ":" in argument)


def specs_from_optics(metadata: Metadata, channels: int | None = None) -> tuple[str, ...]:
    """Each channel's ``--psf`` where the image's file records its objective and pixel size; else nothing."""
    if metadata.spacing("YX") is None or not metadata.optics or not all("na" in at for at in metadata.optics):
        return ()
    kinds = map(metadata.microscope_of, range(channels or len(metadata.optics)))
    return tuple("delta" if kind == "transmitted" else SPECS.get(kind or "", "widefield") for kind in kinds)


def load_psf(argument: str | os.PathLike[str], metadata: Metadata | None = None) -> Psf:
    """The PSF that a file holds or a spec describes, for an image of one channel."""
    return load_psfs([argument], metadata)[0]


def load_psfs(
    arguments: Sequence[str | os.PathLike[str]],
    metadata: Metadata | None = None,
    channels: int = 1,
    warn: Warn = issue,
) -> list[Psf]:
    """A PSF for each of an image's `channels`, from one argument or one for each.

    An optical model takes what its spec leaves out from `metadata`, channel by channel, and with no
    argument the model comes from there too. A single file may hold a PSF for each channel, or a field.
    A file with another pixel size than the image's gives a warning.
    """
    metadata = metadata or Metadata("QYX")
    arguments = arguments or [own_optics(metadata, at, warn) for at in range(channels)]
    if len(arguments) not in (1, channels):
        raise ValueError(
            f"there are {len(arguments)} PSFs for an image of {channels} channel{'s' * (channels > 1)} "
            f"(axes {metadata.axes}); "
            "give one --psf, or one for each channel, or name the channel axis with --axes"
        )
    psfs: list[Psf] = []
    for argument in arguments:
        count = channels // len(arguments)
        if not isinstance(argument, str) or names_a_file(argument):
            psfs += _from_file(argument, metadata, count, warn)
        else:
            psfs += _from_spec(argument, metadata, range(len(psfs), len(psfs) + count), warn)
    return of_one_kind(psfs)


def require_fit(psf: Psf, shape: Shape) -> None:
    """Refuse a PSF that cannot be meant for planes or volumes of that shape."""
    require_narrower(psf, shape)
    if isinstance(psf, kc.psf.PsfField):
        psf.require_fit(shape)


def own_optics(metadata: Metadata, channel: int, warn: Warn) -> str:
    """One of `specs_from_optics`, with a warning of what it assumes, or an error if there are none."""
    if not (specs := specs_from_optics(metadata, channel + 1)):
        lacking = (
            "its pixel size (see --spacing)" if any("na" in at for at in metadata.optics) else "its optics"
        )
        raise ValueError(
            f"the image does not record {lacking}, so --psf is needed: give a file, or a spec such as "
            "gaussian:1.6"
        )
    if (kind := metadata.microscope_of(channel)) is None:
        text = "the file does not name its microscope, so widefield is assumed; or give --psf confocal"
        warn(Flag("microscope-assumed", text))
    elif kind == "Airyscan":
        text = (
            "an Airyscan image is taken as confocal with a closed pinhole; if Zeiss's software has already "
            "sharpened it, restoring it again may add artefacts"
        )
        warn(Flag("airyscan", text))
    return specs[channel]


def known_optics(metadata: Metadata, channel: int = 0) -> dict[str, Any]:
    """The arguments of the optical models that `metadata` supplies."""
    known: dict[str, Any] = dict(metadata.optics_of(channel))
    deep = ("Z" in metadata.axes or "Q" in metadata.axes) and "skewed" not in metadata.extras
    if spacing := (deep and metadata.spacing("ZYX")) or metadata.spacing("YX"):
        known["spacing"] = spacing
    return known


def spec_spacing(argument: str) -> tuple[float, ...] | None:
    """The voxel size, in micrometres, that an optical model's spec states."""
    modelled = not names_a_file(argument) and model_name(argument) in MODELS
    optical = modelled and "spacing" in spec_parameters(argument)
    stated = spec_arguments(argument, 1.0).get("spacing") if optical else None
    return None if stated is None else per_axis(stated, "spacing")


def with_spec_spacing(metadata: Metadata, arguments: Sequence[str]) -> Metadata:
    """`metadata`, with the voxel size that a spec states if the image has none of its own."""
    for stated in filter(None, map(spec_spacing, arguments)):
        if metadata.spacing("YX") is None:
            return metadata.with_spacing(stated)
        if len(stated) == 3 and metadata.spacing("ZYX") is None:
            return metadata.with_spacing((stated[0], *(metadata.spacing("YX") or ())))
    return metadata


def spec_knowns(spec: str, metadata: Metadata, channels: Sequence[int], warn: Warn) -> list[dict[str, Any]]:
    """For each channel, what `metadata` adds to a spec. Warns of all that is assumed or suspect."""
    if flag := spec_warning(spec):
        warn(flag)
    parameters = spec_parameters(spec)
    known = [
        {key: value for key, value in known_optics(metadata, at).items() if key in (*parameters, "spacing")}
        for at in channels
    ]
    if "na" not in parameters:
        return known
    if stated := spec_spacing(spec):
        _compare_spacing(spec, Metadata("ZYX").with_spacing(stated), metadata, warn)
    elif "Z" in metadata.axes and metadata.spacing("YX") and not metadata.spacing("ZYX"):
        text = "the planes' distance is unknown, so the optical PSF is 2-D; give it with --spacing Z,Y,X"
        warn(Flag("z-spacing-unknown", text))
    model = model_name(spec)
    if (light := sizing_light(model)) not in spec_arguments(spec, 1.0):
        for at, own in zip(channels, known, strict=True):
            # Files often list the dye's own excitation, and not the pulsed laser's.
            is_pulsed = light == "wavelength" or own.get(light, 0) >= _SHORTEST_PULSED
            if "na" in own and not (light in own and is_pulsed):
                own[light] = assumed_light(model, known_optics(metadata, at))
                text = (
                    f"the file gives no {light.replace('wavelength', 'emission')} wavelength for channel "
                    f"{at}, so {own[light]:g} nm is assumed; to set it, give each channel a --psf such as "
                    f"{model}:{light}={own[light]:g}"
                )
                warn(Flag("wavelength-assumed", text))
    return known


def _from_spec(spec: str, metadata: Metadata, channels: range, warn: Warn) -> list[Array]:
    known = spec_knowns(spec, metadata, channels, warn)
    if all(each == known[0] for each in known):
        return [kc.psf.from_spec(spec, known[0])] * len(known)
    return [kc.psf.from_spec(spec, each) for each in known]


def _from_file(path: str | os.PathLike[str], metadata: Metadata, count: int, warn: Warn) -> list[Psf]:
    if (psf := read_embedded(path)) is not None:
        return [psf] * count
    if stored := read_fields(path):
        fields, voxel_size = stored
        if len(fields) not in (1, count):
            raise ValueError(f"{path} holds fields for {len(fields)} channels, and the image has {count}")
        if voxel_size:
            _compare_spacing(path, Metadata("ZYX").with_spacing(voxel_size), metadata, warn, fields[0].ndim)
        return fields * (count // len(fields))
    if re.fullmatch(r"[\d.,]+", os.fspath(path)) and not os.path.exists(path):
        raise ValueError(f"{path} names neither a file nor a model; write a spec such as gaussian:{path}")
    image = read_image(path)
    psfs = psf_channels(image, path)
    if len(named := dict(zip(image.channel_names, psfs, strict=False))) == len(psfs) > 1:
        wanted = metadata.names[:count]
        psfs = [named[name] for name in wanted] if len(named.keys() & set(wanted)) == count else psfs
    if len(psfs) not in (1, count):
        raise ValueError(
            f"the PSF file {path} has {len(psfs)} different channels (axes {image.metadata.axes}) where "
            f"{count} "
            "would fit; save it with one channel, and with any planes as Z slices"
        )
    for psf in psfs:
        try:
            normalised_psf(psf)
        except ValueError as error:
            raise ValueError(f"cannot use {path}: {error}") from error
    _compare_spacing(path, image.metadata, metadata, warn, psfs[0].ndim)
    return [*psfs] * (count // len(psfs))


def _compare_spacing(name: object, psf: Metadata, image: Metadata, warn: Warn, ndim: int = 3) -> None:
    own, wanted = (each.spacing("ZYX"[-ndim:]) or each.spacing("YX") for each in (psf, image))
    if own and wanted and (mismatch := spacing_mismatch(own, wanted)):
        warn(mismatch.about(str(name)))
