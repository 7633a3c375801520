"""What each compiled kernel computes, in plain NumPy and SciPy. Read these before the kernels.

A kernel's docstring names its version here, and the tests under ``tests/core`` compare the two. These
take whole arrays, return new ones, and import nothing of the engine. A kernel works in place, on a band
of rows, with several steps fused.

The letters are the papers': f is the data, A or C the blur, u the image, W the framelet, and d and b
the split and the Bregman variable.
"""

import numpy as np
from scipy import fft, linalg, ndimage, signal


def shifted(x, axis, step, mode="clip"):
    """x[i + step] along an axis. Past an end lies that end again, or with "wrap" the other end."""
    return x.take(np.arange(x.shape[axis]) + step, axis, mode=mode)


def shrink(values, threshold):
    """Soft thresholding, the proximal map of the ℓ1 norm."""
    return np.sign(values) * np.maximum(np.abs(values) - threshold, 0)


# The framelet

# Low-pass, slope and bend.
FILTERS = np.array([[1, 2, 1], [-(2**0.5), 0, 2**0.5], [-1, 2, -1]]) / 4


def filter_matrices(size, mode):
    """The three filters as matrices, for a line of that size and a boundary `mode` of `ndimage`."""
    return [ndimage.correlate1d(np.eye(size), taps, 0, mode=mode) for taps in FILTERS]


def along(matrix, x, axis):
    """Multiply each line of x along an axis by a matrix."""
    return np.moveaxis(np.tensordot(matrix, x, (1, axis)), 0, axis)


def analyse(u, axes=None, mode="reflect"):
    """Wu: every choice of a filter for each axis gives one band."""
    bands = [u]
    for axis in axes or range(u.ndim):
        bands = [along(F, band, axis) for band in bands for F in filter_matrices(u.shape[axis], mode)]
    return np.array(bands)


def synthesise(bands, axes=None, mode="reflect"):
    """Wᵀ, the adjoint of `analyse`."""
    shape = bands[0].shape
    for axis in reversed(axes or range(len(shape))):
        filters = filter_matrices(shape[axis], mode)
        bands = [
            sum(along(F.T, band, axis) for F, band in zip(filters, three, strict=True))
            for three in np.reshape(bands, (-1, 3, *shape))
        ]
    return bands[0]


def framelet_sweep(u, b, threshold, update):
    """The papers' split Bregman step: Wᵀ(d − b), and the new b."""
    t = analyse(u) + b
    d = shrink(t, threshold)
    b = t - d if update else b
    return synthesise(d - b), b


def framelet_descent(x, z, epsilon):
    """A gradient step of length ε^(2−z) down the smoothed norm of Wx, and that norm."""
    coefficients = analyse(x)
    weights, norm = smoothed_norm(coefficients, z, epsilon)
    return x - epsilon ** (2 - z) * synthesise(weights * coefficients), norm


def turned(bands, angle):
    """The nine bands with their slopes, as a vector, and their bends, as a symmetric matrix, rotated."""
    R, out = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]), bands.copy()
    out[[1, 3]] = np.einsum("ij...,j...->i...", R, bands[[1, 3]])
    # A bend is minus the second difference, and a slope of a slope is plus the mixed one.
    mixed = -bands[4] / 2**0.5
    H = np.einsum("ij...,jk...,lk...->il...", R, np.array([[bands[2], mixed], [mixed, bands[6]]]), R)
    out[[2, 4, 6]] = H[0, 0], -(2**0.5) * H[0, 1], H[1, 1]
    return out


def steered_sweep(u, d, b, thresholds, across, along_edge, angle, relaxation):
    """`auto`'s over-relaxed step on a plane: Wᵀ(d − b), d and b.

    There is a threshold for each order of difference. Each pixel has the `angle` of its edge's normal,
    and a weight for the differences `across` the edge and one for those along it.
    """
    first, second, third, fourth = thresholds
    limits = [
        *(0 * across, first * across, second * across),
        *(first * along_edge, second * along_edge, third * across),
        *(second * along_edge, third * across, fourth * across),
    ]
    t = relaxation * analyse(u) + (1 - relaxation) * d + b
    d = turned(shrink(turned(t, angle), limits), -angle)
    b = t - d
    return synthesise(d - b), d, b


def analyse_volume(u):
    """Eleven periodic bands: the low-pass across the planes split within them, then the other two."""
    low, slope, bend = analyse(u, [0], "wrap")
    return np.array([*analyse(low, [1, 2], "wrap"), slope, bend])


def synthesise_volume(bands):
    """The adjoint of `analyse_volume`."""
    return synthesise([synthesise(bands[:9], [1, 2], "wrap"), *bands[9:]], [0], "wrap")


def volume_sweep(u, d, b, thresholds, relaxation):
    """`auto`'s over-relaxed step on a volume: Wᵀ(d − b) without the low-pass band, d and b."""
    t = relaxation * analyse_volume(u) + (1 - relaxation) * d + b
    d = shrink(t, thresholds)
    b = t - d
    return synthesise_volume([0 * u, *(d - b)[1:]]), d, b


# The other steps of `auto`


def real_fft(image):
    """The FFT of a plane, with half of the first axis's frequencies."""
    return np.fft.rfftn(image, axes=(1, 0))


def linear_step(psf, z, v, ratio, diagonal, high_pass):
    """u and Cu, where (ratio CᵀC + diagonal I − LᵀL) u = ratio Cᵀz + v on a periodic grid.

    L is the framelet's low-pass filter with `high_pass`, and otherwise zero.
    """
    kernel, low = np.zeros((2, *z.shape))
    for index in np.ndindex(psf.shape):
        kernel[tuple((np.array(index) - np.array(psf.shape) // 2) % z.shape)] += psf[index]
    low.flat[0] = high_pass
    for axis in range(z.ndim):
        low = ndimage.convolve1d(low, FILTERS[0], axis, mode="wrap")
    H, L, Z, V = map(np.fft.fftn, (kernel, low, z, v))
    U = (ratio * H.conj() * Z + V) / (ratio * abs(H) ** 2 + diagonal - abs(L) ** 2)
    return np.fft.ifftn(U).real, np.fft.ifftn(H * U).real


def roughness_matrix(shape, scales, length):
    """K: the periodic forward differences along each axis, then `length` times the Laplacian."""
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    slopes = [scale * (np.roll(units, -1, axis) - units) for axis, scale in enumerate(scales, 1)]
    slopes = [each.reshape(len(units), -1).T for each in slopes]
    return np.vstack([*slopes, -length * sum(each.T @ each for each in slopes)])


def roughness_precisions(precision):
    """The weight of each row of K. A difference has the mean of its two pixels'."""
    means = [(precision + np.roll(precision, -1, axis)) / 2 for axis in range(precision.ndim)]
    return np.ravel([*means, precision])


def roughness_step(K, precision, u, d, b, rho, kept, relaxation):
    """Kᵀ(d − b), d and b after one over-relaxed step on the penalty Σ precision · d² / 2."""
    t = relaxation * (K @ u.ravel()) + (1 - relaxation) * d + b
    d = rho * t / (rho + roughness_precisions(precision))
    b = kept * (t - d)
    return (K.T @ (d - b)).reshape(u.shape), d, b


def data_step(t, f, pixel_weights, weight, slope, shift):
    """The z that minimizes loss(z) + (z − t)² / 2. A negative pixel weight makes f a lower bound.

    The loss is Gaussian, or with a `shift` Poisson's, and never steeper than `slope`.
    """
    w = weight * np.abs(pixel_weights)
    if shift is None:
        z = (t + w * f) / (1 + w)
    else:
        half = (t + shift - w) / 2
        z = half + np.sqrt(half**2 + w * np.maximum(f + shift, 0)) - shift
    z = np.where(w == 0, t, np.clip(z, t - slope, t + slope))
    return np.where(pixel_weights < 0, np.maximum(z, t), z)


def mix(target, other, t, floor, shares):
    """Add shares of `other`, and of t projected onto t ≥ floor."""
    return target + shares[0] * other + shares[1] * np.maximum(t, floor)


def snapshot(u, z, f, pixel_weights, last, floor):
    """The image, its relative change since `last`, and ‖z − f‖ over the pixels of full weight."""
    x = np.maximum(u, floor)
    return x, np.linalg.norm(x - last) / np.linalg.norm(last), np.linalg.norm((z - f)[pixel_weights == 1])


def smooth(x, axis, gap):
    """The binomial filter [1 2 1]/4, with its taps `gap` apart."""
    return (shifted(x, axis, -gap) + 2 * x + shifted(x, axis, gap)) / 4


def detail(u, scales):
    """The gradient magnitude, from the differences to both neighbours along each axis."""
    steps = [scale * (shifted(u, axis, side) - u) for axis, scale in enumerate(scales) for side in (-1, 1)]
    return np.linalg.norm(steps, axis=0) / 2


def structure_tensor(planes):
    """For each pixel the 2×2 products of the Sobel gradient, across and down, summed and smoothed."""
    slopes = np.array([[ndimage.sobel(plane, axis, mode="nearest") for plane in planes] for axis in (1, 0)])
    tensor = np.einsum("icyx,jcyx->yxij", slopes, slopes)
    for gap in (1, 2):
        tensor = smooth(smooth(tensor, 0, gap), 1, gap)
    return tensor


def orientation(tensor):
    """The edge's normal, which is the leading eigenvector, and the isotropy √(2 λ₋ / (λ₋ + λ₊))."""
    values, vectors = np.linalg.eigh(tensor + np.diag([1e-30, 0]))
    return vectors[..., 1], np.sqrt(2 * np.maximum(values[..., 0], 0) / values.sum(-1))


# Groups of similar patches


def patch(corner, side):
    return np.s_[corner[0] : corner[0] + side, corner[1] : corner[1] + side]


def maxima(values, clearance):
    """Where a pixel exceeds, by `clearance`, all others that are at most two steps away."""
    steps = np.abs(np.indices((5, 5)) - 2).sum(0)
    return values - ndimage.maximum_filter(values, footprint=(steps > 0) & (steps <= 2)) > clearance


def match(guide, corner, side, reach, count):
    """The corners of the `count` patches that are most like the one at `corner`, on a chequerboard."""
    compared = np.indices((side, side)).sum(0) % 2 == 0

    def unlikeness(other):
        return np.square(guide[patch(other, side)] - guide[patch(corner, side)])[compared].sum()

    candidates = [np.add(corner, step) - reach for step in np.ndindex(2 * reach, 2 * reach)]
    return sorted(candidates, key=unlikeness)[:count]


def haar(size):
    """The orthonormal Haar matrix, with the mean first."""
    if size == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / 2**0.5


def filter_groups(noisy, pilot, groups, variances, spectrum, window, evident):
    """Collaborative Wiener filtering: the weighted sum of the filtered patches, and that of the weights."""
    sums, weights = np.zeros((2, *noisy.shape))
    for corners, variance in zip(groups, variances, strict=True):
        boxes, H = [patch(corner, len(window)) for corner in corners], haar(len(corners))
        values = along(H, np.array([fft.dctn(noisy[box], norm="ortho") for box in boxes]), 0)
        expected = along(H, np.array([fft.dctn(pilot[box], norm="ortho") for box in boxes]), 0)
        power = expected**2 + np.maximum(values**2 - evident * variance * spectrum, 0)
        gains = power / (power + variance * spectrum)
        gains[0, 0, 0] = 1
        weight = window * spectrum[0, 0] / (gains**2 * spectrum).sum()
        for box, filtered in zip(boxes, along(H.T, gains * values, 0), strict=True):
            sums[box] += weight * fft.idctn(filtered, norm="ortho")
            weights[box] += weight
    return sums, weights


# The papers' solvers


def dot(a, b):
    return np.sum(a.astype(float) * b)


def distance(a, b):
    return np.linalg.norm(a.astype(float) - b)


def blur(x, psf, boundary):
    """Convolution. Under the unknown boundary x includes the margin, and the result is smaller."""
    if boundary == "unknown":
        return signal.convolve(x, psf / psf.sum(), "valid", "direct")
    mode = {"reflexive": "reflect", "periodic": "wrap", "zero": "constant"}[boundary]
    return ndimage.convolve(x, psf / psf.sum(), mode=mode)


def blur_gradient(A, keep, weight, fit, data, u, image):
    """Half the gradient of weight ‖keep (Au − data)‖² + ‖u − image‖², where `fit` is Au."""
    return weight * A.adjoint(keep * (fit - data)) + u - image


def shrink_misfit(fit, f, b, threshold, update):
    """The split Bregman step of the ℓ1 data term: f + d − b, and the new b."""
    d = shrink(fit - f + b, threshold)
    b = b + fit - f - d if update else b
    return f + d - b, b


def smoothed_norm(t, z, epsilon):
    """The weights w for which the gradient of Σ (t² + ε²)^(z/2) / z is w t, and that sum."""
    squares = t**2 + epsilon**2
    return squares ** (z / 2 - 1), np.sum(squares ** (z / 2)) / z


def misfit_descent(fit, f, z, epsilon):
    """A gradient step of length ε^(2−z) down the smoothed norm of fit − f, and that norm."""
    weights, norm = smoothed_norm(fit - f, z, epsilon)
    return fit - epsilon ** (2 - z) * weights * (fit - f), norm


def diffuse(D, conductance, x):
    """div(c ∇x), where the matrix D is ∇."""
    return -D.T @ (conductance * (D @ x))


def shrink_gradient(G, U, e, b, threshold):
    """The split Bregman step of total variation, whose weighted gradient is the matrix G: e and b."""
    z = G @ U + e
    d = shrink(z, threshold)
    e = z - d
    return e, b + G.T @ (d - e)


def gauss_seidel(matrix, x, b):
    """One Gauss–Seidel sweep from x, for matrix @ x = b."""
    return linalg.solve_triangular(np.tril(matrix), b - np.triu(matrix, 1) @ x, lower=True)


# Search spaces. The basis V holds its vectors as rows.


def project(V, x):
    return V @ x


def combine(V, y):
    return y @ V


def gram(V, weights):
    return V * weights @ V.T


def quantize(x, bits):
    """x, rounded to signed integer multiples of a unit, of which its largest entry takes the most."""
    unit = float(np.abs(x).max()) / (2 ** (bits - 1) - 1)
    return unit * np.rint(x.astype(float) / unit)


def halves(x, upper, lower):
    """Integers a and b with x ≈ a · upper + b · lower."""
    a = np.rint(x / upper)
    return np.array([a, np.rint((x - a * upper) / lower)])


def minimize_in_span(A, directions, weight, data, image):
    """The u in the span of `directions` that minimizes weight ‖Au − data‖² + ‖u − image‖²."""
    Q = np.linalg.qr(directions.reshape(len(directions), -1).T)[0]
    AQ = np.stack([A.forward(q.reshape(image.shape)).ravel() for q in Q.T], axis=1)
    rhs = np.concatenate([weight**0.5 * data.ravel(), image.ravel()])
    return (Q @ np.linalg.lstsq(np.vstack([weight**0.5 * AQ, Q]), rhs)[0]).reshape(image.shape)


# Impulses and sensor defects


def amf(image, max_window):
    """The adaptive median filter, pixel by pixel."""
    halo = max_window // 2
    padded, out = np.pad(image, halo, "symmetric"), image.copy()
    for i, j in np.ndindex(image.shape):
        for r in range(1, halo + 1):
            window = np.sort(padded[i + halo - r : i + halo + r + 1, j + halo - r : j + halo + r + 1], None)
            low, median, high = window[0], window[window.size // 2], window[-1]
            if low < median < high:
                if not low < image[i, j] < high:
                    out[i, j] = median
                break
        else:
            out[i, j] = median
    return out


def dwmf(image, threshold=510.0, passes=6):
    """The directional weighted median filter, and the pixels that it finds noisy."""
    lines = [[(k * a, k * b) for k in (-2, -1, 1, 2)] for a, b in [(1, 1), (0, 1), (-1, 1), (1, 0)]]
    square = [(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)]
    out, found = image.astype(float), np.zeros(image.shape, bool)
    for _ in range(passes):
        padded = np.pad(out, 2, "symmetric")
        for i, j in np.ndindex(image.shape):
            y = {(a, b): padded[i + 2 + a, j + 2 + b] for a in range(-2, 3) for b in range(-2, 3)}
            gamma = min(sum((1 + (d in square)) * abs(y[d] - y[0, 0]) for d in line) for line in lines)
            if gamma > threshold:
                calmest = lines[np.argmin([np.var([y[d] for d in line]) for line in lines])]
                out[i, j] = np.median([y[d] for d in square] + [y[d] for d in square if d in calmest])
                found[i, j] = True
        threshold *= 0.8
    return out, found


def hot_pixels(stack, sharpness, least):
    """Pixels outside their eight neighbours' range by `sharpness` times that range, and by `least`."""
    around = np.array([[[1, 1, 1], [1, 0, 1], [1, 1, 1]]], bool)
    high = ndimage.maximum_filter(stack, footprint=around, mode="mirror")
    low = ndimage.minimum_filter(stack, footprint=around, mode="mirror")
    return np.maximum(stack - high, low - stack) > np.maximum(sharpness * (high - low), least)


def bumps(data, axis, steepness, least):
    """Ridges and grooves, one to three pixels wide along an axis, in unclipped data with Gaussian noise.

    One must stand out from both feet by `least`, and by its width's `steepness` times any step beyond them.
    """
    cut, found = {step: shifted(data, axis, step) for step in range(-5, 6)}, np.zeros(data.shape, bool)
    for width, factor in enumerate(steepness, 1):
        for first in range(1 - width, 1):
            end = first + width
            top, feet = [cut[k] for k in range(first, end)], [cut[first - 1], cut[end]]
            rise = np.maximum(np.min(top, 0) - np.max(feet, 0), np.min(feet, 0) - np.max(top, 0))
            flank = np.max([abs(cut[k + 1] - cut[k]) for k in (first - 3, first - 2, end, end + 1)], 0)
            found |= rise > np.maximum(factor * flank, least)
    return found


# Estimating a non-parametric kernel


def gradient(x):
    """∇x: periodic forward differences, down and across."""
    return np.array([shifted(x, axis, 1, "wrap") - x for axis in (0, 1)])


def gradient_adjoint(d):
    return sum(shifted(d[axis], axis, -1, "wrap") - d[axis] for axis in (0, 1))


def squared_gradient(x):
    return np.square(gradient(x)).sum(0)


def strong_edges(x, least):
    """∇ᵀd, where d is the hard threshold of ∇x: the proximal map of an ℓ0 penalty."""
    return gradient_adjoint(gradient(x) * (squared_gradient(x) > least))


def shrunk_edges(x, kept, b):
    """The split Bregman step of a weighted quadratic penalty on ∇x: ∇ᵀ(d − b), and the new b."""
    t = gradient(x) + b
    d = kept * t
    b = t - d
    return gradient_adjoint(d - b), b


def solve_scene(edges, pull, otf_power, laplacian, coupling):
    """The scene's linear step, frequency by frequency."""
    return (pull + coupling * edges) / (otf_power + coupling * laplacian)


def nonnegative_fit(lags, target, start, sweeps):
    """Coordinate descent on ½ kᵀGk − targetᵀk over k ≥ 0, where G[p, q] = lags[p − q], centred."""
    places = np.array(list(np.ndindex(start.shape)))
    G = lags[tuple(np.moveaxis(places[:, None] - places + len(start) - 1, -1, 0))]
    k = start.astype(float).ravel()
    for _ in range(sweeps):
        for p in range(k.size):
            k[p] = max(k[p] + (target.flat[p] - G[p] @ k) / G[p, p], 0)
    return k.reshape(start.shape)


# Fitting a power spectrum by Whittle's likelihood


def log_spectra(theta, basis, split):
    """The logarithms of the scene's and of the noise's spectrum, each linear in its part of θ."""
    return np.clip(theta[:split] @ basis[:split], -50, 60), np.clip(theta[split:] @ basis[split:], -30, 60)


def fisher_scoring(basis, split, share, ratio, weights):
    """The score, and Fisher's information, raised where the data exceed the model by `ratio`.

    `share` is the scene's part of the modelled power, so J is the Jacobian of that power's logarithm.
    """
    J = np.vstack([basis[:split] * share, basis[split:] * (1 - share)])
    return J @ (weights * (ratio - 1)), J * (weights * np.sqrt(np.maximum(ratio, 1))) @ J.T
