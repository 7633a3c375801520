"""Wiener filtering of groups of similar patches, after Dabov, Foi, Katkovnik and Egiazarian (2007).

A patch is eight packs. A group's transform is the DCT within each patch and Haar's across them.
"""

import math

import numpy as np

from ..base.arrays import Array
from ..base.jit import inlined, kernel
from .simd import LANES, Pack, larger, load, store, transpose

SIDE = LANES
AREA = SIDE * SIDE
GROUP = 16
# Similar patches are sought this far each way.
REACH = 8

_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (math.cos(math.pi * k / 16) / 2 for k in range(1, 8))
_ROOT_HALF = 0.5**0.5

Packs = tuple[Pack, ...]


@inlined
def _odd(a: Pack, b: Pack, c: Pack, d: Pack) -> Packs:
    """The odd half of the DCT, which is its own transpose."""
    return (
        _C1 * a + _C3 * b + _C5 * c + _C7 * d,
        _C3 * a - _C7 * b - _C1 * c - _C5 * d,
        _C5 * a - _C1 * b + _C7 * c + _C3 * d,
        _C7 * a - _C5 * b + _C3 * c - _C1 * d,
    )


@inlined
def _dct(x: Packs) -> Packs:
    a, b, c, d = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    odd = _odd(x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4])
    outer, inner, e, f = a + d, b + c, a - d, b - c
    even = _C4 * (outer + inner), _C2 * e + _C6 * f, _C4 * (outer - inner), _C6 * e - _C2 * f
    return even[0], odd[0], even[1], odd[1], even[2], odd[2], even[3], odd[3]


@inlined
def _inverse_dct(x: Packs) -> Packs:
    outer, inner = _C4 * (x[0] + x[4]), _C4 * (x[0] - x[4])
    e, f = _C2 * x[2] + _C6 * x[6], _C6 * x[2] - _C2 * x[6]
    a, b, c, d = outer + e, inner + f, inner - f, outer - e
    odd = _odd(x[1], x[3], x[5], x[7])
    return a + odd[0], b + odd[1], c + odd[2], d + odd[3], d - odd[3], c - odd[2], b - odd[1], a - odd[0]


@inlined
def _patch(array: Array, at: int, stride: int) -> Packs:
    return (
        load(array, at),
        load(array, at + stride),
        load(array, at + 2 * stride),
        load(array, at + 3 * stride),
        load(array, at + 4 * stride),
        load(array, at + 5 * stride),
        load(array, at + 6 * stride),
        load(array, at + 7 * stride),
    )


@kernel
def _haar(group: Array, inverse: bool) -> None:
    """In place. Each butterfly is its own inverse, so only the order of the levels differs."""
    gap = GROUP * AREA // 2 if inverse else AREA
    while AREA <= gap < GROUP * AREA:
        for first in range(0, GROUP * AREA, 2 * gap):
            for row in range(SIDE):
                at = first + row * LANES
                a, b = _ROOT_HALF * load(group, at), _ROOT_HALF * load(group, at + gap)
                store(group, at, a + b)
                store(group, at + gap, a - b)
        gap = gap // 2 if inverse else 2 * gap


@kernel
def _analyse(image: Array, members: Array, group: Array) -> None:
    for index in range(GROUP):
        rows = _dct(transpose(_dct(_patch(image, members[index], image.shape[1]))))
        for row in range(SIDE):
            store(group, index * AREA + row * LANES, rows[row])
    _haar(group, False)


@kernel
def match(guide: Array, places: Array, groups: Array) -> None:
    """For the patch at each flat offset in `places`, the offsets of the most similar, itself first.

    The guide needs a margin of `REACH` around every such patch. It is smooth, so every other pixel is
    compared. See `plain.match`.
    """
    width, span, flat = guide.shape[1], 2 * REACH, guide.reshape(-1)
    distances, best = np.empty(span * span, guide.dtype), np.empty(GROUP, guide.dtype)
    for index in range(len(places)):
        place, members = places[index], groups[index]
        corner = place - REACH * width - REACH
        for line in range(0, span, 2):
            a = b = c = d = 0 * load(guide, place)
            for row in range(SIDE):
                for column in range(SIDE // 2):
                    offset = row * width + 2 * column + (row & 1)
                    own, at = flat[np.uintp(place + offset)], corner + line * width + offset
                    p, q = load(guide, at) - own, load(guide, at + LANES) - own
                    r, s = load(guide, at + width) - own, load(guide, at + width + LANES) - own
                    a, b, c, d = a + p * p, b + q * q, c + r * r, d + s * s
            store(distances, line * span, a)
            store(distances, line * span + LANES, b)
            store(distances, line * span + span, c)
            store(distances, line * span + span + LANES, d)
        distances[REACH * span + REACH] = -1
        for slot in range(GROUP):
            best[slot], members[slot] = np.inf, place
        # From the middle outwards: the likeliest come first, so few must be moved down the list.
        for turn in range(span):
            line = REACH + (turn // 2 if turn % 2 == 0 else -1 - turn // 2)
            for column in range(span):
                distance = distances[np.uintp(line * span + column)]
                if distance < best[GROUP - 1]:
                    slot = GROUP - 1
                    while slot and distance < best[slot - 1]:
                        best[slot], members[slot] = best[slot - 1], members[slot - 1]
                        slot -= 1
                    best[slot], members[slot] = distance, corner + line * width + column


@kernel
def filter_groups(
    noisy: Array,
    pilot: Array,
    groups: Array,
    variances: Array,
    spectrum: Array,
    window: Array,
    evident: float,
    sums: Array,
    weights: Array,
) -> None:
    """Add each group's filtered patches to `sums`, and their weights to `weights`.

    A coefficient's noise has the group's entry of `variances` times its own of `spectrum`, whose axes are the
    group's, the frequency across and that down. Its signal is the pilot's, and whatever of its own square
    exceeds `evident` times the noise. Groups that keep less noise weigh more. See `plain.filter_groups`.
    """
    width, real = noisy.shape[1], noisy.dtype.type
    values, expected = np.empty(GROUP * AREA, noisy.dtype), np.empty(GROUP * AREA, noisy.dtype)
    lanes = np.empty(LANES, noisy.dtype)
    for index in range(len(groups)):
        members, variance = groups[index], variances[index]
        _analyse(noisy, members, values)
        _analyse(pilot, members, expected)
        # The group's mean is not drawn towards zero.
        expected[0] = 1e15
        kept = 0 * load(spectrum, 0)
        for pack in range(GROUP * SIDE):
            at = pack * LANES
            signal, noise = load(expected, at), load(spectrum, at)
            value, own = load(values, at), variance * noise
            power = signal * signal + larger(value * value - evident * own, 0)
            gain = power / (power + own)
            kept = kept + gain * gain * noise
            store(values, at, gain * value)
        store(lanes, 0, kept)
        total = real(0)
        for lane in range(LANES):
            total += lanes[lane]
        weight = spectrum[0, 0, 0] / total
        _haar(values, True)
        for member in range(GROUP):
            rows = _inverse_dct(transpose(_inverse_dct(_patch(values, member * AREA, LANES))))
            for row in range(SIDE):
                at, share = members[member] + row * width, weight * load(window, row * LANES)
                store(sums, at, load(sums, at) + share * rows[row])
                store(weights, at, load(weights, at) + share)
