"""A blur made circular on a padded grid, where the linear step of split Bregman is diagonal."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array, Shape
from ..operators.blur import Blur
from .buffers import aligned_zeros
from .data_step import middle
from .gram import Gram
from .linear_step import LinearStep, fast_grid

# A volume's framelet wraps around, and must not join opposite faces.
_GAP = 2


def padded_shape(shape: Shape, psf_shape: Shape) -> Shape:
    """`shape` with an unknown margin."""
    sides = zip(shape, psf_shape, strict=True)
    if len(shape) == 2:
        # Until the solve has converged, a wide PSF couples opposite edges unless a gap parts their margins.
        return tuple(size + width - 1 + min(max(4 * (width - 11), 0), 56) for size, width in sides)
    # A volume's PSF is often as large as the volume, and full margins would need eight times the memory.
    # Beyond a limit opposite faces share theirs: only the PSF's faint tails reach that far. Across, that
    # is where tiles agree with the whole in benchmarks/batch.py, which takes more the nearer the faces are;
    # in depth, more gains under 0.05 dB.
    depth, *across = shape
    lateral = (min(max(size // 2, 28), 80, max(576 - size, 64)) for size in across)
    limits = min(max(depth // 4, 16), 64), *lateral
    return tuple(
        size + min(width - 1 + _GAP, most) for (size, width), most in zip(sides, limits, strict=True)
    )


class PaddedBlur:
    """C, on a `grid` that holds the image's `frame`, and within it the `reach` that blurs into the frame.

    With `colours`, each of the three has a first axis of that length, whose planes are blurred alike.
    A subclass may give another kernel than the PSF to be `solved` by FFT.

    Subclasses are the linear steps of other operators. There z = Cu lies on a grid of its own, which holds
    the data in `data_frame`. `psf` is a blur that passes each frequency as they do, and `density` is how
    much they pass of the best, by which the step divides the weight of the data.
    """

    coupling_share = density = 1.0
    # Whether the data are an image, whose neighbours are alike.
    has_pixels = True

    def __init__(self, blur: Blur, dtype: DTypeLike, colours: int = 0, solved: Array | None = None) -> None:
        shape, leading = blur.range_shape, (colours,) * bool(colours)
        extended = tuple(size + _GAP * (len(shape) == 3) for size in blur.extended_shape)
        grid = fast_grid(padded_shape(shape, blur.psf.shape) if blur.boundary == "unknown" else extended)
        self._linear_step = LinearStep(blur.psf if solved is None else solved, grid, dtype)
        self._lay_out(blur, dtype, leading + grid, middle(leading + grid, leading + shape))

    def _lay_out(self, blur: Blur, dtype: DTypeLike, grid: Shape, frame: tuple[slice, ...]) -> None:
        self._blur, self.psf, self.dtype = blur, blur.psf, np.dtype(dtype)
        self.known_margin, self.periodic = blur.boundary != "unknown", blur.boundary == "periodic"
        self.grid, self.frame, self.data_frame = grid, frame, frame
        margins = ((0, 0),) * (len(grid) - blur.psf.ndim) + blur.margins
        self.reach = tuple(
            slice(max(part.start - before, 0), part.stop + after)
            for part, (before, after) in zip(frame, margins, strict=True)
        )
        if self.known_margin:
            self._copies = blur.fold(np.ones(blur.extended_shape, dtype))

    @property
    def unknowns(self) -> tuple[slice, ...]:
        """What is solved for in each colour. A known margin is a copy of the image, or nothing."""
        return (self.frame if self.known_margin else self.reach)[-self.psf.ndim :]

    def zeros(self) -> Array:
        return aligned_zeros(self.grid, self.dtype)

    def framed(self, data: Array) -> Array:
        """A grid like that of z, which holds `data` and zeros around them."""
        grid = self.zeros()
        grid[self.frame] = data
        return grid

    def continued(self, image: Array, mode: Any = None) -> Array:
        """A grid that holds `image`, and a margin by that `mode` of `np.pad`: by default a first guess.

        A periodic image goes on as it must.
        """
        mode = "wrap" if self.periodic else mode
        pads = [(part.start, whole - part.stop) for part, whole in zip(self.frame, self.grid, strict=True)]
        grid = self.zeros()
        grid[...] = np.pad(image, pads, mode or ("constant" if self._blur.boundary == "zero" else "edge"))
        return grid

    def surrounded(self, grid: Array, width: int) -> Array:
        """The `reach` of a plane, and `width` more pixels on each side."""
        pads = np.array([(0, 0)] * (grid.ndim - 2) + [(width, width)] * 2)
        if not self.periodic:
            return np.pad(grid[self.reach], pads, "symmetric")
        pads[-2:] += self._blur.margins
        return np.pad(grid[self.frame], pads, "wrap")

    def as_image(self, data: Array) -> Array:
        """An image of the frame's shape that resembles the scene behind `data`."""
        return data

    def on_grid(self, z: Array, u: Array) -> Array:
        """The blurred iterate, on the grid of u."""
        return z

    def begin(self, u: Array) -> Array:
        """Note the first iterate, and give the first z."""
        z = self.zeros()
        z[...] = u
        return z

    def apply(self, u: Array) -> Array:
        """Cu."""
        z = self.zeros()
        self.solve(z, u.copy(), 0.0, Gram())
        return z

    def inverse(self, z: Array, ratio: float) -> Array:
        """The Tikhonov inverse: the u that minimizes ``ratio ‖Cu − z‖² + ‖u‖²``. z is overwritten."""
        u = self.zeros()
        self.solve(z, u, ratio, Gram())
        return u

    def local_psfs(self) -> tuple[Iterable[Array], Array | None]:
        """The PSFs of a plane's regions and, if there are several, a plane of indices into them."""
        return [self.psf], None

    def solve(self, z: Array, v: Array, ratio: float, gram: Gram) -> None:
        """Overwrite v with the u of `LinearStep`'s equation, and z with Cu."""
        for blurred, sharp in zip(self._planes(z), self._planes(v), strict=True):
            self._linear_step(blurred, sharp, ratio, gram)

    def project(self, t: Array, floor: Array | float, out: Array) -> None:
        """The nearest grid to t that obeys the boundary condition and stays at or above `floor`."""
        np.maximum(t, floor, out=out)
        if self.known_margin:
            blur, floors = self._blur, self._planes(np.broadcast_to(floor, self.grid)[self.frame])
            for given, least, nearest in zip(
                self._planes(t[self.reach]), floors, self._planes(out[self.reach]), strict=True
            ):
                nearest[...] = blur.extend(np.maximum(blur.fold(given) / self._copies, least))

    def _planes(self, grid: Array) -> Array:
        return grid if grid.ndim > self.psf.ndim else grid[np.newaxis]
