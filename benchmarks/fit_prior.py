"""Fit the logistic regression by which `auto` chooses its prior, and test it on kinds that were held out.

Generated scenes of emitted light stand against scikit-image's photographs and generated surfaces.
"""

import numpy as np
from auto_cases import picture
from emission_cases import KINDS, case
from scipy import ndimage, optimize, signal

import krylov_core as kc
from krylov_core.auto.assumptions import Model
from krylov_core.auto.options import AutoOptions
from krylov_core.auto.prior_choice import advantage_of_edges, features
from krylov_core.auto.rule import choose
from krylov_core.iteration.driver import Monitor
from krylov_core.iteration.problem import Problem
from krylov_core.model.noise import NoiseModel

SURFACES = (
    *("astronaut", "camera", "coffee", "chelsea", "rocket", "coins", "brick", "grass", "gravel", "moon"),
    *("page", "text", "clock", "immunohistochemistry", "shepp_logan_phantom", "leaves", "cutout"),
)
# How often the noise is found to be shot noise: most detectors of faint light count photons.
COUNTED = {True: 0.85, False: 0.2}
CASES = 40


def surface(name: str, rng: np.random.Generator) -> np.ndarray:
    y, x = np.indices((200, 200))
    if name == "leaves":
        scene = np.full(y.shape, 100.0)
        for top, left, radius in rng.random((150, 3)) * (200, 200, 35):
            scene[np.hypot(y - top, x - left) < radius] = rng.uniform(10, 255)
    elif name == "cutout":
        outline = (
            30 * ndimage.gaussian_filter(rng.standard_normal(y.shape), 9) - np.hypot(y - 100, x - 100) / 15
        )
        scene = picture("astronaut")[:200, :200] * (outline > np.quantile(outline, rng.uniform(0.6, 0.85)))
    else:
        scene = picture(name)
        top, left = rng.integers(0, np.array(scene.shape) // 4)
        scene = scene[top:, left:][: rng.integers(130, 256), : rng.integers(130, 256)]
    psf = (kc.psf.gaussian(rng.uniform(0.3, 3)), kc.psf.disk(rng.uniform(1, 6)), kc.psf.motion(13, 30))
    blurred = signal.fftconvolve(255 * scene / scene.max(), psf[rng.integers(3)], "valid")
    return blurred + rng.normal(0, rng.uniform(1, 15), blurred.shape)


def row(kind: str, seed: int) -> list[float]:
    rng, emits = np.random.default_rng([seed, len(kind)]), kind in KINDS
    image = case(kind, seed, (160, 160)).observed if emits else surface(kind, rng)
    noise = NoiseModel(gain=float(rng.random() < COUNTED[emits]))
    return [1, *features(image.astype(np.float32), Model(noise, 1.0, False, None))]


def fitted(rows: np.ndarray, emits: np.ndarray) -> np.ndarray:
    """Both classes weigh the same. A weak ridge keeps the coefficients finite."""
    signs, weights = 2.0 * emits - 1, np.where(emits, 1 / emits.sum(), 1 / (~emits).sum())

    def cost(theta: np.ndarray) -> float:
        return weights @ np.logaddexp(0, -signs * (rows @ theta)) + 1e-3 * theta[1:] @ theta[1:]

    return optimize.minimize(cost, np.zeros(rows.shape[1])).x


def advantages(shape: tuple[int, ...], seeds: range) -> list[float]:
    """What cross validation finds for edges on extended emitters."""
    found = []
    for each in (case(kind, seed, shape) for kind in ("cytoplasm", "nuclei") for seed in seeds):
        problem = Problem(kc.operators.Blur(each.psf, shape, "unknown"), each.observed, spacing=each.spacing)
        options = (choose(problem, AutoOptions(prior=prior), Monitor()) for prior in ("edges", "emission"))
        found.append(advantage_of_edges(problem, problem.data, *options))
    return found


def main() -> None:
    kinds = np.repeat([*KINDS, *SURFACES], CASES)
    rows = np.array([row(kind, index % CASES) for index, kind in enumerate(kinds)])
    emits = np.isin(kinds, list(KINDS))
    right = np.zeros(len(kinds), bool)
    for kind in dict.fromkeys(kinds):
        held = kinds == kind
        right[held] = (rows[held] @ fitted(rows[~held], emits[~held]) > 0) == emits[held]
        print(f"{kind:22} {right[held].mean():4.0%} right when held out")
    print(f"emitted light {right[emits].mean():.0%}, surfaces {right[~emits].mean():.0%}")
    print("_COEFFICIENTS =", tuple(fitted(rows, emits).round(2).tolist()))
    for shape, seeds in ((160, 160), range(24)), ((24, 56, 56), range(8)):
        quantiles = np.quantile(advantages(shape, seeds), [0.5, 0.9, 0.95, 1]).round(3)
        print(f"the advantage of edges on emitters of shape {shape}, median, 90%, 95% and most: {quantiles}")


if __name__ == "__main__":
    main()
