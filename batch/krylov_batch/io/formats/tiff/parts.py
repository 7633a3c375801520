"""Open a TIFF file with the other files that it is part of, or without a header that it has outlived."""

from pathlib import Path
from xml.etree import ElementTree

import tifffile

from krylov_core.host import Flag

from ...image import Refusal
from .ome import parsed

# After a lone frame's pixels may come its tags and padding, but not so much as this.
_TRAILING_BYTES = 4096

Opened = tuple[tifffile.TiffFile, Path | None, Flag | None]


def open_tiff(path: Path) -> Opened:
    """The file; the companion that describes it, if any; and a note if it is only a part of something."""
    tiff = tifffile.TiffFile(path)
    try:
        found = _other_way(path, tiff) if tiff.pages else None
    except BaseException:
        tiff.close()
        raise
    if found is None:
        return tiff, None, None
    tiff.close()
    return found


def parts_of(xml: str) -> list[str]:
    """The names of the other files in which OME-XML says that pixels lie."""
    root = parsed(xml)
    others = (each for each in root.iterfind(".//{*}TiffData/{*}UUID") if each.text != root.get("UUID"))
    return list(dict.fromkeys(filter(None, (each.get("FileName") for each in others))))


def _other_way(path: Path, tiff: tifffile.TiffFile) -> Opened | None:
    if tiff.is_mmstack:
        return None
    if tiff.is_ome:
        try:
            root = parsed(tiff.ome_metadata or "")
        except ElementTree.ParseError:
            note = f"The OME-XML of {path.name} is damaged, and is ignored."
            return tifffile.TiffFile(path, is_ome=False), None, Flag("damaged-metadata", note)
        if (pointer := root.find("{*}BinaryOnly")) is not None:
            return _with_companion(path, path.with_name(Path(pointer.get("MetadataFile") or "absent").name))
        if parts := [name for name in parts_of(tiff.ome_metadata or "") if name != path.name]:
            _check_present(path, parts)
            return None
        claimed = sum(map(_planes, root.iterfind("{*}Image/{*}Pixels")))
    else:
        claimed = (tiff.imagej_metadata or {}).get("images", 1)
    if not isinstance(claimed, int) or claimed <= len(tiff.pages):
        return None
    # ImageJ describes only the first plane of a very large stack, and the others follow its pixels.
    page = tiff.pages.first
    trailing = tiff.filehandle.size - page.dataoffsets[-1] - page.databytecounts[-1]
    if not tiff.is_ome and len(tiff.pages) == 1 and trailing >= min(page.nbytes, _TRAILING_BYTES):
        return None
    note = f"{path.name} holds {len(tiff.pages):,} of the {claimed:,} planes that its header names."
    return tifffile.TiffFile(path, is_ome=False, is_imagej=False), None, Flag("parts-missing", note)


def _planes(pixels: ElementTree.Element) -> int:
    if pixels.find("{*}TiffData") is None:
        return 0
    samples = max((int(each.get("SamplesPerPixel", 1)) for each in pixels.iterfind("{*}Channel")), default=1)
    return int(pixels.get("SizeZ", 1)) * int(pixels.get("SizeT", 1)) * int(pixels.get("SizeC", 1)) // samples


def _with_companion(path: Path, companion: Path) -> Opened:
    if not companion.is_file():
        note = (
            f"{path.name} is one part of a data set, and is read alone because {companion.name} is missing."
        )
        return tifffile.TiffFile(path, is_ome=False), None, Flag("parts-missing", note)
    if companion.suffix.lower() in (".ome", ".xml"):
        xml = companion.read_text("utf-8-sig").strip()
        _check_present(path, parts_of(xml))
        return tifffile.TiffFile(path, omexml=xml), companion, None
    return tifffile.TiffFile(companion), companion, None


def _check_present(path: Path, names: list[str]) -> None:
    if missing := [name for name in names if not (path.parent / name).is_file()]:
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise Refusal(
            f"its data set also lies in {missing[0]}{more}, which cannot be found; put them beside it"
        )
