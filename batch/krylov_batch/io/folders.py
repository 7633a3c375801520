"""Put files together into images, along the axes that their names give."""

import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from krylov_core.host import Flag

from .axes import FILES
from .calibration import microscopes
from .file_names import NUMBER, Fields, Reading, distinct, natural, read_names, varying
from .formats import open_file, suffix_of
from .image import Image, Source
from .metadata import Metadata
from .pixels import Pixels, stacked

_LETTERS = {NUMBER: FILES, "t": "T", "c": "C", "z": "Z"}
_NOUNS = {NUMBER: "numbered frames", "t": "time points", "c": "channels", "z": "planes"}
_OFFER = 'name their parts with a pattern in place of the folder, as in "folder/{site}_w{c}_z{z}.tif"'


def image_files(paths: Iterable[Path]) -> list[Path]:
    """Those of the paths that are images, in natural order: 2 before 10. Thumbnails are left out."""
    shown = (path for path in paths if not re.search(r"^\.|_thumb(?!n)", path.name.lower()))
    named = (path for path in shown if suffix_of(path) or _is_bare_dicom(path))
    return sorted(filter(Path.is_file, named), key=lambda path: natural(path.as_posix()))


def _is_bare_dicom(path: Path) -> bool:
    """Scanners name their slices by numbers, with no suffix."""
    if not re.fullmatch(r"[\w.-]*\d", path.name) or not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"
    return False


def open_files(paths: Sequence[Path], fields: Fields | None = None) -> Source:
    """The images that files make up. A pattern's `fields` say what their names mean, if those do not."""
    sources = _sources(paths)
    files = tuple(
        dict.fromkeys((*paths, *(file for each in sources.values() if each for file in each.places)))
    )
    notes = [note for each in sources.values() if each for note in each.notes][:1]
    first = next(filter(None, sources.values())).images[0]
    if not fields and all(
        "dicom" in (each.images[0] if each else first).metadata.extras for each in sources.values()
    ):
        from .formats.dicom import volumes

        images = volumes([(each or open_file(path)).images[0] for path, each in sources.items()])
        understood = f"Put {len(paths):,} DICOM files together by their series and positions."
        notes += [note for image in images for note in image.metadata.notes if note.name == "parts-missing"]
    elif any(each and (len(each.images) > 1 or len(each.places) > 1) for each in sources.values()):
        # Each is a data set in itself. A damaged one has no shape to fail under, so it is refused now.
        images, understood = _apart({path: each or open_file(path) for path, each in sources.items()}), ""
    else:
        reading = Reading("the pattern", varying(fields)) if fields else read_names(_stems(paths))
        if not distinct(reading.fields):
            raise ValueError(f"the names of these files do not tell them apart; {_OFFER}")
        images = _assembled(sources, dict(zip(paths, reading.fields, strict=True)), notes)
        understood = _understood(reading, len(images))
    return Source(
        tuple(images), places=files, pixel_files=files, notes=tuple(notes), understood=understood
    ).as_series()


def _sources(paths: Sequence[Path]) -> dict[Path, Source | None]:
    """Each file that is not a part of an earlier one. A damaged file is None, and fails later, alone."""
    sources: dict[Path, Source | None] = {}
    covered: set[Path] = set()
    for path in (path for path in paths if path.resolve() not in covered):
        try:
            sources[path] = source = open_file(path)
            covered.update(map(Path.resolve, source.places))
        except ValueError:
            sources[path] = None
    if not any(sources.values()):
        open_file(paths[0])
    return {path: each for path, each in sources.items() if each or path.resolve() not in covered}


def _stems(paths: Sequence[Path]) -> list[str]:
    """The names below the files' common folder, without suffixes."""
    folder = os.path.commonpath([path.parent for path in paths])
    names = (path.relative_to(folder).as_posix() for path in paths)
    stems = [re.sub(r"(?i)\.ome$", "", name[: len(name) - len(suffix_of(name) or "")]) for name in names]
    return stems if len(set(stems)) == len(stems) else [path.as_posix() for path in paths]


def _apart(sources: Mapping[Path, Source]) -> list[Image]:
    if len(sources) == 1:
        return [image for source in sources.values() for image in source.images]
    return [
        image.having(
            title=f"{path.name}: {image.metadata.title or at}" if len(source.images) > 1 else path.name
        )
        for path, source in sources.items()
        for at, image in enumerate(source.images)
    ]


def _assembled(
    sources: Mapping[Path, Source | None], fields: Mapping[Path, dict[str, str]], notes: list[Flag]
) -> list[Image]:
    held = {path: source.images[0] for path, source in sources.items() if source}
    first, keys = next(iter(held.values())), next(iter(fields.values()))
    # An axis that the files have themselves cannot also run across them.
    taken = first.axes.replace("S", "C")
    axes = [key for key, letter in _LETTERS.items() if key in keys and letter not in taken]
    if {"T", "Z"} <= {*taken, *map(_LETTERS.get, axes)} and NUMBER in axes:
        axes.remove(NUMBER)
    groups: dict[str, list[Path]] = {}
    for path, own in fields.items():
        title = ", ".join(
            text if key in ("name", NUMBER) else f"{key} {text}"
            for key, text in own.items()
            if key not in axes
        )
        groups.setdefault(title, []).append(path)
    images = []
    for title, paths in groups.items():
        example = next((held[path] for path in paths if path in held), first)
        members = {path: held.get(path, example) for path in paths}
        images += _images(title, members, fields, axes, notes)
    return images


def _images(
    title: str,
    members: Mapping[Path, Image],
    fields: Mapping[Path, dict[str, str]],
    axes: list[str],
    notes: list[Flag],
) -> list[Image]:
    """One image, or several if the files do not make one."""

    def parted(key: str) -> list[Image]:
        parts: dict[str, dict[Path, Image]] = {}
        for path, image in members.items():
            name = path.name if key == NUMBER and len(axes) == 1 else f"{key} {fields[path][key]}"
            parts.setdefault(", ".join(filter(None, [title, name])), {})[path] = image
        others = [axis for axis in axes if axis != key]
        return [image for name, part in parts.items() for image in _images(name, part, fields, others, notes)]

    first, where = next(iter(members.values())), f" of {title}" if title else ""
    values = {key: sorted({fields[path][key] for path in members}, key=_order) for key in axes}
    places = {tuple(fields[path][key] for key in axes): path for path in members}
    missing = next((place for place in itertools.product(*values.values()) if place not in places), None)
    odd = next((path for path, image in members.items() if _form(image) != _form(first)), None)
    kinds = {(fields[path].get("c"), _calibration(image.metadata)) for path, image in members.items()}
    unlike = len(kinds) > len(values.get("c", [None])) or len({kind[1][0] for kind in kinds}) > 1
    if NUMBER in axes and (unlike or missing or (odd and first.metadata.flavour != "plain")):
        return parted(NUMBER)
    if "c" in axes and (missing or odd or unlike):
        text = f"The channels{where} differ in their planes or pixels, so each is an image."
        notes.append(Flag("channels-differ", text))
        return parted("c")
    if odd:
        raise ValueError(
            f"{odd} differs in shape or type from the first image, which holds {first.dtype} of shape "
            f"{first.shape}; give a glob that matches only images of one kind"
        )
    if missing:
        place = ", ".join(f"{key} {text}" for key, text in zip(axes, missing, strict=True))
        raise ValueError(f"no file holds {place}{where}; add it, or give a glob without those files")
    if unlike:
        return parted(axes[0])
    if len(set(np.diff([_number(text) for text in values.get("z", ())]).round(6).tolist())) > 1:
        text = f"The planes' numbers{where} are uneven, so a file may be missing."
        notes.append(Flag("parts-missing", text))
    grid = np.array([places[place] for place in itertools.product(*values.values())], object)
    grid = grid.reshape([len(each) for each in values.values()])
    metadata = replace(
        first.metadata, axes="".join(map(_LETTERS.__getitem__, axes)) + first.axes, title=title or None
    )
    if _lie_apart([image.metadata for image in members.values()], first):
        text = f"The files{where} lie at different stage positions, which one image cannot keep; {_OFFER}."
        notes.append(Flag("metadata-lost", text))
    if "c" in axes:
        each = {fields[path]["c"]: image.metadata for path, image in members.items()}
        metadata = _with_channels(metadata, {text: each[text] for text in values["c"]})
    return [Image(stacked(first.pixels, grid, _pixels), metadata)]


def _lie_apart(records: Sequence[Metadata], first: Image) -> bool:
    """Whether the stage moved sideways by more than a tenth of the field, which drift would not explain."""
    for axis in "YX":
        places, size = (
            [at.position[axis] for at in records if axis in at.position],
            first.metadata.spacing(axis),
        )
        if places and size and np.ptp(places) > 0.1 * size[0] * first.shape[first.axes.index(axis)]:
            return True
    return False


def _order(text: str) -> tuple[Any, ...]:
    return (_number(text), natural(text))


def _number(text: str) -> float:
    return float(text) if re.fullmatch(r"[-+]?\d+(\.\d+)?", text) else 0.0


def _form(image: Image) -> tuple[object, ...]:
    return image.shape, image.dtype.name


def _calibration(metadata: Metadata) -> tuple[str, str]:
    sizes = [f"{axis} {size:.4g} {metadata.unit}" for axis, size in metadata.scale.items()]
    return str(sizes), f"{metadata.axes} {metadata.names} {metadata.optics}"


def _with_channels(metadata: Metadata, channels: Mapping[str, Metadata]) -> Metadata:
    """Each channel's file says what it can of that channel."""
    files = list(channels.values())
    names = ["".join(own.names[:1]) for own in files]
    if len(set(names)) < len(names):
        names = [f"channel {text}" if text.isdigit() else re.sub(r"^\d(?=\D)", "", text) for text in channels]
    tables = [table for own in files for table in own.extras.get("tables", ())]
    return replace(
        metadata,
        names=tuple(names),
        colours=tuple("".join(own.colours[:1]) for own in files),
        optics=tuple(own.optics[0] if own.optics else {} for own in files),
        **microscopes(own.microscope_of(0) for own in files),
        extras={"tables": tables},
    )


def _understood(reading: Reading, images: int) -> str:
    keys, count = reading.fields[0], len(reading.fields)
    if set(keys) <= {NUMBER}:
        how = "one stack, in the order of their names" if images == 1 else f"{images:,} images"
        return (
            f"Took {count:,} files as {how}. If the names tell channels or sites, {_OFFER}." if keys else ""
        )
    parts = (f"{len({each[key] for each in reading.fields}):,} {_NOUNS.get(key, key + 's')}" for key in keys)
    found = f"Read the names of {count:,} files by {reading.scheme}: {', '.join(parts)}."
    return f"{found} If that is wrong, {_OFFER}."


def _pixels(path: Path) -> Pixels:
    return open_file(path).images[0].pixels
