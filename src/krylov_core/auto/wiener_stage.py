"""The second stage of `auto` on planes: an empirical Wiener filter, with the first result as its pilot.

The penalty flattens texture and cuts smooth shapes into terraces. Here what the iterate leaves of
the data is put back, and is kept where groups of like patches show it to stand above the noise.
Nothing is learned from other images.
"""

import numpy as np
from scipy import fft

from ..base.arrays import Array
from ..kernels.groups import SIDE
from ..kernels.padded_blur import PaddedBlur
from ..kernels.patches import MARGIN, PatchGroups
from ..kernels.stencils import smooth
from ..model.noise import NoiseModel
from ..operators.blur import dct_variances, power_gain
from .assumptions import Model
from .colour import to_colours, to_opponents
from .data_term import DataTerm
from .tuning import TUNED

_WIDE_GAPS = (2, 4, 6)
# So damped, the inverse of a blur is a multiple of its adjoint to within a percent.
_NEARLY_ADJOINT = 0.01
# The variance that `_middle_band` leaves of white noise.
_BAND_SHARE = float(np.square(smooth(np.pad([[1.0]], 8), (1,)) - smooth(np.pad([[1.0]], 8), (1, 2))).sum())


def refined(u: Array, blur: PaddedBlur, term: DataTerm, weights: Array, mu: float) -> Array:
    """A better iterate than u, on the same grid. `weights` are the solver's last."""
    model = term.model
    ratio = TUNED.wiener_reach * mu * model.scale
    psfs, regions = blur.local_psfs()
    # For brightness and, if there are colours, their two differences.
    opponents = [False, True, True][: 1 + 2 * (u.ndim - 2)]
    # A field makes its PSFs one at a time, and only once.
    spectra = [[_error_spectra(psf, ratio, model.noise, colour) for colour in opponents[:2]] for psf in psfs]
    tables = [np.stack(each, 1) for each in zip(*spectra, strict=True)]
    if regions is not None:
        regions = np.pad(regions[blur.reach[-2:]], MARGIN, "edge")
    inside = (..., slice(MARGIN, -MARGIN), slice(MARGIN, -MARGIN))

    def planes(grid: Array) -> Array:
        return to_opponents(blur.surrounded(grid, MARGIN))

    def spread(frame: Array) -> Array:
        """From the frame to the reach."""
        return blur.surrounded(blur.continued(frame, "edge"), MARGIN).reshape(pilot.shape)

    pilot = planes(u)
    if model.faintness:
        # The penalty draws crisp edges, which faint data cannot contradict.
        pilot += model.faintness * (smooth(pilot, (1, 1, 1)) - pilot)
    key = blur.surrounded(blur.continued(blur.as_image(term.data), "symmetric"), MARGIN)
    key = key.reshape(pilot.shape)[0] / max(model.scale, 1e-3)
    groups = PatchGroups(pilot[0], key)
    seen = term.measured(weights).astype(u.dtype)
    share = 1.0 if seen.all() or not blur.has_pixels else np.maximum(smooth(seen, _WIDE_GAPS[:2]), 0.05)
    variance = None
    for turn, (noise_factor, evident) in enumerate(
        [(TUNED.first_noise_factor, TUNED.first_evident), (TUNED.last_noise_factor, TUNED.last_evident)]
    ):
        fit = blur.apply(u)[blur.data_frame]
        residual = term.data - fit
        if variance is None and blur.has_pixels:
            variance = spread(blur.as_image(_variance(residual * seen, fit, share, term))) / blur.density
        elif variance is None:
            variance = np.full_like(pilot, model.variance(np.array(model.reference)) / blur.density)
        residual *= np.where((seen > 0) | ((weights < 0) & (residual > 0)), share**-TUNED.gap_boost, 0)
        noisy = planes(u + blur.inverse(blur.framed(residual), ratio))
        pilot += TUNED.openness * (noisy - pilot)
        for index, colour in enumerate(opponents):
            pilot[index] = groups.wiener(
                noisy[index],
                pilot[index],
                variance[index],
                noise_factor * tables[colour][0],
                regions,
                TUNED.overlap,
                evident,
            )
        if turn == 1 and (model.noise.gain or model.typical_noise > TUNED.coarse_noise * model.scale):
            for index, colour in enumerate(opponents):
                pilot[index] += _coarse_correction(
                    noisy[index], pilot[index], variance[index], key, tables[colour][1], regions
                )
        u = u.copy()
        u[blur.reach] = to_colours(pilot[inside]).reshape(u[blur.reach].shape)
    return u


def beyond_glare(u: Array, blur: PaddedBlur, model: Model) -> Array:
    """For each pixel, from 0 to 1: how far its darkest colour stands up to the light that blurs into it.

    A highlight's errors spread as far as its blur and back, and a picture's curve shows them in the shadows.
    """
    shadow, glare = TUNED.glare_shadow * model.scale, blur.apply(u)
    back = blur.inverse(glare.copy(), _NEARLY_ADJOINT) * (1 + 1 / _NEARLY_ADJOINT)
    glare = np.maximum(blur.on_grid(glare, u), back, out=back)
    shares = (np.maximum(smooth(u, (1,)), u).clip(0) + shadow) / (glare.clip(0) + shadow)
    return np.minimum(shares.reshape(-1, *u.shape[-2:]).min(0), 1) ** TUNED.glare_power


def _coarse_correction(
    noisy: Array, pilot: Array, variance: Array, key: Array, spectra: Array, regions: Array | None
) -> Array:
    """Strong noise leaves blotches wider than a patch. Each grid of every other pixel is filtered."""
    noisy, pilot = smooth(noisy, (1,)), smooth(pilot, (1,))
    half, correction = MARGIN // 2, np.empty_like(pilot)
    for top, left in np.ndindex(2, 2):
        values, guide, variances, keys = (
            np.pad(plane[top::2, left::2], half, "symmetric") for plane in (noisy, pilot, variance, key)
        )
        labels = None if regions is None else np.pad(regions[top::2, left::2], half, "edge")
        filtered = PatchGroups(guide, keys).wiener(
            values, guide, variances, spectra, labels, TUNED.overlap, TUNED.last_evident
        )
        correction[top::2, left::2] = (filtered - guide)[half:-half, half:-half]
    return TUNED.coarse_share * smooth(correction, (1, 1))


def _error_spectra(psf: Array, ratio: float, noise: NoiseModel, colour: bool) -> tuple[Array, Array]:
    """Noise as the damped inverse passes it, and the pilot's own error: in a patch, and in a coarse one."""
    otf_power = power_gain(psf)
    left = 1 / (ratio * otf_power + 1)
    frequencies = fft.fftfreq(len(left))
    spectrum = noise.spectrum(np.hypot(frequencies, frequencies[:, None]), colour)
    errors = (ratio**2 * otf_power * spectrum + TUNED.pilot_error) * left**2
    gain = np.cos(np.pi * frequencies) ** 4
    folded = (errors * np.outer(gain, gain)).reshape(2, len(errors) // 2, 2, -1).mean((0, 2))
    return dct_variances(errors, SIDE), TUNED.coarse_noise_factor * dct_variances(folded, SIDE)


def _variance(residual: Array, fit: Array, share: Array | float, term: DataTerm) -> Array:
    """The noise's local variance: the model's, or more where compression or an inexact PSF leaves more."""
    model = term.model
    band = smooth(to_opponents(residual), (1,))
    band -= smooth(band, (2,))
    left = smooth(np.square(band, out=band), _WIDE_GAPS).reshape(fit.shape) * (
        TUNED.residual_share / _BAND_SHARE
    )
    expected = model.variance(smooth(fit, (1, 2))) / term.full
    if fit.ndim == 3 and np.ndim(expected):
        expected = np.mean(expected, 0)
    return np.maximum(left / share, expected) * share ** (1 - 2 * TUNED.gap_boost)
