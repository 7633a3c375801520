"""A small picture of a PSF."""

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QHBoxLayout, QLabel, QVBoxLayout, QWidget

from krylov_core.host import Array

from .basics import Text, fill

_SIDE = 72
# Small PSFs are drawn on a field this wide, so that a wider blur looks wider.
_FIELD = 25


class Thumbnail(QWidget):
    """The PSF's central plane and, for a volume, its section in depth, beside a caption."""

    def __init__(self) -> None:
        super().__init__()
        self.views = (QLabel(), QLabel())
        self.caption = Text()
        layout = QHBoxLayout(self)
        fill(layout, *self.views)
        self._beside = QVBoxLayout()
        fill(self._beside, self.caption)
        layout.addLayout(self._beside, 1)
        for view, name in zip(self.views, ("from above (xy)", "from the side (xz)"), strict=True):
            view.setFixedSize(_SIDE, _SIDE)
            view.setToolTip(f"The point spread function (PSF): how a single point looks, {name}.")
        self.say("")

    def add(self, widget: QWidget) -> None:
        """Put a widget under the caption."""
        self._beside.addWidget(widget)

    def draw(self, psf: Array) -> None:
        """Show a 2-D or 3-D PSF."""
        planes = [psf] if psf.ndim == 2 else [psf[len(psf) // 2], psf[:, psf.shape[1] // 2]]
        self.say(f"{' × '.join(map(str, psf.shape))} {'pixels' if psf.ndim == 2 else 'voxels'}")
        for view, plane in zip(self.views, planes, strict=False):
            view.setPixmap(_pixmap(plane))
            view.show()

    def say(self, text: str) -> None:
        """Show words in place of a picture."""
        self.caption.setText(text)
        for view in self.views:
            view.hide()


def _pixmap(plane: Array) -> QPixmap:
    side = max(*plane.shape, _FIELD)
    before = [side // 2 - size // 2 for size in plane.shape]
    margins = [(start, side - size - start) for start, size in zip(before, plane.shape, strict=True)]
    # The square root brings out the faint skirts.
    values = np.sqrt(np.pad(np.maximum(np.nan_to_num(plane), 0), margins), dtype=np.float32)
    grey = (values * (255 / (values.max() or 1))).astype(np.uint8).tobytes()
    image = QImage(grey, side, side, side, QImage.Format.Format_Grayscale8)
    mode = (
        Qt.TransformationMode.SmoothTransformation
        if side > _SIDE
        else Qt.TransformationMode.FastTransformation
    )
    return QPixmap.fromImage(image.copy().scaled(_SIDE, _SIDE, transformMode=mode))
