"""The Image Cytometry Standard, versions 1 and 2, as Huygens and DIPlib write it: text, then raw pixels."""

import math
from pathlib import Path

import numpy as np

from ..axes import letters_of
from ..calibration import lens, light, microscope, microscopes
from ..image import Refusal, Source, require_room
from ..metadata import Metadata
from ..pixels import gzipped, mapped, transposed
from ..series import separated
from ..units import in_unit, known_places, known_sizes, micrometres, seconds, size_or_none

_LONGEST_HEADER = 2**22
_CHANNELS = ("p", "probe", "tensor")
# A back-projected pinhole's radius is in nanometres above this, and in micrometres below.
_LARGEST_RADIUS = 10

Header = dict[str, list[str]]


def read(path: Path) -> Source:
    header, offset = _header(path)
    bits, *sizes = map(int, header["layout sizes"])
    names = ["c" if name in _CHANNELS else name for name in map(str.lower, header["layout order"][1:])]
    if len(sizes) < 2 or min(sizes) < 1:
        raise Refusal(f"its shape is {sizes}; save an image with at least 2 dimensions")
    letters, dtype = letters_of(names), _dtype(header, bits)
    if not {"X", "Y"} <= set(letters):
        letters = "XY".ljust(len(sizes), "Q")
    data, shape = path, tuple(sizes[::-1])
    if "source file" in header or header["ics_version"][0].startswith("1"):
        data, offset = _data_file(path, header), int(header.get("source offset", ["0"])[0])
    compression = header.get("representation compression", ["uncompressed"])[0]
    if compression == "gzip" or data.suffix == ".gz":
        require_room(math.prod(shape), dtype.itemsize)
        pixels = gzipped(data, shape, dtype, start=offset)
    elif compression == "uncompressed":
        pixels = mapped(data, shape, dtype, offset)
    else:
        raise Refusal(f"its compression is {compression!r}; save it uncompressed or with gzip")
    order = sorted(range(len(shape)), key=lambda at: "QTCZYX".index(letters[::-1][at]))
    metadata = _metadata(header, letters, sizes[letters.index("C")] if "C" in letters else 1)
    images = separated(transposed(pixels, order), [letters[::-1][at] for at in order], metadata)
    return Source(tuple(images), pixel_files=(data,))


def _header(path: Path) -> tuple[Header, int]:
    """The values of each line by its first two words, or three, and where the header ends."""
    header: Header = {}
    with path.open("rb") as file:
        separator = file.readline(4)[:1].decode("latin-1")
        while (line := file.readline(_LONGEST_HEADER)) and file.tell() < _LONGEST_HEADER:
            words = [word for word in line.decode("latin-1").strip("\r\n").split(separator) if word]
            if words[:1] == ["end"]:
                break
            count = 1 if words[:1] == ["ics_version"] else 3 if words[1:2] == ["s_params"] else 2
            header.setdefault(" ".join(words[:count]).lower(), words[count:])
        return header, file.tell()


def _dtype(header: Header, bits: int) -> np.dtype:
    kind = header.get("representation format", ["integer"])[0]
    if kind == "complex":
        raise Refusal("it holds complex values; give an image")
    signed = header.get("representation sign") == ["signed"]
    order = "<" if header.get("representation byte_order", ["1"])[0] == "1" else ">"
    return np.dtype(f"{order}{'f' if kind == 'real' else 'i' if signed else 'u'}{bits // 8}")


def _data_file(path: Path, header: Header) -> Path:
    """The pixels of version 1 lie beside the header. Version 2 may name a file, which may have been moved."""
    named = [name.replace("\\", "/").rpartition("/")[2] for name in header.get("source file", ())]
    names = named or [path.stem + suffix for suffix in (".ids", ".IDS", ".ids.gz")]
    if (found := next(filter(Path.is_file, map(path.with_name, names)), None)) is None:
        raise Refusal(f"its pixels lie in {names[0]}, which cannot be found; put that beside it")
    return found


def _metadata(header: Header, letters: str, channels: int) -> Metadata:
    steps, units, origins = (
        dict(zip(letters, header.get(f"parameter {key}", [])[1:], strict=False))
        for key in ("scale", "units", "origin")
    )
    scale = in_unit("µm", {axis: (steps.get(axis), units.get(axis, "")) for axis in "ZYX"})
    position: dict[str, float] = {}
    for axis in scale:
        position |= known_places({axis: origins.get(axis)}, micrometres(units[axis]))

    def sensor(key: str, channel: int) -> str | None:
        values = header.get(f"sensor s_params {key}") or [None]  # type: ignore[list-item]
        return values[min(channel, len(values) - 1)]

    types, optics, kinds = header.get("sensor type") or [""], [], []
    for at in range(channels):
        kind = microscope(*(types[at : at + 1] if len(types) == channels else types))
        kinds.append("two-photon" if size_or_none(sensor("exphotoncnt", at)) == 2 else kind)
        own = lens(na=sensor("numaperture", at), index=sensor("refrinxlensmedium", at))
        own |= light(sensor("lambdaem", at), sensor("lambdaex", at))
        own |= known_sizes({"sample": sensor("refrinxmedium", at)})
        if (
            kind in ("confocal", "spinning disc", "STED")
            and {"na", "wavelength"} <= set(own)
            and (radius := size_or_none(sensor("pinholeradius", at)))
        ):
            radius *= 1000 if radius < _LARGEST_RADIUS else 1
            own["pinhole"] = radius / (0.61 * own["wavelength"] / own["na"])
        optics.append(own)
    timed = seconds(units.get("T"))
    return Metadata(
        "",
        scale,
        "µm" if scale else None,
        optics=tuple(optics),
        flavour="ome",
        interval=size_or_none(steps["T"]) if timed else None,
        time_unit=units["T"] if timed else "s",
        **microscopes(kinds),
        position=position if any(position.values()) else {},
    )
