"""Tables 1 and 2. The camera, astronaut and coffee stand in for Cameraman, Peppers and Barbara."""

from collections.abc import Iterator

import numpy as np
from lab import Case, Claim, Lab, Table

import krylov_core as kc

TITLE = "A general framework for nonlinear regularized Krylov-based image restoration"

_COLUMNS = ["ks: steps", "gks: steps", "ks: dB", "gks: dB"]


def compare(lab: Lab, name: str, band: int, sigma: float, noise: float, diffusivity: str) -> tuple:
    """KS and GKS under the paper's Toeplitz blur, given the true noise level."""
    truth, psf = lab.picture(name), kc.psf.gaussian(sigma, size=2 * band - 1)
    blurred = kc.operators.Blur(psf, truth.shape, "zero").forward(truth)
    case = Case(blurred + np.random.default_rng(0).normal(0, noise, truth.shape), psf, truth)
    options = {"diffusivity": diffusivity, "boundary": "zero", "noise_level": noise}
    results = [case.run(method, **options).result for method in ("ks", "gks")]
    scores = [kc.metrics.snr(truth, result.image, centred=True) for result in results]
    return (*(result.iterations for result in results), *scores)


def experiments(lab: Lab) -> Iterator[Table | Claim]:
    by_model = [
        (f"{sigma:g}", diffusivity, *compare(lab, "camera", band, sigma, 10, diffusivity))
        for band, sigma in ((3, 1.0), (5, 1.5))
        for diffusivity in ("laplacian", "perona-malik", "tv")
    ]
    yield Table(
        "The camera with noise 10, SNR about the mean (Table 1)", ["blur", "diffusivity", *_COLUMNS], by_model
    )
    by_noise = [
        (name, noise, *compare(lab, name, 5, 2.0, noise, "tv"))
        for name in ("astronaut", "camera", "coffee")
        for noise in (5, 10, 15, 20)
    ]
    yield Table("The TV diffusivity with blur 2 (Table 2)", ["picture", "noise", *_COLUMNS], by_noise)
    rows = by_model + by_noise
    yield Claim("GKS restores better than KS", [row[5] > row[4] for row in rows])
    yield Claim("GKS takes fewer iterations than KS", [row[3] < row[2] for row in rows])
    yield Claim(
        "In GKS the nonlinear diffusivities beat the Laplacian",
        [by_model[first + k][5] > by_model[first][5] for first in (0, 3) for k in (1, 2)],
    )
