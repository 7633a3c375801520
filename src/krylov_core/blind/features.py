"""What the choice among PSFs knows of an image and of each candidate.

Every feature is free of the image's units and orientation. Any change here needs a new fit by
benchmarks/blind_fit.py.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..base.arrays import Array, dot, norm
from ..kernels.stencils import smooth
from ..measure.widths import extent, principal_axes
from .candidates import KINDS, Candidate, Candidates
from .crop import Crop
from .nonparametric.kernels import squared_gradient
from .nonparametric.l0_gradient import l0_scene
from .nonparametric.periodic import PeriodicCrop, squared, transfer
from .nonparametric.pyramid import resized
from .parametric.edges import Edges
from .parametric.periodicity import periodicity

_TRIAL_SIDE, _TRIAL_STEPS = 136, 6
_TINY = 1e-6


def measurements(fits: Candidates, listed: Sequence[Candidate]) -> tuple[Array, Array, Array]:
    """The image's features, and a row for each candidate of its labels and of its scores."""
    psfs = [each.found.psf for each in listed]
    trials = _Trials(fits.crop, max(map(extent, psfs)))
    own = np.array([[*_spectral(fits, psf), *trials.of(psf), *_shape(psf)] for psf in psfs])
    kinds = np.array([[each.kind == kind for kind in KINDS] for each in listed])
    ladder = np.array([[each.rung, each.point[1] if each.kind == "airy" else 0] for each in listed])
    kernels = [psf for each, psf in zip(listed, psfs, strict=True) if each.kind == "free"]
    alike = [[_likeness(psf, kernels), _likeness(psf, [psf, psf[::-1, ::-1]])] for psf in psfs]
    image = [*_of_image(fits), *_of_edges(fits.edges), *_of_spots(fits)]
    return np.nan_to_num(image), np.c_[kinds, ladder, alike], np.nan_to_num(own)


def features(image: Array, labels: Array, own: Array) -> Array:
    """Set each candidate beside no blur, the fitted Gaussian, and the best of the others by each score."""
    is_lens = labels[:, : KINDS.index("disk")].any(1)
    fitted = own[(labels[:, KINDS.index("gaussian")] > 0) & (labels[:, len(KINDS)] == 0)][0]
    # The two likelihoods' costs, the edges' energy and the residual of the nonnegative fit.
    scores = own[:, [0, 1, 8, 9]]
    best = [scores[among].min(0) for among in (is_lens, np.ones_like(is_lens))]
    rivals = [scores[(labels[:, index] > 0) | is_lens, :3].min(0) - best[0][:3] for index in (6, 8, 9)]
    airy = scores[labels[:, KINDS.index("airy")] > 0, 1].min() - fitted[1]
    shared = np.r_[
        image, labels[:, KINDS.index("free")].any(), fitted[:-4], (own[0] - fitted)[:-5], *rivals, airy
    ]
    # The widths of edges and spots, beside the width that the candidate would give them.
    widths = image[[10, 11, 16]] - 0.5 * np.log(np.exp(2 * own[:, -5:-4]) + 0.3)
    return np.c_[
        np.tile(shared, (len(own), 1)),
        labels,
        own,
        own - fitted,
        np.sqrt(scores - best[1]),
        widths * (image[[9, 9, 15]] > 0),
    ]


def _spectral(fits: Candidates, psf: Array) -> list[float]:
    """Both likelihoods' log costs, and the spectrum that the scene must have had under this PSF."""
    natural, free = fits.natural.likelihood, fits.any_scene.likelihood
    power = natural.periodogram.otf_power(psf)
    cost, usual = natural.fit(power)
    if free.periodogram.tile != natural.periodogram.tile:
        power = free.periodogram.otf_power(psf)
    free_cost, theta = free.fit(power)
    slope, softness, anisotropy, bend = theta[1], theta[2], math.hypot(*theta[3:5]), theta[9]
    return [
        math.log(cost + 10),
        math.log(free_cost + 10),
        usual[1],
        usual[2],
        slope + bend,
        bend,
        softness,
        anisotropy,
    ]


class _Trials:
    """Three quick restorations of the crop's best part: linear, piecewise flat, and nonnegative.

    Under the right PSF the first does not ring, and the others fit the data with few edges or sources.
    """

    def __init__(self, crop: Crop, span: int) -> None:
        from scipy import ndimage

        crop = crop.best_part((max(_TRIAL_SIDE, 3 * span),) * 2)
        reach = max(min(span // 2 + 1, min(crop.image.shape) // 4), 4)
        # In units of the contrast, so that single precision serves for any image.
        unit = np.float32(crop.image.std() + _TINY)
        self.frame = frame = PeriodicCrop(crop.image / unit, crop.valid, reach)
        self.variance = float(crop.noise / unit) ** 2 + 1e-5
        inner = ndimage.minimum_filter(frame.observed, reach // 2 * 2 + 1, mode="wrap")
        inner = inner if inner.any() else np.ones_like(inner)
        self.weights = (inner / inner.sum()).astype(np.float32)
        even = smooth(frame.data, (1,))
        self.slopes = self._mean(squared_gradient(even)) + _TINY
        background = smooth(ndimage.grey_opening(even, 31, mode="wrap"), (1, 2, 4))
        self.light = frame.fft.forward(frame.data - background)
        self.fine = (frame.laplacian / (frame.laplacian + 0.3)).astype(np.float32)

    def of(self, psf: Array) -> list[float]:
        frame = self.frame
        blur = transfer(resized(psf, frame.reach), frame.grid)
        power = squared(blur)
        edge_cost = 0.03 + 5 * self.variance
        flat = l0_scene(frame, blur, edge_cost)
        slopes = squared_gradient(frame.fft.inverse(flat))
        misfit = self._mean(frame.fft.inverse(flat * blur - frame.spectrum) ** 2)
        edges = self._mean(slopes / (slopes + 0.01 * self.slopes + edge_cost / 20))
        sources, residual = self._nonnegative(blur, power)
        ridge = np.float32(self.variance / self.slopes + 1e-3)
        linear = frame.spectrum * blur.conj() / (power + ridge * frame.laplacian)
        detail, steepness = frame.fft.inverse(linear * self.fine), squared_gradient(frame.fft.inverse(linear))
        lit, dark = (self._mean(np.maximum(sign * detail, 0) ** 2) for sign in (1, -1))
        return np.log(
            _TINY
            + np.array(
                [
                    (misfit + edge_cost * edges) / edge_cost,
                    residual / self.variance,
                    misfit / self.variance,
                    edges,
                    self._sparsity(np.sqrt(slopes)),
                    self._sparsity(sources),
                    self._sparsity(np.sqrt(steepness)),
                    self._sparsity(np.abs(detail)),
                    lit / (dark + _TINY),
                    self._mean(steepness) / self.slopes,
                ]
            )
        ).tolist()

    def _nonnegative(self, blur: Array, power: Array) -> tuple[Array, float]:
        """The light above the background by nonnegative least squares (ADMM), and its residual's power."""
        fft, coupling = self.frame.fft, np.float32(0.01 + 0.2 * math.sqrt(self.variance))
        gain = coupling / (power + coupling)
        start = self.light * blur.conj() / (power + coupling)
        x = fft.inverse(start)
        for _ in range(_TRIAL_STEPS):
            x = np.minimum(x, 0) + fft.inverse(start + gain * fft.forward(np.abs(x)))
        x = np.maximum(x, 0)
        return x, self._mean(fft.inverse((fft.forward(x) * blur - self.light) * self.fine) ** 2)

    def _mean(self, values: Array) -> float:
        return dot(values, self.weights)

    def _sparsity(self, sizes: Array) -> float:
        return self._mean(sizes) ** 2 / (self._mean(sizes * sizes) + _TINY**2)


def _shape(psf: Array) -> list[float]:
    """The logs of its widths, by its noise-equivalent area and its moments, of its support and its peak."""
    long, short, _ = principal_axes(psf)
    area = 1 / dot(psf, psf)
    sizes = (
        math.sqrt(area / (4 * math.pi)),
        long + 0.3,
        short + 0.3,
        np.count_nonzero(psf > psf.max() / 100) / area,
        psf.max() * area,
    )
    return np.log(sizes).tolist()


def _likeness(psf: Array, kernels: Sequence[Array]) -> float:
    """The least correlation with any of the kernels, each at its best shift."""
    if not kernels:
        return 0.0
    grid = (32 * math.ceil(max(*psf.shape, *map(len, kernels)) / 24),) * 2
    own = fft.rfft2(psf / norm(psf), grid).conj()
    return min(float(fft.irfft2(own * fft.rfft2(each / norm(each), grid)).max()) for each in kernels)


def _of_image(fits: Candidates) -> list[float]:
    crop, likelihood = fits.crop.best_part((512, 512)), fits.any_scene.likelihood
    values = crop.image[crop.valid] if crop.valid.any() else crop.image
    spread = float(values.std()) + _TINY
    return [
        fits.natural_circle.point[0],
        math.hypot(*fits.oval.point[1:]),
        math.log(spread / (crop.noise + 1e-3 * spread)),
        math.asinh(np.mean(((values - values.mean()) / spread) ** 3)),
        math.log(likelihood.signal_count / likelihood.used.sum() + 0.01),
        # Evidence grows with the number of tiles, until the scene's own scatter limits it.
        math.log(min(likelihood.periodogram.count, 16)),
        math.log(min(fits.natural.widest, 64)),
        fits.crop.clipped,
        periodicity(crop),
    ]


def _of_edges(edges: Edges) -> list[float]:
    """How many are clean, their log widths, and how those and their number depend on direction."""
    if len(edges.widths) < 4:
        return [0] * 6
    logs, turns = np.log(edges.widths), np.exp(2j * edges.angles)
    widths = (math.log(edges.quantile(share)) for share in (0.15, 0.5, 0.85))
    return [
        math.log(min(len(logs), 60)),
        *widths,
        abs(np.mean((logs - logs.mean()) * turns)),
        abs(turns.mean()),
    ]


def _of_spots(fits: Candidates) -> list[float]:
    """How many are clean, their log width, their tails, and how they differ."""
    if (spots := fits.spots) is None:
        return [0] * 7
    middle = np.median(spots.shapes, axis=0)
    width, upright, diagonal, tails = (spots.shapes - middle).T
    scatter = np.abs(width).mean(), np.hypot(upright, diagonal).mean(), np.abs(tails).mean()
    return [math.log(len(width)), middle[0], middle[3], *np.sqrt(scatter), spots.alike]
