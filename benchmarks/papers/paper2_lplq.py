"""Tables I and II. The astronaut, camera and coins stand in for Peppers, Cameraman and Clock."""

from collections.abc import Iterator

import numpy as np
from lab import Claim, Lab, Table

import krylov_core as kc

TITLE = "Restoration of blurred images corrupted by impulse noise via median filters and ℓp-ℓq minimization"

_METHODS = ("mm-gks-mcv", "mm-gks-gcv", "m-mcv", "m-gcv")


def experiments(lab: Lab) -> Iterator[Table | Claim]:
    yield from _noise_levels(lab)
    yield from _exponents(lab)
    yield from _parameter_rules(lab)


def _noise_levels(lab: Lab) -> Iterator[Table | Claim]:
    cases = [
        ("astronaut", level, lab.case("astronaut", np.eye(9) / 9, salt_and_pepper=level, quantize=True))
        for level in (0.2, 0.4, 0.55, 0.7)
    ] + [
        (
            "camera",
            level,
            lab.case("camera", kc.psf.disk(4), random_valued=level, gaussian=0.01, quantize=True),
        )
        for level in (0.2, 0.3, 0.4, 0.5)
    ]
    rows, scores = [], []
    for name, level, case in cases:
        options = {
            method: lab.shortened(folds=1, candidates=3) if "mcv" in method else {} for method in _METHODS
        }
        scores.append({method: case.run(method, **options[method]).psnr for method in _METHODS})
        rows.append((name, f"{level:.0%}", *scores[-1].values(), case.run("auto").psnr))
    title = "Salt and pepper on the astronaut; random-valued and 1% Gaussian on the camera, in dB (Table I)"
    yield Table(title, ["picture", "level", *_METHODS, "auto"], rows)
    yield Claim("A median filter helps MCV", [s["m-mcv"] > s["mm-gks-mcv"] for s in scores])
    yield Claim("A median filter helps GCV", [s["m-gcv"] > s["mm-gks-gcv"] for s in scores])
    yield Claim("M-GCV restores better than M-MCV", [s["m-gcv"] > s["m-mcv"] for s in scores])


def _exponents(lab: Lab) -> Iterator[Table | Claim]:
    case = lab.case("coins", kc.psf.box(9), salt_and_pepper=0.2, gaussian=0.03, quantize=True)
    scores = {q: case.run("m-gcv", q=q).psnr for q in (1, 0.8, 0.5, 0.3, 0.2, 0.1)}
    columns = [f"q = {q}" for q in scores]
    yield Table(
        "M-GCV, 20% salt and pepper and 3% Gaussian, in dB (Table II)", columns, [list(scores.values())]
    )
    yield Claim("q = 0.1 is best", [max(scores.values()) == scores[0.1]])


def _parameter_rules(lab: Lab) -> Iterator[Table | Claim]:
    """What the rules do when their interval, which the paper does not give, is wide."""
    rows, wide = [], {"mu_min": 1e-3, "mu_max": 10.0}
    for blur, psf in (("disk, radius 4", kc.psf.disk(4)), ("5×5 box", kc.psf.box(5))):
        case = lab.case("camera", psf, random_valued=0.3, gaussian=0.01, quantize=True)
        for method, options in (("m-gcv", {}), ("m-mcv", lab.shortened(folds=1, candidates=5))):
            runs = case.run(method, **options), case.run(method, **options, **wide)
            rows.append((method, blur, *(x for run in runs for x in (run.psnr, f"{run.result.mu:.2g}"))))
    columns = ["method", "blur", "default interval: dB", "mu", "0.001 to 10: dB", "mu"]
    yield Table("30% random-valued and 1% Gaussian noise on the camera", columns, rows)
    for method in ("m-gcv", "m-mcv"):
        costs = [default - widened for name, _, default, _, widened, _ in rows if name == method]
        yield Claim(f"A wide interval for mu costs {method} under 1 dB", [cost < 1 for cost in costs])
