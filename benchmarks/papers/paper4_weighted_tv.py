"""Table 3, on the Shepp–Logan phantom. The paper's δ is taken as the noise's relative norm."""

import time
from collections.abc import Iterator

import numpy as np
from lab import Claim, Lab, Table
from skimage import data, transform

import krylov_core as kc

TITLE = "A fast splitting method for efficient split Bregman iterations"

_METHODS = ("fwsb", "wsb-gs")
# FWSB's PSNR, in the order of the rows here.
_PRINTED = (25.5, 24.38, 36.22, 35.86, 28.91, 28.66)


def _scanner(shape: tuple[int, int], share: float) -> kc.operators.SampledFourier:
    """The paper's lines are thicker than ours, so this takes as many of ours as hold no larger a share."""
    masks = (kc.operators.radial_mask(shape, lines) for lines in range(100, 1, -1))
    sampled = next((mask for mask in masks if mask.mean() <= share), kc.operators.radial_mask(shape, 1))
    return kc.operators.SampledFourier(sampled)


def experiments(lab: Lab) -> Iterator[Table | Claim]:
    shape = (lab.size, lab.size)
    phantom = transform.resize(data.shepp_logan_phantom(), shape, order=0)
    operators: dict[str, kc.operators.Operator] = {
        "Gaussian blur": kc.operators.Blur(kc.psf.gaussian(1.5, size=9), shape),
        "its 10 lines": _scanner(shape, 0.043),
        "its 8 lines": _scanner(shape, 0.0398),
    }
    rows, scores, times = [], [], []
    for label, operator in operators.items():
        for level in (0, 0.005):
            samples = _noisy(operator.forward(phantom), level)
            runs = [_run(operator, samples, method) for method in _METHODS]
            scores.append([kc.metrics.psnr(phantom, image, 1) for image, _ in runs])
            times.append([seconds for _, seconds in runs])
            start = kc.metrics.psnr(phantom, operator.first_guess(samples), 1)
            rows.append(
                (
                    label,
                    f"{np.mean(getattr(operator, 'sampled', 1)):.1%}",
                    f"{level:.1%}",
                    start,
                    _PRINTED[len(rows)],
                    *scores[-1],
                    *times[-1],
                )
            )
    columns = [
        "operator",
        "sampled",
        "noise",
        "data: dB",
        "printed",
        *(f"{m}: {unit}" for unit in ("dB", "s") for m in _METHODS),
    ]
    yield Table("The phantom, with the default options (Table 3)", columns, rows)
    yield Claim("FWSB takes less time than Gauss–Seidel", [fast < slow for fast, slow in times])
    yield Claim("FWSB gives the higher PSNR", [fast > slow for fast, slow in scores])
    yield Claim("4.3% of the frequencies give 35 dB or more", [fast >= 35 for fast, _ in scores[2:4]])
    yield Claim("4.0% give 28 dB or more", [fast >= 28 for fast, _ in scores[4:]])


def _noisy(samples: np.ndarray, level: float) -> np.ndarray:
    real, imaginary = np.random.default_rng(0).standard_normal((2, *samples.shape))
    noise = (real + 1j * imaginary) * (samples != 0) if np.iscomplexobj(samples) else real
    return samples + level * np.linalg.norm(samples) / np.linalg.norm(noise) * noise


def _run(operator: kc.operators.Operator, samples: np.ndarray, method: str) -> tuple[np.ndarray, float]:
    kc.solve(operator, samples, method, max_iterations=1)  # Compiles the kernels.
    start = time.process_time()
    image = kc.solve(operator, samples, method, threads=1).image
    return image, time.process_time() - start
