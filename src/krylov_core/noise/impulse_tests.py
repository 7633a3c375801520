"""Whether an image is peppered with impulses, and of which kind.

Impulses fall anywhere, one at a time. Stars, edges, and black or saturated regions do not.
"""

import numpy as np

from ..base.arrays import Array, Mask
from ..model.noise import equals
from ..pixels.levels import WHITE
from .blocks import neighbours, quantum, ring, ring_range
from .hot_pixels import peak_sharpness

# Grey levels between a pixel and its neighbours for it to count as evidence.
_FAR = 40.0
_ENOUGH_HITS = 10
_STRUCK_BLOCKS = 0.4
# The share of pixels that are far from every neighbour. Pure Gaussian noise reaches 0.05.
_LONELY = 0.08
_FEWEST_PIXELS = 1000


def salt_and_pepper(blocks: Array) -> tuple[float | None, float | None, float]:
    """The values of salt and of pepper, where there is any, and the fraction of pixels that hold them."""
    centre = neighbours(blocks, 0, 0)
    deviation = centre - (neighbours(blocks, 0, -1) + neighbours(blocks, 0, 1)) / 2
    known = np.isfinite(deviation)
    if np.count_nonzero(known) < _ENOUGH_HITS:
        return None, None, 0.0
    values, deviation = centre[known], deviation[known]
    lowest, highest = np.quantile(deviation, [0.02, 0.98])
    candidates = _commonest(values[deviation >= highest]), _commonest(values[deviation <= lowest])
    if candidates[0] <= candidates[1]:
        candidates = float(values.max()), float(values.min())
    sound = np.where(equals(blocks, candidates[0]) | equals(blocks, candidates[1]), np.nan, blocks)
    evidence = [_strikes(blocks, sound, value) for value in candidates]
    if max(hits for hits, _ in evidence) < _ENOUGH_HITS:
        return None, None, 0.0
    salt, pepper = (
        value if hits > 1 else None for value, (hits, _) in zip(candidates, evidence, strict=True)
    )
    # An image that is dark throughout shows little of its pepper, which is then as common as its salt.
    rates = [
        rate if hits >= _ENOUGH_HITS else max(r for _, r in evidence) for hits, rate in evidence if hits > 1
    ]
    return salt, pepper, min(sum(rates), 0.98)


def _commonest(values: Array) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def _strikes(blocks: Array, sound: Array, value: float) -> tuple[int, float]:
    """How many, and what fraction, of the pixels between two that are far from `value` hold it."""
    distance = np.minimum(*(np.abs(neighbours(sound, 0, side) - value) for side in (-1, 1)))
    # Far is relative, because salt can be so bright that all else spans a few grey levels.
    least = max(_FAR / WHITE * np.nanmax(distance, initial=0), 4 * quantum(sound))
    centre, between = neighbours(blocks, 0, 0), distance > least
    struck = between & equals(centre, value)
    hits = np.count_nonzero(struck)
    if not hits:
        return 0, 0.0
    rate = hits / np.count_nonzero(between)
    # On a black background with random impulses, it is the other pixels that are noise.
    steps = np.abs(neighbours(sound, 0, -1) - neighbours(sound, 0, 1))
    if np.median(steps[struck] / distance[struck]) > 0.4:
        return 0, 0.0
    # The tail of some other noise has values close to this one too, and a line goes on in the next row.
    near_misses = np.count_nonzero(between & ~struck & (np.abs(centre - value) < distance / 3))
    continued = np.mean([equals(neighbours(blocks, side, 0)[struck], value) for side in (-1, 1)])
    return (int(hits), float(rate)) if hits > 2 * near_misses and continued < rate + 0.25 else (0, 0.0)


def spikes(blocks: Array, psf: Array) -> Mask:
    """The pixels inside the rims that are far from all their neighbours but, at most, one."""
    (low, high), centre = ring_range(blocks, skipped=1), neighbours(blocks, 0, 0)
    spread = np.nan_to_num(high - low, nan=np.inf)
    flat = spread.reshape(len(blocks), -1)
    # Impulses widen most spreads, so the noise beneath them shows only in the narrowest.
    rank = int(0.15 * flat.shape[1])
    noise = np.partition(flat, rank)[:, rank, None, None]
    sharpness = np.clip(2 * peak_sharpness(psf, skipped=1), 2, 4)
    least = np.clip(5 * quantum(blocks), _FAR / 2, 200)
    return np.maximum(centre - high, low - centre) > np.maximum(sharpness * spread, least + 4.5 * noise)


def has_random_impulses(blocks: Array, found: Mask) -> bool:
    """Whether spikes were `found` all over or, where they hide each other, lonely pixels abound."""
    if found.sum() >= 3 and found.any((1, 2)).mean() >= _STRUCK_BLOCKS:
        return True
    known = blocks[np.isfinite(blocks)]
    if known.size < _FEWEST_PIXELS:
        return False
    nearest = np.fmin.reduce(np.abs(ring(blocks) - neighbours(blocks, 0, 0)))
    lonely = nearest > max(0.1 * np.ptp(known), 3 * quantum(blocks))
    return bool(known.size > 0.7 * blocks.size and np.median(lonely.mean((1, 2))) > _LONELY)
