"""Flaws of the recording that deconvolution would amplify: finding them, and mending a plane's data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Array, Mask, Shape
from ..measure.lamp import Lamp, lamp_window, measure_lamp
from ..measure.registration import row_shift, shifted
from ..model.channel import ChannelModel
from ..model.flags import Flag
from ..operators.psf_field import Psf, PsfField
from ..pixels.missing import fill_missing

# The planes, and the rows and columns of each, in which rows are compared.
_PLANES, _ROWS, _COLUMNS = 4, 256, 512


@dataclass(frozen=True)
class Piece:
    """What a tile cannot tell from its own pixels: where it begins, and the lamp of its whole volume."""

    origin: Shape = (0, 0)
    lamp: Lamp | None = None


def with_gaps(data: Array, valid: Mask | None) -> Array:
    return data if valid is None else np.where(valid, data, np.nan)


def flaws_are_open(options: Any) -> bool:
    """Only `auto` mends them. Settings that hold mu, as those of every result do, have said what to mend."""
    return hasattr(options, "row_shift") and options.mu is None


def find_flaws(data: Array, valid: Mask | None, model: ChannelModel) -> tuple[Any, list[Flag]]:
    """The options with what is to be mended, and the warnings."""
    options: Any = model.options
    found: dict[str, Any] = {"flicker": False, "bleaching": False, "row_shift": 0.0}
    flags = []
    is_raw = model.colours == 1 and model.levels is not None and model.levels.encoding == "linear"
    if is_raw and options.row_shift is None and (shift := _rows_apart(data, valid)):
        found["row_shift"] = shift
        text = f"alternate rows were {abs(shift):g} pixels out of step, as in a bidirectional scan"
        flags.append(Flag("rows-out-of-step", f"{text}, and are moved back; --row-shift 0 leaves them"))
    if is_raw and model.psf.ndim == 3 and None in (options.flicker, options.bleaching):
        lamp = _lamp(data, valid, model.psf, options.flicker is not False, options.bleaching is not False)
        found |= {"flicker": lamp.flicker > 0, "bleaching": lamp.bleached}
        flags += _lamp_flags(lamp)
    return replace(options, **{key: at for key, at in found.items() if getattr(options, key) is None}), flags


def _lamp_flags(lamp: Lamp) -> list[Flag]:
    flags = []
    if lamp.flicker:
        text = f"the lamp flickered by {lamp.flicker:.1%} from plane to plane, which is evened out"
        flags.append(Flag("lamp-flicker", f"{text}; --flicker false leaves it"))
    if lamp.fall:
        done = (
            "so all planes are brought to the first one's; --bleaching false leaves them"
            if lamp.bleached
            else "and is left so, since absorption or the specimen itself could do the same"
        )
        text = f"the brightness falls by {lamp.fall:.0%} through the stack, as from bleaching, {done}"
        flags.append(Flag("bleaching", text))
    return flags


def _rows_apart(data: Array, valid: Mask | None) -> float:
    *planes, rows, columns = data.shape
    top, left = max(rows - _ROWS, 0) // 4 * 2, max(columns - _COLUMNS, 0) // 2
    steps = (slice(None, None, -(-size // _PLANES)) for size in planes)
    crop = (*steps, slice(top, top + _ROWS), slice(left, left + _COLUMNS))
    part = data[crop].astype(float)
    if valid is not None and not valid[crop].all():
        part = fill_missing(part, valid[crop]) if valid[crop].any() else np.zeros_like(part)
    return row_shift((part - part.min()) / (np.ptp(part) or 1))


def _lamp(data: Array, valid: Mask | None, psf: Psf, flicker: bool, bleaching: bool) -> Lamp:
    window = (slice(None), *lamp_window(data.shape))
    planes = with_gaps(data[window], None if valid is None else valid[window])
    return measure_lamp(planes, psf.mean if isinstance(psf, PsfField) else psf, flicker, bleaching)


def lamp_of(data: Array, valid: Mask | None, psf: Psf, options: Any) -> Lamp | None:
    """Each volume has a lamp of its own, so the settings say only what to measure."""
    wanted = [bool(getattr(options, name, False)) for name in ("flicker", "bleaching")]
    return _lamp(data, valid, psf, *wanted) if psf.ndim == 3 and any(wanted) else None


def rows_in_step(data: Array, valid: Mask | None, shift: float, first: int) -> tuple[Array, Mask | None]:
    """With the odd rows moved back by `shift`. The data begin at the row `first` of their image."""
    odd: Any = (..., slice(1 - first % 2, None, 2), slice(None))
    data[odd] = np.clip(shifted(data[odd], [-shift]), data.min(), data.max())
    if valid is not None:
        valid[odd] = shifted(valid[odd].astype(np.float32), [-shift]) > 0.5
    return data, valid
