"""A PSF that changes with place, as a TIFF file, an NPZ file or a Zarr array stores it."""

import itertools
import math
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

import krylov_core as kc
from krylov_core.host import Array, Psf, require_memory

from ..io import PathLike, atomic
from ..io.formats import explaining_damage
from ..io.image import Refusal

FORMAT, VERSION = "napari-krylov psf field", 1
SUFFIXES = (".tif", ".tiff", ".npz")

_MOST_SHOWN = 9

# The nodes' PSFs, and what is said of them.
_Stored = tuple[Array, Mapping[str, Any]]


def description(field: kc.psf.PsfField, voxel_size: Sequence[float] | None = None) -> dict[str, Any]:
    """All that is stored beside a field's PSFs, as plain data."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "centres": [centres.tolist() for centres in field.centres],
        "image_shape": field.image_shape and list(field.image_shape),
        "voxel_size": voxel_size and list(voxel_size),
    }


def described(psfs: Array, stated: Mapping[str, Any]) -> Psf:
    """The field that `description` describes; or, if `stated` is no such thing, `psfs` as they are."""
    if stated.get("format") != FORMAT:
        return psfs
    version = stated.get("version")
    if not isinstance(version, int) or not 1 <= version <= VERSION:
        raise ValueError(
            f"it has version {version!r}, and this program reads up to {VERSION}; upgrade napari-krylov"
        )
    field = kc.psf.varying(psfs, stated.get("centres", ()), stated.get("image_shape"))
    return field if math.prod(field.grid) > 1 else field.psfs.reshape(field.shape)


def write_fields(
    path: PathLike, psfs: Sequence[Psf], voxel_size: Sequence[float] | None, overwrite: bool
) -> None:
    """One for each channel. A single PSF among them becomes a field of one node."""
    fields = [
        psf if isinstance(psf, kc.psf.PsfField) else kc.psf.varying(psf[(None,) * psf.ndim], [[0]] * psf.ndim)
        for psf in psfs
    ]
    write = _write_npz if Path(path).suffix.lower() == ".npz" else _write_tiff
    with atomic(path, overwrite) as file:
        write(file, [(field.psfs, description(field, voxel_size)) for field in fields])


def read_fields(path: PathLike) -> tuple[list[Psf], list[float] | None] | None:
    """Each channel's field and their voxel size in micrometres; None if the file is of another kind."""
    file = Path(path).expanduser()
    with explaining_damage(path, "field of PSFs"):
        stored = _read_zarr(file) if file.is_dir() else _read_file(file) if file.is_file() else []
    if not stored:
        return None
    try:
        return [described(*each) for each in stored], stored[0][1].get("voxel_size")
    except (TypeError, ValueError) as error:
        raise ValueError(f"cannot use the field of PSFs in {path}: {error}") from error


def node_views(field: kc.psf.PsfField) -> list[list[tuple[str, Array]]]:
    """Rows of nodes, each with its place and a picture from 0 to 1 that lifts its faint parts.

    A volume is seen from the side. Of a fine grid, only some nodes are shown.
    """
    shown = [np.unique(np.linspace(0, size - 1, _MOST_SHOWN).round().astype(int)) for size in field.grid]
    views = []
    for node in itertools.product(*shown):
        along = zip("zyx"[-field.ndim :], field.centres, node, strict=True)
        place = ", ".join(f"{axis} = {centres[at]:.0f}" for axis, centres, at in along if len(centres) > 1)
        view = field.psfs[node] if field.ndim == 2 else field.psfs[node].max(1)
        views.append((place, np.sqrt(view.clip(0) / view.max())))
    across = next((len(nodes) for nodes in reversed(shown) if len(nodes) > 1), 1)
    across = 1 if field.ndim == 2 and field.grid[1] == 1 else across
    return [views[start : start + across] for start in range(0, len(views), across)]


def _write_tiff(file: BinaryIO, stored: Sequence[_Stored]) -> None:
    import tifffile

    with tifffile.TiffWriter(file, ome=False) as tiff:
        for psfs, stated in stored:
            tiff.write(psfs, photometric="minisblack", compression="zlib", metadata=dict(stated))


def _write_npz(file: BinaryIO, stored: Sequence[_Stored]) -> None:
    arrays: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    if voxel_size := stored[0][1]["voxel_size"]:
        arrays["voxel_size"] = voxel_size
    for channel, (psfs, stated) in enumerate(stored):
        own = {"psfs": psfs} | {f"centres_{axis}": at for axis, at in enumerate(stated["centres"])}
        if stated["image_shape"]:
            own["image_shape"] = [size or 0 for size in stated["image_shape"]]
        arrays |= {_key(name, channel): value for name, value in own.items()}
    np.savez_compressed(file, **arrays)


def _key(name: str, channel: int) -> str:
    return f"channel_{channel}_{name}" if channel else name


def _read_file(path: Path) -> list[_Stored]:
    with path.open("rb") as file:
        head = file.read(2)
    if head in (b"II", b"MM"):
        return _read_tiff(path)
    return _read_npz(path) if head == b"PK" and path.suffix.lower() not in (".zip", ".ozx") else []


def _read_tiff(path: Path) -> list[_Stored]:
    import tifffile

    try:
        tiff = tifffile.TiffFile(path)
    except ValueError:
        # The reader of images has better words for it.
        return []
    with tiff:
        if not tiff.pages or FORMAT not in tiff.pages.first.description:
            return []
        _require_room(sum(series.nbytes for series in tiff.series))
        pairs = zip(tiff.series, tiff.shaped_metadata or (), strict=True)
        return [(series.asarray().reshape(stated["shape"]), stated) for series, stated in pairs]


def _read_npz(path: Path) -> list[_Stored]:
    with zipfile.ZipFile(path) as archive:
        _require_room(sum(member.file_size for member in archive.infolist()))
    with np.load(path, allow_pickle=False) as arrays:
        if "psfs" not in arrays:
            raise Refusal(
                "an NPZ file must hold a field, as psfs and centres_0, centres_1; save one PSF as NPY"
            )
        shared = {"format": FORMAT, "version": VERSION}
        shared |= {name: arrays[name].tolist() for name in ("version", "voxel_size") if name in arrays}
        stored: list[_Stored] = []
        while (name := _key("psfs", len(stored))) in arrays:
            prefix = name.removesuffix("psfs")
            own = {key.removeprefix(prefix): key for key in arrays if key.startswith(prefix)}
            centres = [arrays[own[key]] for key in map("centres_{}".format, range(3)) if key in own]
            sizes = arrays[own["image_shape"]].tolist() if "image_shape" in own else None
            stated = {
                "centres": list(arrays[own["centres"]]) if "centres" in own else centres,
                "image_shape": sizes and [size or None for size in sizes],
            }
            stored.append((arrays[name], shared | stated))
    return stored


def _read_zarr(path: Path) -> list[_Stored]:
    """The array in which an output of the runner keeps a channel's field."""
    if not any((path / name).is_file() for name in ("zarr.json", ".zarray")):
        return []
    import zarr

    node = zarr.open(path, mode="r")
    is_field = isinstance(node, zarr.Array) and node.attrs.get("format") == FORMAT
    return [(np.asarray(node), dict(node.attrs))] if is_field else []


def _require_room(size: int) -> None:
    try:
        require_memory(3 * size, "holding it", "use a coarser grid or smaller PSFs")
    except ValueError as error:
        raise Refusal(str(error)) from error
