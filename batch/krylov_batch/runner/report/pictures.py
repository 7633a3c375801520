"""Small pictures for the report, as ``data:`` addresses."""

import base64
import io

import numpy as np
import PIL.Image

import krylov_core as kc
from krylov_core.host import Array, crops_by_contrast

from ...psfs import node_views
from ..output.store import RESTORED, Store
from ..workers.tile import Tile

_PSF_SIDE = 64
_OVERVIEW_SIDE = 256


def before_and_after(store: Store, tile: Tile, side: int) -> tuple[str, str]:
    """The part of a tile with the most contrast, pixel for pixel and on one scale of brightness."""
    image, (*deep, rows, columns) = tile.part.image, tile.core
    planes = [(*plane, *((span.start + span.stop) // 2 for span in deep)) for plane in tile.planes]
    planes = planes[: image.channels]
    array = store.array(image, RESTORED, 0)
    after = np.stack([array[(*plane, rows, columns)] for plane in planes], -1)
    y, x = crops_by_contrast(after.mean(-1), None, (side, side))[0]
    window = tuple(slice(at.start + own.start, at.start + own.stop) for at, own in ((rows, y), (columns, x)))
    before = np.stack([image.read(plane, window) for plane in planes], -1)
    limits = _limits(before, after[y, x])
    return _address(before, limits), _address(after[y, x], limits)


def overview(store: Store, tile: Tile) -> str:
    """The whole restored plane that a tile lies in, from a coarse level."""
    part = tile.part
    level = next(at for at, own in enumerate(part.levels) if max(own.shape[-2:]) <= _OVERVIEW_SIDE)
    array = store.array(part.image, RESTORED, level)
    depth = tuple((span.start + span.stop) // 2 for span in tile.core[:-2])
    planes = np.stack([array[(*plane, *depth)] for plane in tile.planes[: part.image.channels]], -1)
    return _address(planes, _limits(planes))


def field_view(field: kc.psf.PsfField) -> str:
    """A field's PSFs side by side."""
    sheet = np.block([[np.pad(view, 1, constant_values=0.3) for _, view in row] for row in node_views(field)])
    step = -(-max(sheet.shape) // (2 * _OVERVIEW_SIDE))
    return _address(sheet[::step, ::step, None], (0, 1), "png")


def psf_views(psf: Array) -> list[str]:
    """The PSF's centre, with its faint parts lifted: the plane, or a volume's xy and xz sections."""
    middle = psf[tuple(slice(max(size // 2 - _PSF_SIDE, 0), size // 2 + _PSF_SIDE + 1) for size in psf.shape)]
    views = [middle] if psf.ndim == 2 else [middle[len(middle) // 2], middle[:, middle.shape[1] // 2]]
    return [_address(np.sqrt(view.clip(0) / psf.max())[..., None], (0, 1), "png") for view in views]


def _limits(*pictures: Array) -> tuple[float, float]:
    values = np.concatenate([at[np.isfinite(at)].astype(float) for at in pictures])
    low, high = np.quantile(values, [0.002, 0.998]) if values.size else (0, 1)
    return low, high if high > low else low + 1


def _address(picture: Array, limits: tuple[float, float], kind: str = "jpeg") -> str:
    low, high = limits
    grey = (
        (np.nan_to_num((picture.astype(float) - low) / (high - low)).clip(0, 1) * 255).round().astype("uint8")
    )
    shown = PIL.Image.fromarray(grey if grey.shape[-1] == 3 else grey[..., 0])
    shown.save(file := io.BytesIO(), kind, quality=90)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
