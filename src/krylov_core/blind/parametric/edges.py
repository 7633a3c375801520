"""Measure edge widths by fitting an edge spread function. No edge is sharper than the blur."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...base.arrays import Array, Mask
from ...kernels.stencils import smooth

_MOST = 160
_ROUNDS = 5
# An edge is fitted over this many of its expected widths each way, and a pixel more.
_REACH = 2.6
# What the fit leaves beyond the noise, as a share of the edge's height.
_CLEAN = 0.04
_LEAST_HEIGHT = 5.0


@dataclass(frozen=True)
class Edges:
    """Each edge's width, as a Gaussian's sigma, the angle of its normal, and its weight."""

    widths: Array
    angles: Array
    weights: Array

    def quantile(self, share: float) -> float:
        """A weighted quantile of the widths."""
        order = np.argsort(self.widths)
        running = np.cumsum(self.weights[order]) - self.weights[order] / 2
        return float(np.interp(share * self.weights.sum(), running, self.widths[order]))


def find_edges(image: Array, valid: Mask, noise: float, width: float) -> Edges:
    """The clean edges between two plateaus, given a guess at their `width`."""
    reach = round(_REACH * width + 1)
    rows, columns, angles = _steepest_pixels(image, width, reach)
    # Pixels are taken as they are, since interpolating would blur them.
    lines = np.linspace(-reach, reach, 2 * min(reach, 7) + 1), np.linspace(-1, 1, 5) * max(width, 2)
    grid: Array = np.reshape(np.meshgrid(*lines), (2, -1))
    across, along = grid
    sines, cosines = np.sin(angles)[:, np.newaxis], np.cos(angles)[:, np.newaxis]
    down = np.round(across * sines + along * cosines).astype(np.intp)
    right = np.round(across * cosines - along * sines).astype(np.intp)
    places = (rows[:, np.newaxis] + down) * image.shape[1] + columns[:, np.newaxis] + right
    across, along = down * sines + right * cosines, down * cosines - right * sines
    heights, widths, errors = _fit_edge_spread(image.take(places), across, along, width)
    misfit = np.sqrt(np.maximum(errors**2 - noise**2, 0)) / np.maximum(heights, 1e-6)
    kept = valid.take(places).all(1) & (heights > _LEAST_HEIGHT * noise) & (misfit < _CLEAN)
    kept &= widths < reach / 1.5
    weights = 1 / (1 + np.square(errors[kept] / heights[kept] / _CLEAN * 2))
    return Edges(widths[kept], angles[kept], weights)


def _steepest_pixels(image: Array, width: float, reach: int) -> tuple[Array, Array, Array]:
    """The steepest pixel of each block, for the steepest blocks: its row, its column and the angle uphill."""
    even = smooth(image, [gap for gap in (1, 2, 4) if gap == 1 or gap < width])
    margin, block = reach + round(max(width, 2)) + 1, max(reach, 6)
    tall, wide = (max(size - 2 * margin, 0) // block for size in image.shape)

    def blocks(row: int, column: int) -> Array:
        part = even[margin + row :, margin + column :][: tall * block, : wide * block]
        return part.reshape(tall, block, wide, block)

    down, right = blocks(1, 0) - blocks(-1, 0), blocks(0, 1) - blocks(0, -1)
    squares = (down**2 + right**2).swapaxes(1, 2).reshape(-1, block**2)
    best = squares.argmax(1)
    chosen = np.argsort(-squares[np.arange(len(best)), best], kind="stable")[:_MOST]
    (i, j), (y, x) = np.divmod(chosen, max(wide, 1)), np.divmod(best[chosen], block)
    return margin + i * block + y, margin + j * block + x, np.arctan2(down[i, y, j, x], right[i, y, j, x])


def _fit_edge_spread(values: Array, across: Array, along: Array, width: float) -> tuple[Array, Array, Array]:
    """Fit a + b Φ((across − c − d along − e along²) / w) by Gauss-Newton; give each b, w and residual."""
    ones, bend = np.ones_like(values), along**2
    outline, widths = np.zeros((3, len(values), 1)), np.full((len(values), 1), width)
    for _ in range(_ROUNDS):
        z = (across - outline[0] - outline[1] * along - outline[2] * bend) / widths
        step = special.ndtr(z)
        step -= step.mean(1, keepdims=True)
        heights = (step * values).sum(1, keepdims=True) / (np.square(step).sum(1, keepdims=True) + 1e-6)
        residual = values - values.mean(1, keepdims=True) - heights * step
        bump = np.exp(-0.5 * z**2) / -np.sqrt(2 * np.pi)
        slopes = np.stack([ones, step, bump, bump * along, bump * bend, bump * z], 1)
        gram = slopes @ slopes.swapaxes(1, 2) + 1e-3 * np.eye(6)
        moves = np.linalg.solve(gram, slopes @ (residual / np.maximum(heights, 1e-6))[..., np.newaxis])
        moves = np.clip(moves, -0.5, 0.5).swapaxes(0, 1)
        outline += moves[2:5] * widths
        widths = np.maximum(widths * np.exp(moves[5]), 0.2)
    return heights[:, 0], widths[:, 0], residual.std(1)
