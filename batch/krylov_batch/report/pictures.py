"""Small pictures for the report, as ``data:`` addresses."""

import base64
import io
from collections.abc import Sequence

import numpy as np
import PIL.Image

import krylov_core as kc
from krylov_core.host import Array, Psf

from ..psfs import node_views

_PSF_REACH, _SHEET_SIDE = 48, 512
# The residual, in standard deviations, that is shown in full colour.
RESIDUAL_RANGE = 4


def limits(*pictures: Array) -> list[tuple[float, float]]:
    """For each channel, along the first axis, the black and the white that suit all the pictures."""
    found = []
    for each in zip(*pictures, strict=True):
        values = np.concatenate([at[np.isfinite(at)].astype(float) for at in each])
        low, high = np.quantile(values, [0.002, 0.998]) if values.size else (0, 1)
        found.append((float(low), float(high if high > low else low + 1)))
    return found


def composite(channels: Array, ranges: Sequence[tuple[float, float]], colours: Sequence[str]) -> str:
    """The channels added up in their colours, which are RRGGBB."""
    low, high = np.transpose(ranges)[..., None, None]
    light = np.nan_to_num((channels - low) / (high - low)).clip(0, 1)
    return _address(np.tensordot(light, [[*bytes.fromhex(colour)] for colour in colours], (0, 0)), "jpeg")


def signed(residual: Array) -> str:
    """Of each pixel's channels, the one that fits worst: red where the data are brighter, and else blue."""
    worst = np.take_along_axis(residual, np.abs(residual).argmax(0)[None], 0)[0] / RESIDUAL_RANGE
    ramp = np.transpose([(33, 102, 172), (247, 247, 247), (178, 24, 43)])
    return _address(np.stack([np.interp(worst, (-1, 0, 1), each) for each in ramp], -1), "jpeg")


def psf_views(psf: Psf) -> dict[str, str]:
    """The square root of the PSF, by caption: its plane, a volume's two sections, or a field's PSFs."""
    if isinstance(psf, kc.psf.PsfField):
        sheet = np.block([[np.pad(at, 1, constant_values=0.3) for _, at in row] for row in node_views(psf)])
        step = -(-max(sheet.shape) // _SHEET_SIDE)
        return {
            f"PSF at {' × '.join(map(str, psf.grid))} places": _address(255 * sheet[::step, ::step], "png")
        }
    core = psf[tuple(slice(max(size // 2 - _PSF_REACH, 0), size // 2 + _PSF_REACH + 1) for size in psf.shape)]
    views = {"PSF": core}
    if psf.ndim == 3:
        views = {"PSF, xy": core[len(core) // 2], "PSF, xz": core[:, core.shape[1] // 2]}
    return {name: _address(255 * np.sqrt(at.clip(0) / psf.max()), "png") for name, at in views.items()}


def _address(picture: Array, kind: str) -> str:
    shown = PIL.Image.fromarray(picture.clip(0, 255).round().astype("uint8"))
    shown.save(file := io.BytesIO(), kind, quality=90, subsampling=0)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
