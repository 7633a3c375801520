"""Read a camera's shake from the trails that small lights leave in a picture.

After Hu, Cho, Wang and Yang (2014), "Deblurring low-light images with light streaks": the image of a point
is the kernel itself. Thin bright shapes that stand alone are matched with one another, and the copies of the
commonest are averaged. Print and rods repeat too, so the shape is believed only if its copies differ in
brightness, as lamps do, and if the picture's other bright detail could be made of copies of it.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from ..base.arrays import Array, Mask
from ..measure.regions import region_of_interest
from ..noise.level import noise_level
from ..pixels.levels import Levels
from ..pixels.missing import fill_missing
from .nonparametric.pyramid import centred

_LARGEST = 1536
# In pixels: a trail is narrower than the first, and its length lies between the others.
_WIDEST, _SHORTEST, _LONGEST = 11, 9, 100
_MOST_SHAPES, _MOST_AVERAGED, _MOST_PEAKS = 32, 9, 150
# The numbers below are checked on the generated scenes of benchmarks/trails.py.
# A trail is so many times as long as it is wide, and holds this share of the detail around it.
_SLENDER, _ALONE = 3.0, 0.8
# The correlation at which two shapes are copies, and the fewest copies.
_ALIKE, _FEWEST = 0.8, 3
# Lights are so many times as bright as the picture's median.
_NIGHT = 5.0
# A trail's peak is this share above its background, in the square root of the light.
_CONTRAST = 0.5
# The least of: the brightest copy over the faintest, the copies' share of all shapes, and both `agreement`
# and `explained`. A symmetric shape, such as a dash, is more often an object, and needs more support.
_PLAIN, _PLAIN_IF_SYMMETRIC = (2.0, 0.25, 0.85), (6.0, 0.6, 0.95)
_AROUND = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Trails:
    """A kernel and its support.

    It was seen in `count` copies, the best of which correlate with it by `agreement`. `explained` is the
    share of the picture's bright peaks that lie on some copy of it.
    """

    psf: Array = field(repr=False)
    count: int
    agreement: float
    explained: float


@dataclass(frozen=True)
class _Shape:
    """A thin bright thing, and the place of its first pixel in the picture."""

    corner: Array
    detail: Array


def find_trails(data: Array, valid: Mask | None, levels: Levels) -> Trails | None:
    """The shake that a plane's light trails show, if they plainly do. A first axis holds colours."""
    from scipy import ndimage

    if min(data.shape[-2:]) < 4 * _SHORTEST:
        return None
    light, clipped = _linear_light(data, valid, levels)
    light -= np.quantile(light[::3, ::3], 0.01)
    if light.max() <= _NIGHT * np.median(light[::3, ::3]):
        return None
    # The square root evens out shot noise, and lets faint trails count beside bright ones.
    roots = np.sqrt(np.maximum(light, 0) + 0.1)
    detail = ndimage.white_tophat(ndimage.gaussian_filter(roots, 0.7), _WIDEST)
    typical = float(np.median(detail[::3, ::3]))
    detail -= typical
    floor = max(1.5 * typical, noise_level(roots), float(detail.max()) / 50)
    shapes = _lone_shapes(detail, floor, detail > _CONTRAST * (roots - detail))
    if len(shapes) < _FEWEST:
        return None
    model, corners = _commonest(shapes)
    if len(corners) < _FEWEST:
        return None
    psf, fluxes, agreement = _averaged(light, clipped, model, corners)
    # Rings and crosses are objects, or the lens's own.
    if psf is None or not _is_slender(psf) or _correlation(psf, np.rot90(psf)) > _ALIKE:
        return None
    symmetric = _correlation(psf, psf[::-1, ::-1]) > _ALIKE
    spread, share, plain = _PLAIN_IF_SYMMETRIC if symmetric else _PLAIN
    if fluxes.max() < spread * fluxes.min() or len(corners) < share * len(shapes) or agreement < plain:
        return None
    if _is_lattice(np.array(corners)) or (explained := _explained(light, detail, floor, psf)) < plain:
        return None
    return Trails(psf, len(corners), agreement, explained)


def _linear_light(data: Array, valid: Mask | None, levels: Levels) -> tuple[Array, Mask]:
    """The mean of the colours in grey levels, and where any is clipped or missing."""
    colours = data.reshape(-1, *data.shape[-2:])
    known: Array = np.ones(colours.shape, bool) if valid is None else valid.reshape(colours.shape)
    known = np.asarray(known.all(axis=0))
    window = region_of_interest(colours[len(colours) // 2], known, (_LARGEST, _LARGEST))
    known = known[window]
    with np.errstate(invalid="ignore", over="ignore"):
        greys = np.array([fill_missing(levels.to_grey(each[window], np.float32), known) for each in colours])
    # Compression scatters clipped values a little below white.
    return greys.mean(axis=0), ~known | (greys.max(axis=0) > 0.93 * greys.max())


def _lone_shapes(detail: Array, floor: float, bright: Mask) -> list[_Shape]:
    """Slender connected regions with little else around them, each at the lowest threshold that parts it."""
    from scipy import ndimage

    shapes: list[_Shape] = []
    while floor > 0 and (bright := bright & (detail > 2 * floor)).any():
        labels = ndimage.label(detail > floor, _AROUND)[0]
        boxes = ndimage.find_objects(labels)
        for label in np.unique(labels[bright]):
            box = boxes[label - 1]
            first, last = np.array([(each.start - 3, each.stop + 3) for each in box]).T
            inside = first.min() >= 0 and (last <= detail.shape).all()
            if not inside or not _SHORTEST <= max(last - first) - 6 <= _LONGEST:
                continue
            window = tuple(map(slice, first, last))
            own, around = labels[window] == label, np.maximum(detail[window] - floor / 2, 0)
            shape = around * ndimage.binary_dilation(own, _AROUND)
            if np.square(shape).sum() > _ALONE * np.square(around).sum() and _is_slender(np.square(shape)):
                shapes.append(_Shape(first, shape))
                bright[window] &= ~own
        floor *= 1.6
    return sorted(shapes, key=lambda shape: -shape.detail.max())[:_MOST_SHAPES]


def _is_slender(light: Array) -> bool:
    """Whether it is long for its width, which for a ridge of Gaussian profile follows from its slopes."""
    roots = np.sqrt(np.pad(light, 1))
    slopes = sum(np.square(np.diff(roots, axis=axis)).sum() for axis in (0, 1))
    width = 2.355 * np.sqrt(light.sum() / (4 * slopes))
    length = np.hypot(*np.ptp(np.argwhere(light > 0.1 * light.max()), axis=0))
    return bool(length > max(_SLENDER * width, _SHORTEST - 1))


def _correlations(first: Array, second: Array) -> Array:
    """The normalised correlation at each place of `second`'s last pixel in `first`."""
    grid = [fft.next_fast_len(a + b - 1, real=True) for a, b in zip(first.shape, second.shape, strict=True)]
    products = fft.irfft2(fft.rfft2(first, grid) * fft.rfft2(second[::-1, ::-1], grid), grid)
    return np.asarray(products / (np.linalg.norm(first) * np.linalg.norm(second)))


def _correlation(first: Array, second: Array) -> float:
    """That of the square roots at the best shift, so that a rest in the trail does not decide it."""
    return float(_correlations(np.sqrt(first), np.sqrt(second)).max())


def _commonest(shapes: list[_Shape]) -> tuple[Array, list[Array]]:
    """The shape with the most and closest copies, and where its first pixel lies in each."""
    scores, shifts = np.eye(len(shapes)), np.zeros((len(shapes), len(shapes), 2), int)
    for i, j in zip(*np.triu_indices(len(shapes), 1), strict=True):
        first, second = shapes[i].detail, shapes[j].detail
        if np.abs(np.log(np.divide(first.shape, second.shape))).max() < 0.4:
            products = _correlations(first, second)
            scores[i, j] = scores[j, i] = products.max()
            shifts[j, i] = np.subtract(np.unravel_index(products.argmax(), products.shape), second.shape) + 1
            shifts[i, j] = -shifts[j, i]
    # Length counts, or the brightest piece of a faint trail would stand for the whole.
    lengths = [np.hypot(*shape.detail.shape) for shape in shapes]
    best = int(np.argmax((np.where(scores > _ALIKE, scores, 0).sum(axis=1) - 1) * lengths))
    copies = np.flatnonzero(scores[best] > _ALIKE)
    return shapes[best].detail, [shapes[j].corner + shifts[best, j] for j in copies]


def _averaged(
    light: Array, clipped: Mask, model: Array, corners: list[Array]
) -> tuple[Array | None, Array, float]:
    """The median of the best copies, the flux of every copy, and how well the best match that median."""
    from scipy import ndimage

    # The margin shows any faint tail that the threshold cut off.
    margin = max(model.shape) // 3
    model = np.pad(np.square(model), margin)
    on = model > 0
    light, clipped = (np.pad(each, max(model.shape), "edge") for each in (light, clipped))
    copies, fluxes, faults = [], [], []
    for corner in corners:
        first = corner - margin + max(model.shape)
        window = tuple(map(slice, first, first + model.shape))
        copy = light[window] - ndimage.grey_opening(ndimage.gaussian_filter(light[window], 1), _WIDEST + 4)
        copy -= np.median(copy[ndimage.binary_dilation(on, iterations=4) & ~on])
        if (flux := float(copy[on].sum())) <= 0:
            continue
        products = ndimage.gaussian_filter(_correlations(copy * on, model), 0.5)
        top = products == products.max()
        near = np.where(ndimage.binary_dilation(top, _AROUND), products, np.nan)
        offset = np.array(ndimage.center_of_mass(np.nan_to_num(near - np.nanmin(near)))) - model.shape + 1
        copy = ndimage.shift(copy / flux, -offset, mode="nearest")
        lost = ndimage.shift(clipped[window], -offset.round(), order=0)
        # Clipping, a lamp's own size and noise each make a copy worse.
        noise = np.median(np.abs(copy[~on])) / np.linalg.norm(copy[on]) * np.sqrt(on.sum())
        faults.append((1 + 3 * copy[lost & on].sum() + 2 * noise) / np.linalg.norm(copy[on]))
        copies.append(copy)
        fluxes.append(flux)
    if len(copies) < _FEWEST:
        return None, np.array(fluxes), 0.0
    best = np.argsort(faults)[: min(max(len(copies) // 2, _FEWEST), _MOST_AVERAGED)]
    median = np.median(np.array(copies)[best], axis=0)
    even = ndimage.gaussian_filter(median, 0.7)
    faint = max(0.04 * float(np.quantile(even[on], 0.9)), 5 * float(np.median(np.abs(even[~on]))))
    labels = ndimage.label(even > faint, _AROUND)[0]
    psf = np.maximum(median, 0) * np.isin(labels, labels[(model > 0.1 * model.max()) & (labels > 0)])
    # What runs on to the window's rim is part of something larger.
    if not psf.any() or psf[1:-1, 1:-1].max() * 0.2 < max(psf[[0, -1]].max(), psf[:, [0, -1]].max()):
        return None, np.array(fluxes), 0.0
    # A piece of a longer line goes on beyond its ends, and so matches badly here.
    near = ndimage.binary_dilation(psf > 0, iterations=4)
    agreement = np.median([np.vdot(psf, copies[i]) / np.linalg.norm(copies[i][near]) for i in best])
    return centred(psf.astype(float)), np.array(fluxes), float(agreement / np.linalg.norm(psf))


def _is_lattice(places: Array) -> bool:
    """Whether most steps from one place to another occur twice, as among the windows of a building."""
    first, second = np.triu_indices(len(places), 1)
    steps = places[first] - places[second]
    apart = np.minimum(*(np.abs(steps[:, None] + sign * steps).max(axis=2) for sign in (1, -1)))
    return bool(np.mean(np.count_nonzero(apart <= 1, axis=1) > 1) > 0.5)


def _explained(light: Array, detail: Array, floor: float, psf: Array) -> float:
    """The share of the strongest peaks of detail through which a copy of the kernel fits under the picture.

    Light only adds, so a blurred picture holds a whole copy wherever it is bright. A dot, or a letter of
    another shape, holds none.
    """
    from scipy import ndimage

    peaks = np.argwhere((detail == ndimage.maximum_filter(detail, 7)) & (detail > 3 * floor))
    peaks = peaks[np.argsort(-detail[tuple(peaks.T)])[:_MOST_PEAKS]]
    if len(peaks) < _FEWEST:
        return 0.0
    smoothed, kernel = ndimage.gaussian_filter(light, 0.7), ndimage.gaussian_filter(psf, 0.7)
    # The maximum allows for a kernel that turns a little across the picture.
    above = ndimage.maximum_filter(smoothed - ndimage.grey_opening(smoothed, len(psf) + _WIDEST), 3)
    # Anything may lie beyond the frame.
    above = np.pad(above, len(psf), constant_values=above.max())
    ridge = (kernel > 0.7 * ndimage.maximum_filter(kernel, 3)) & (kernel > 0.1 * kernel.max())
    path = np.argwhere(ridge)[:: max(np.count_nonzero(ridge) // 50, 1)]
    heights = kernel[tuple(path.T)]
    # Axes: the peak, the point of the path that lies on it, the point that is tested.
    places = len(psf) + peaks[:, None, None] + path[None, None] - path[None, :, None]
    room = np.quantile(above[places[..., 0], places[..., 1]] / heights, 0.05, axis=2) * heights
    own = ndimage.white_tophat(smoothed, _WIDEST)[tuple(peaks.T)]
    return float(np.mean(room.max(axis=1) > 0.4 * own))
