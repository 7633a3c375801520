"""Table 3, on the Shepp–Logan phantom. The paper's δ is taken as the noise's relative norm."""

import time
from collections.abc import Iterator

import numpy as np
from lab import Claim, Lab, Table
from skimage import data, transform

import krylov_core as kc

TITLE = "A fast splitting method for efficient split Bregman iterations"

_METHODS = ("fwsb", "wsb-gs")


def experiments(lab: Lab) -> Iterator[Table | Claim]:
    shape = (lab.size, lab.size)
    phantom = transform.resize(data.shepp_logan_phantom(), shape, order=0)
    operators: dict[str, kc.operators.Operator] = {
        "Gaussian blur": kc.operators.Blur(kc.psf.gaussian(1.5, size=9), shape),
        "10 radial lines": kc.operators.SampledFourier(kc.operators.radial_mask(shape, 10)),
        "8 radial lines": kc.operators.SampledFourier(kc.operators.radial_mask(shape, 8)),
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
                    *scores[-1],
                    *times[-1],
                )
            )
    columns = [
        "operator",
        "sampled",
        "noise",
        "data: dB",
        *(f"{m}: {unit}" for unit in ("dB", "s") for m in _METHODS),
    ]
    yield Table("The phantom, with the default options (Table 3)", columns, rows)
    yield Claim("FWSB takes less time than Gauss–Seidel", [fast < slow for fast, slow in times])
    yield Claim("FWSB gives the higher PSNR", [fast > slow for fast, slow in scores])
    yield Claim("10 lines give 35 dB or more", [fast >= 35 for fast, _ in scores[2:4]])
    yield Claim("8 lines give 28 dB or more", [fast >= 28 for fast, _ in scores[4:]])


def _noisy(samples: np.ndarray, level: float) -> np.ndarray:
    real, imaginary = np.random.default_rng(0).standard_normal((2, *samples.shape))
    noise = (real + 1j * imaginary) * (samples != 0) if np.iscomplexobj(samples) else real
    return samples + level * np.linalg.norm(samples) / np.linalg.norm(noise) * noise


def _run(operator: kc.operators.Operator, samples: np.ndarray, method: str) -> tuple[np.ndarray, float]:
    kc.solve(operator, samples, method, max_iterations=1)  # Compiles the kernels.
    start = time.process_time()
    image = kc.solve(operator, samples, method, threads=1).image
    return image, time.process_time() - start
