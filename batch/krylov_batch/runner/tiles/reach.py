"""How far a PSF reaches: the part of it that matters, and the halo that a tile needs under it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import krylov_core as kc
from krylov_core.host import Array, Psf, Shape

_TAIL = 0.005
# A PSF with more voxels than this may lose so much of its weight, which changes a result by as much.
_HUGE, _NEGLIGIBLE = {2: 128**2, 3: 64 * 128**2}, 0.001
# The error at a seam and the noise that the halo is made for, in steps between a scene's neighbouring
# pixels, and the pixels that the prior adds. `benchmarks/batch.py halos` measures what these give.
_SEAM_ERROR, _NOISE = 0.01, 0.15
_PRIOR_REACH = {2: 24, 3: 12}
# The ripples of a box or a streak never die in a linear estimate, but the solver carries them this far.
_MOST_WIDTHS = 4
_HALOS = 9
_LOWEST_FREQUENCY, _FREQUENCIES = 1 / 128, 12


def psf_widths(psfs: Sequence[Psf]) -> Shape:
    """Along each axis, the widest stretch about the centre that any PSF needs to hold 99% of its weight."""
    return tuple(max(_width(psf, axis) for psf in _nodes(psfs)) for axis in range(psfs[0].ndim))


def cropped(psf: Psf) -> Psf:
    """A huge PSF without the outskirts that hold next to none of its weight; any other as it is."""
    if psf.size <= _HUGE[psf.ndim]:
        return psf
    kept: list[Any] = []
    for axis, size in enumerate(psf.shape):
        ends = (end for node in _nodes([psf]) for end in _ends(node, axis, _NEGLIGIBLE / (2 * psf.ndim)))
        reach = max(abs(end - size // 2) for end in ends)
        kept.append(slice(size // 2 - reach, size // 2 + reach + 1) if 2 * reach + 1 < size else slice(None))
    if isinstance(psf, kc.psf.PsfField):
        return kc.psf.varying(psf.psfs[..., *kept], psf.centres, psf.image_shape)
    return psf[tuple(kept)].copy()


def halo_for(psfs: Sequence[Psf]) -> Shape:
    """The margin at which a cut no longer shows in a tile's result."""
    return halos_to_try(psfs)[0]


def halos_to_try(psfs: Sequence[Psf]) -> list[Shape]:
    """That margin, and then narrower ones, down to what the best linear estimate would need.

    The solver is slow to explain the haze that falls in from beyond a cut, so the first holds 99% of the PSF.
    """
    distinct = {(psf.shape, psf.tobytes()): psf for psf in _extremes(psfs)}.values()

    def reach(psf: Array, axis: int) -> int:
        return min(int(np.sum(cut_error(psf, axis) > _SEAM_ERROR)), _MOST_WIDTHS * (_width(psf, axis) - 1))

    ndim = psfs[0].ndim
    least = [max(reach(psf, axis) for psf in distinct) for axis in range(ndim)]
    most = np.maximum(least, np.array(psf_widths(psfs)) // 2)
    halos = _PRIOR_REACH[ndim] + np.linspace(most, least, _HALOS).round().astype(int)
    return list(dict.fromkeys(map(tuple, halos.tolist())))


def cut_error(psf: Array, axis: int) -> Array:
    """The root mean square change in the best linear estimate, at each distance from a cut across `axis`.

    The scene's spectrum S falls as 1/f², and the data's is P = |H|²S + noise². With P = |M|² and M causal,
    the estimate is the filter H̄SM/P applied to the data's innovations. A cut withholds those beyond it, so
    the squared error is the energy in that filter's tail.
    """
    lines = np.moveaxis(psf / psf.sum(), axis, -1)
    width, positive = lines.shape[-1], np.geomspace(_LOWEST_FREQUENCY, 0.5, _FREQUENCIES + 1)
    # Across the cut each frequency is a problem of its own. The low ones hold most of the error.
    centres, shares = np.sqrt(positive[1:] * positive[:-1]), np.diff([0, *positive[1:]])
    across, shares = np.concatenate([-centres, centres]), np.concatenate([shares, shares])
    for other in range(psf.ndim - 1):
        waves = np.exp(-2j * np.pi * np.outer(across, np.arange(lines.shape[other])))
        pair = (np.tensordot(part, lines, (1, other)) for part in (waves.real, waves.imag))
        lines = np.moveaxis(next(pair) + 1j * next(pair), 0, other)
    length = 2 ** math.ceil(math.log2(max(2 * _MOST_WIDTHS * width, 4 / _LOWEST_FREQUENCY)))
    along = np.fft.fftfreq(length)
    H = np.fft.fft(lines, length) * np.exp(2j * np.pi * along * (width // 2))
    squares = (4 * np.sin(np.pi * at) ** 2 for at in (*[across] * (psf.ndim - 1), along))
    S = 1 / sum(np.ix_(*squares), (2 * np.pi * _LOWEST_FREQUENCY) ** 2)
    P = np.abs(H) ** 2 * S + _NOISE**2
    cepstrum = np.fft.ifft(np.log(P) / 2)
    cepstrum[..., 1 : length // 2] *= 2
    cepstrum[..., length // 2 + 1 :] = 0
    energy = np.abs(np.fft.ifft(H.conj() * S / P * np.exp(np.fft.fft(cepstrum)))) ** 2
    for _ in range(psf.ndim - 1):
        energy = np.tensordot(shares, energy, 1)
    return np.sqrt(np.cumsum(energy[length // 2 :])[::-1])


def _nodes(psfs: Sequence[Psf]) -> list[Array]:
    """Single PSFs, and all those of fields."""
    stacks = (psf.psfs.reshape(-1, *psf.shape) if isinstance(psf, kc.psf.PsfField) else [psf] for psf in psfs)
    return [node for stack in stacks for node in stack]


def _extremes(psfs: Sequence[Psf]) -> list[Array]:
    """Single PSFs, and of each field the widest along each axis."""
    return [max(_nodes([psf]), key=partial(_spread, axis=axis)) for psf in psfs for axis in range(psf.ndim)]


def _profile(psf: Array, axis: int) -> Array:
    return np.abs(psf).sum(tuple(other for other in range(psf.ndim) if other != axis))


def _spread(psf: Array, axis: int) -> float:
    return float(_profile(psf, axis) @ (np.arange(psf.shape[axis]) - psf.shape[axis] // 2) ** 2)


def _ends(psf: Array, axis: int, tail: float) -> list[int]:
    profile = _profile(psf, axis)
    return np.searchsorted(profile.cumsum() / profile.sum(), [tail, 1 - tail]).tolist()


def _width(psf: Array, axis: int) -> int:
    (first, last), centre = _ends(psf, axis, _TAIL), psf.shape[axis] // 2
    return max(last, centre) - min(first, centre) + 1
