"""The outliers' part of the noise model: how many pixels hold salt, pepper or a random value.

An impulse takes no notice of its neighbours. So it strikes as often where they all lie far from one end
of the range, and there it is plain to see. Strokes, stars and black or white regions are never so alone.
Of the room between the neighbours and that end, salt fills the very end and random values fill all evenly.
The tail of any other noise, such as a photomultiplier's pulses, thins out towards the end, and is light.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtri

from ..base.arrays import Array
from ..filters.directional import dwmf
from ..model.noise import equals
from .blocks import filled, neighbours, quantum, ring

# Fewer strikes than this may be chance, and rarer ones are left to the search for hot pixels.
_FEWEST, _RAREST = 10, 1e-3
# The least room, as a share of the most, and in steps of the data.
_ROOM, _STEPS = 0.3, 4
# The last quarter of the room holds as many random values as the one before. A tail holds under half.
_QUARTER, _EVEN = 0.25, 0.6
_FLANK = 0.03
# The pixels that a cell needs, its polynomial's highest degree, and the share of cells that count as flat.
_CELL, _DEGREE, _ROUNDS, _FLAT = 15, 4, 10, 0.03


def salt_and_pepper(blocks: Array) -> tuple[float | None, float | None, float]:
    """The values of salt and of pepper, where there is any, and the fraction of pixels that hold them."""
    centre = neighbours(blocks, 0, 0)
    deviation = np.nan_to_num(2 * centre - neighbours(blocks, 0, -1) - neighbours(blocks, 0, 1))
    salt, pepper = (_commonest(centre[sign * deviation >= (sign * deviation).max() / 2]) for sign in (1, -1))
    sound = np.where(equals(blocks, salt) | equals(blocks, pepper), np.nan, blocks)
    spread, step = ring(np.fmax, sound) - ring(np.fmin, sound), quantum(sound)
    salty = _rate_of(blocks, salt, spread, step)
    peppery = _rate_of(-blocks, -pepper, spread, step)
    # A dark image shows little of its pepper, which is then about as common as its salt.
    if not peppery and pepper == np.nanmin(blocks) and 2 * equals(blocks, pepper).mean() > salty:
        peppery = salty
    return salt if salty else None, pepper if peppery else None, min(salty + peppery, 0.98)


def _commonest(values: Array) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def _rate_of(blocks: Array, value: float, spread: Array, step: float) -> float:
    """The fraction of pixels that hold the high `value` by accident, or 0."""
    room, place = _room(blocks, value)
    least = max(_ROOM * np.nanmax(room, initial=0), _STEPS * step)
    struck = equals(neighbours(blocks, 0, 0), value)
    witnesses = room > np.maximum(least, 2 * spread)
    hits, near = np.sum(witnesses & struck), np.sum(witnesses & ~struck & (place > 1 - _QUARTER))
    rate = hits / max(witnesses.sum(), 1)
    # Print has a few lone dots, but far more strokes.
    between = value - np.maximum(neighbours(blocks, 0, -1), neighbours(blocks, 0, 1)) > least
    strokes = np.sum(between & struck) / max(between.sum(), 1)
    # And its dots crowd into fewer blocks than chance would strike.
    reached = np.sum(1 - (1 - rate) ** witnesses.sum((1, 2)))
    scattered = np.sum((witnesses & struck).any((1, 2))) > _EVEN * reached
    enough = hits >= max(_FEWEST, 2 * near) and rate > max(_RAREST / 2, _QUARTER * strokes)
    return float(rate * enough * scattered)


def _room(blocks: Array, end: float) -> tuple[Array, Array]:
    """How far each pixel's highest neighbour lies below `end`, and what share of that way the pixel goes."""
    highest = ring(np.fmax, blocks)
    room = end - highest
    return room, (neighbours(blocks, 0, 0) - highest) / np.where(room > 0, room, np.nan)


def random_rate(blocks: Array) -> float:
    """The fraction of pixels whose values are spread evenly over the range, or 0."""
    span, step = np.nanmax(blocks) - np.nanmin(blocks), quantum(blocks)
    sides = sum(neighbours(blocks, *side) for side in ((0, 1), (1, 0), (0, -1), (-1, 0)))
    flanks = np.nan_to_num(2 * sides - ring(np.add, blocks)) / 4
    last = before = exposure = 0.0
    for sign in (1, -1):
        room, place = _room(sign * blocks, np.nanmax(sign * blocks))
        # Clipping piles a tail up at the very end.
        witnesses = (room > max(_ROOM * span, _STEPS * step / _QUARTER)) & (place < 1)
        # A star or a stroke raises a pixel's sides above its corners.
        witnesses &= sign * flanks < _FLANK * room
        last += np.sum(witnesses & (place > 1 - _QUARTER))
        before += np.sum(witnesses & (place > 1 - 2 * _QUARTER) & (place <= 1 - _QUARTER))
        exposure += _QUARTER * room[witnesses].sum()
    rate = last * span / (exposure or 1)
    return float(min(rate, 0.6) * (last >= max(_FEWEST, _EVEN * before)) * (rate > _RAREST))


def level_between_outliers(blocks: Array, rate: float) -> float:
    """The standard deviation of the noise where too many pixels are NaN, or random, to leave a spectrum.

    A polynomial is fitted to each cell of the `blocks`, by expectation–maximization over a Gaussian and
    a uniform error. The flatter cells' residuals give the noise.
    """
    known = np.isfinite(blocks)
    sound = known & ~dwmf(filled(blocks))[1] if rate else known
    # A quarter of a block is flatter than the whole, but must keep enough pixels.
    shape = tuple(size // (1 + (sound.sum() > 4 * _CELL * len(blocks))) for size in blocks.shape[1:])
    values, known, sound = (
        each[:, : shape[0], : shape[1]].reshape(len(blocks), -1)
        for each in (np.nan_to_num(blocks).astype(float), known, sound)
    )
    # A polynomial has about half its degree squared terms, and each needs a few pixels.
    basis = _polynomials(shape, min(int(np.sqrt(0.8 * (1 - rate) * known.sum(1).mean())) - 1, _DEGREE))
    terms = basis.shape[1]
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    for _ in range(1 + _ROUNDS * bool(rate)):
        gram = (sound @ products).reshape(-1, terms, terms) + 1e-9 * np.eye(terms)
        fit = np.linalg.solve(gram, ((sound * values) @ basis)[..., None])[..., 0] @ basis.T
        distances = np.abs(values - fit)
        freedom = np.maximum(sound.sum(1) - terms, 1)
        # From the mean distance, which the impulses that are still trusted move less.
        variance = np.pi / 2 * np.sum(sound * distances, 1) ** 2 / (freedom + terms) / freedom + 1e-9
        sigmas = np.sqrt(variance)[:, None]
        density = (1 - rate) * np.exp(-np.square(distances / sigmas) / 2) / (sigmas * np.sqrt(2 * np.pi))
        sound = known & (density * np.ptp(values) >= rate)
    # Each over what chance leaves in that share of the cells.
    levels = variance * freedom / chdtri(freedom, 1 - _FLAT)
    return float(np.quantile(levels[2 * freedom >= np.median(freedom)], _FLAT) ** 0.5)


def _polynomials(shape: tuple[int, ...], degree: int) -> Array:
    """Legendre's products up to that total degree, in columns."""
    degree = max(degree, 0)
    down, across = (legvander(np.linspace(-1, 1, size), degree) for size in shape)
    orders = np.add.outer(range(degree + 1), range(degree + 1))
    return np.kron(down, across)[:, orders.ravel() <= degree]
