"""Fields of PSFs, and their blur as it is defined: one convolution for each node."""

from functools import reduce

import numpy as np
from scipy import signal

import krylov_core as kc

PAD_MODES = {"reflexive": "symmetric", "periodic": "wrap", "zero": "constant"}


def defined_blur(x, field, boundary="unknown"):
    margins = [((width - 1) // 2, width // 2) for width in field.shape]
    scene = x if boundary == "unknown" else np.pad(x, margins, PAD_MODES[boundary])
    total = 0
    for node in np.ndindex(field.grid):
        ramps = [
            np.interp(np.arange(size) - before, centres, np.arange(len(centres)) == index)
            for size, (before, _), centres, index in zip(
                scene.shape, margins, field.centres, node, strict=True
            )
        ]
        total = total + signal.convolve(scene * reduce(np.multiply.outer, ramps), field.psfs[node], "valid")
    return total


def spread_nodes(grid, shape):
    return [np.linspace(0, size - 1, count) for count, size in zip(grid, shape, strict=True)]


def random_field(grid, psf_shape, shape, seed=0):
    """Unrelated PSFs at uneven places."""
    rng = np.random.default_rng(seed)
    centres = [np.sort(rng.uniform(-1, size, count)) for count, size in zip(grid, shape, strict=True)]
    return kc.psf.varying(rng.random(grid + psf_shape), centres)


def swirl(shape, grid=(3, 3), size=13):
    """Sharp in the middle, and drawn out along circles towards the corners."""

    def at(y, x):
        angle = np.degrees(np.arctan2(-y, x)) + 90
        return kc.psf.gaussian((0.7, 0.7 + 1.3 * np.hypot(y, x)), size=size, angle=angle)

    psfs = [[at(y, x) for x in np.linspace(-1, 1, grid[1])] for y in np.linspace(-1, 1, grid[0])]
    return kc.psf.varying(psfs, spread_nodes(grid, shape))
