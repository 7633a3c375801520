"""A small picture of a PSF."""

import math
from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPixmap
from qtpy.QtWidgets import QHBoxLayout, QLabel, QVBoxLayout, QWidget

import krylov_core as kc
from krylov_core.host import Array, Psf

from .basics import Text, fill

_SIDE, _GAP = 72, 4
_WIDEST, _TALLEST = 168, 100
_MOST_CHANNELS = 6
# Small PSFs are drawn on a field this wide, so that a wider blur looks wider.
_FIELD = 25
# This share of the peak is drawn at a tenth of white.
_FAINTEST = 0.01


class Thumbnail(QWidget):
    """A PSF's central plane and, for a volume, its section in depth; or those of each channel, smaller."""

    def __init__(self) -> None:
        super().__init__()
        self.picture = QLabel()
        self.caption = Text()
        layout = QHBoxLayout(self)
        fill(layout, self.picture)
        self._beside = QVBoxLayout()
        fill(self._beside, self.caption)
        layout.addLayout(self._beside, 1)
        self.say("")

    def add(self, widget: QWidget) -> None:
        """Put a widget under the caption."""
        self._beside.addWidget(widget)

    def draw(self, psfs: Sequence[Psf], names: Sequence[str] = (), caption: str = "") -> None:
        """Show 2-D or 3-D PSFs, or fields of them. The caption is their size unless it is given."""
        first, deep = psfs[0], psfs[0].ndim == 3
        size = f"{' × '.join(map(str, first.shape))} {'voxels' if deep else 'pixels'}"
        how = "from above (xy) and from the side (xz)" if deep else "in the image"
        grid: Sequence[Sequence[Array]]
        if len(psfs) == 1 and isinstance(first, kc.psf.PsfField):
            grid, size = _landmarks(first), f"{math.prod(first.grid)} PSFs of {size}"
            how = "from the side, at the first, middle and last place" if deep else "across the image"
        else:
            views = [_views(psf.mean if isinstance(psf, kc.psf.PsfField) else psf) for psf in psfs]
            # One PSF's views stand side by side; those of several, in a column each.
            grid = views if len(views) == 1 else list(zip(*views[:_MOST_CHANNELS], strict=True))
        side = min(_SIDE, _WIDEST // len(grid[0]), _TALLEST // len(grid))
        sheet = QPixmap(len(grid[0]) * (side + _GAP) - _GAP, len(grid) * (side + _GAP) - _GAP)
        sheet.fill(Qt.GlobalColor.transparent)
        field = max(_FIELD, *(size for row in grid for plane in row for size in plane.shape))
        with QPainter(sheet) as painter:
            for down, row in enumerate(grid):
                for across, plane in enumerate(row):
                    painter.drawImage(
                        across * (side + _GAP), down * (side + _GAP), _image(plane, field, side)
                    )
        self.say(caption or (size if len(psfs) == 1 else ", ".join(names)))
        self.picture.setToolTip(f"The point spread function (PSF): how a single point looks, {how}.")
        self.picture.setPixmap(sheet)
        self.picture.show()

    def hold(self, text: str) -> None:
        """Keep a picture's place, so that the controls below do not move when it comes."""
        sheet = QPixmap(_SIDE, _SIDE)
        sheet.fill(QColor(128, 128, 128, 48))
        self.say(text)
        self.picture.setToolTip("")
        self.picture.setPixmap(sheet)
        self.picture.show()

    def say(self, text: str) -> None:
        """Show words in place of a picture."""
        self.caption.setText(text)
        self.picture.hide()


def _views(psf: Array) -> list[Array]:
    core = _core(psf)
    return [core[len(core) // 2], core[:, core.shape[1] // 2]] if psf.ndim == 3 else [core]


def _landmarks(field: kc.psf.PsfField) -> list[list[Array]]:
    """Rows of views at the ends and the middle of a field: of a volume, one row along its diagonal."""
    places = [(at[0], (at[0] + at[-1]) / 2, at[-1]) for at in field.centres]
    if field.ndim == 3:
        return [[_views(field.at(*place))[1] for place in zip(*places, strict=True)]]
    return [[_core(field.at(y, x)) for x in dict.fromkeys(places[1])] for y in dict.fromkeys(places[0])]


def _core(psf: Array) -> Array:
    """The middle of a PSF, as far out as it is visible. A microscope's faint cone is many times as wide."""
    visible = np.argwhere(psf >= _FAINTEST * np.nanmax(psf))
    middle = np.array(psf.shape) // 2
    reach = np.abs(visible - middle).max(initial=_FIELD // 2)
    return psf[tuple(slice(max(at - reach, 0), at + reach + 1) for at in middle)]


def _image(plane: Array, field: int, side: int) -> QImage:
    before = [field // 2 - size // 2 for size in plane.shape]
    margins = [(start, field - size - start) for start, size in zip(before, plane.shape, strict=True)]
    # The square root brings out the faint skirts.
    values = np.sqrt(np.pad(np.maximum(np.nan_to_num(plane), 0), margins), dtype=np.float32)
    grey = (values * (255 / (values.max() or 1))).astype(np.uint8).tobytes()
    modes = Qt.TransformationMode
    mode = modes.SmoothTransformation if field > side else modes.FastTransformation
    image = QImage(grey, field, field, field, QImage.Format.Format_Grayscale8)
    return image.copy().scaled(side, side, transformMode=mode)
