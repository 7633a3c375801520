"""Figure 2, Tables 1 to 4. The astronaut, coffee and camera stand in for Boat, House and Cameraman."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from lab import Case, Claim, Lab, Table

import krylov_core as kc

TITLE = "Two soft-thresholding based iterative algorithms for image deblurring"

_STEPS = 200
_PAIRS = (("cgls", "cgls-like"), ("mrnsd", "mrnsd-like"))
_FILTERS = ("wiener", "soft", "median")


@dataclass(frozen=True)
class Path:
    """The SNR in dB of each iterate, and the norm of each residual as the method sees it."""

    snr: list[float]
    residuals: list[float | None]


def _path(case: Case, method: str, **options: Any) -> Path:
    snr = {}

    def score(progress: kc.Progress) -> None:
        if progress.image is not None:
            snr[progress.iteration] = kc.metrics.snr(case.truth, progress.image)

    result = case.run(method, callback=score, **options).result
    return Path(list(snr.values()), [record.objective for record in result.history])


def unstopped_path(case: Case, method: str) -> Path:
    return _path(case, method, noise_level=0, tolerance=0, max_iterations=_STEPS)


def tuned_path(case: Case, method: str, **options: Any) -> Path:
    """The path that ends best, over μ: the paper tunes it against the truth too."""
    mu = kc.calibrate(case.observed, case.psf, method, data_range=255)["mu"]
    paths = [_path(case, method, mu=mu * factor, **options) for factor in (0.25, 0.5, 0.7, 1, 1.4, 2)]
    return max(paths, key=lambda path: path.snr[-1])


def experiments(lab: Lab) -> Iterator[Table | Claim]:
    yield from satellite(lab)
    yield from _semi_convergence(lab)
    yield from _filters(lab)
    yield from _other_methods(lab)


def satellite(lab: Lab) -> Iterator[Table | Claim]:
    """Figure 2. The paper's atmospheric PSF and its noise are not printed: a Moffat PSF and 5% stand in."""
    if lab.holds("satellite"):
        truth = lab.picture("satellite")
    else:
        y, x = np.indices((lab.size, lab.size)) / lab.size - 0.5
        panels = (abs(x + y) < 0.4) & (abs(x - y) < 0.08) & (abs(x + y) % 0.1 > 0.015)
        truth = np.maximum(130.0 * panels, 255.0 * (np.hypot(x, y) < 0.09))
    psf = kc.psf.moffat(lab.size / 40, 2, size=lab.size // 4 | 1)
    made = kc.simulate(truth, psf, gaussian=0.05, data_range=255, boundary="reflexive")
    case = Case(made.observed, psf, made.truth)
    plain = unstopped_path(case, "cgls")
    filtered = tuned_path(case, "cgls-like", tolerance=0, max_iterations=_STEPS)
    rows = [
        (name, int(np.argmax(path.snr)) + 1, *(10 ** (-snr / 20) for snr in (max(path.snr), path.snr[-1])))
        for name, path in (("cgls", plain), ("cgls-like", filtered))
    ]
    title = "The satellite, as relative errors; the paper's CGLS is best at about step 60 (Figure 2)"
    yield Table(title, ["method", "best step", "its error", f"step {_STEPS}"], rows)
    yield Claim("On the satellite CGLS ends over 1 dB under its best", [plain.snr[-1] < max(plain.snr) - 1])
    yield Claim("CGLS-like ends within 0.2 dB of its own", [filtered.snr[-1] > max(filtered.snr) - 0.2])


def _semi_convergence(lab: Lab) -> Iterator[Table | Claim]:
    rows, plain, filtered = [], [], []
    for level in (0.02, 0.05):
        case = lab.case("astronaut", kc.psf.gaussian(2, size=3), gaussian=level)
        for name, like in _PAIRS:
            plain.append(unstopped_path(case, name))
            filtered.append(tuned_path(case, like, tolerance=0, max_iterations=_STEPS))
            defaults = (_path(case, method).snr[-1] for method in (name, like))
            rows.append(
                (f"{level:.0%}", name, max(plain[-1].snr), plain[-1].snr[-1], filtered[-1].snr[-1], *defaults)
            )
    columns = [
        "noise",
        "method",
        "best step",
        f"step {_STEPS}",
        "filtered, tuned",
        "default",
        "filtered, default",
    ]
    yield Table("3×3 Gaussian blur on the astronaut, SNR in dB (Table 1)", columns, rows)
    yield Claim(
        "CGLS and MRNSD lose over 1 dB after their best step", [p.snr[-1] < max(p.snr) - 1 for p in plain]
    )
    yield Claim("The filtered methods lose under 0.2 dB", [p.snr[-1] > max(p.snr) - 0.2 for p in filtered])
    yield Claim(
        "They end within 0.1 dB of the plain methods' best step, or above it",
        [ours.snr[-1] > max(theirs.snr) - 0.1 for ours, theirs in zip(filtered, plain, strict=True)],
    )
    yield Claim(
        "The filtered residual falls at every step", [(np.diff(p.residuals) < 0).all() for p in filtered]
    )


def _filters(lab: Lab) -> Iterator[Table | Claim]:
    noises = {
        "8% Gaussian": {"gaussian": 0.08},
        "5% salt and pepper": {"salt_and_pepper": 0.05},
        "Poisson": {"photons": 255},
    }
    rows = []
    for label, noise in noises.items():
        case = lab.case("coffee", kc.psf.motion(4, 1), **noise)
        for name, like in _PAIRS:
            paths = (
                tuned_path(case, like) if f == "soft" else _path(case, like, residual_filter=f)
                for f in _FILTERS
            )
            rows.append((label, name, max(unstopped_path(case, name).snr), *(path.snr[-1] for path in paths)))
    columns = ["noise", "method", "best step", *_FILTERS]
    yield Table("Motion blur on the coffee cup, SNR in dB (Tables 2 and 3)", columns, rows)
    yield Claim(
        "Under Gaussian noise every filter beats the best plain step",
        [s > r[2] for r in rows[:2] for s in r[3:]],
    )
    yield Claim("The median is the best filter", [row[-1] == max(row[3:]) for row in rows])


def _other_methods(lab: Lab) -> Iterator[Table | Claim]:
    case = lab.case("camera", kc.psf.moffat(2, 2, size=5), gaussian=0.03)
    scores = {name: max(unstopped_path(case, name).snr) for name in ("cgls", "mrnsd", "rrgmres", "ista")}
    scores["hybr"] = _path(case, "hybr").snr[-1]
    scores |= {like: tuned_path(case, like).snr[-1] for _, like in _PAIRS}
    title = "Moffat blur and 3% noise on the camera, SNR in dB; the first four at their best step (Table 4)"
    yield Table(title, [*scores, "auto"], [[*scores.values(), _path(case, "auto").snr[-1]]])
    yield Claim("CGLS-like is the best of the seven", [max(scores.values()) == scores["cgls-like"]])
