"""The papers' printed figures beside ours, on a folder of their own pictures.

The papers give neither their noise nor, in the first two, their exact PSFs, so a decibel either way is
agreement. Where a paper tunes mu or the number of steps against the truth, so does this.
"""

from collections.abc import Callable, Iterator

import numpy as np
from lab import Case, Lab, Table
from paper3_filtered_residuals import tuned_path, unstopped_path
from paper5_nonlinear import compare

import krylov_core as kc

Row = tuple[str, str, str, float, Callable[[], float]]

_BOX = kc.psf.box(9)


def _first(lab: Lab) -> Iterator[Row]:
    gaussian, impulse = ("sb-l2-cg", "plb", "sb-gk", "sb-gk-fp"), ("sb-l1-cg", "sb-gks", "sb-gks-cv")
    dense = ("sb-gks", "f-sb-gks")
    for name, psf, noise, level, methods, figures in [
        ("peppers", np.eye(11) / 11, "gaussian", 0.02, gaussian, (24.92, 25.9, 26.03, 25.95)),
        ("goldhill", _BOX, "gaussian", 0.02, gaussian, (24.86, 26.52, 26.55, 25.97)),
        ("clock", _BOX, "random_valued", 0.2, impulse, (30.49, 31.14, 29.9)),
        ("barbara", _BOX, "salt_and_pepper", 0.2, impulse, (24.78, 24.84, 23.84)),
        ("clock", _BOX, "random_valued", 0.3, dense, (28.2, 33.05)),
        ("clock", _BOX, "random_valued", 0.4, dense, (25.45, 31.24)),
        ("clock", _BOX, "random_valued", 0.5, dense, (19.98, 29.24)),
        ("barbara", _BOX, "random_valued", 0.3, dense, (24.43, 25.31)),
        ("barbara", _BOX, "random_valued", 0.4, dense, (23.38, 24.8)),
        ("barbara", _BOX, "random_valued", 0.5, dense, (22.61, 22.94)),
    ]:
        if lab.holds(name):
            case = lab.case(name, psf, quantize=noise != "gaussian", **{noise: level})
            for method, figure in zip(methods, figures, strict=True):
                yield name, f"{level:.0%} {noise}", method, figure, _psnr(lab, case, method)


def _second(lab: Lab) -> Iterator[Row]:
    peppers = "peppers", np.eye(9) / 9, "salt_and_pepper", 0
    cameraman = "cameraman", kc.psf.box(5), "random_valued", 0.01
    for (name, psf, noise, gaussian), level, figures in [
        (peppers, 0.2, (23.32, 26.52, 27.6, 27.96)),
        (peppers, 0.4, (18.77, 25.18, 26.17, 27.47)),
        (peppers, 0.55, (17.07, 24.17, 25.41, 26.22)),
        (peppers, 0.7, (15.57, 23.89, 24.55, 24.28)),
        (cameraman, 0.2, (22.89, 22.33, 25.64, 28.09)),
        (cameraman, 0.3, (19.53, 21.24, 22.92, 26.22)),
        (cameraman, 0.4, (18.13, 23.89, 22.70, 25.05)),
        (cameraman, 0.5, (16.75, 21.55, 23.21, 23.86)),
    ]:
        if lab.holds(name):
            case = lab.case(name, psf, quantize=True, gaussian=gaussian, **{noise: level})
            for method, figure in zip(("mm-gks-mcv", "mm-gks-gcv", "m-mcv", "m-gcv"), figures, strict=True):
                yield name, f"{level:.0%} {noise}", method, figure, _psnr(lab, case, method)


def _psnr(lab: Lab, case: Case, method: str) -> Callable[[], float]:
    if method.endswith(("-cv", "mcv")):
        return lambda: case.run(method, **lab.shortened(folds=1, candidates=3)).psnr
    return lambda: (case.run if method.endswith(("fp", "gcv")) else case.tuned)(method).psnr


def _third(lab: Lab) -> Iterator[Row]:
    methods = ("cgls", "mrnsd", "cgls-like", "mrnsd-like", "rrgmres", "ista")
    for name, psf, level, figures in [
        ("boat", kc.psf.gaussian(2, size=3), 0.02, (24.68, 24.63, 24.91, 24.67)),
        ("boat", kc.psf.gaussian(2, size=3), 0.05, (22.40, 22.36, 22.56, 22.36)),
        ("house", kc.psf.motion(4, 1), 0.08, (21.11, 21.26, 21.35, 21.42)),
        ("cameraman", kc.psf.moffat(2, 2, size=5), 0.03, (20.65, 20.63, 20.73, 20.66, 20.65, 20.50)),
    ]:
        if lab.holds(name):
            case = lab.case(name, psf, gaussian=level)
            for method, figure in zip(methods, figures, strict=False):

                def snr(case: Case = case, method: str = method) -> float:
                    filtered = method.endswith("like")
                    return (
                        tuned_path(case, method).snr[-1]
                        if filtered
                        else max(unstopped_path(case, method).snr)
                    )

                yield name, f"{level:.0%} gaussian", method, figure, snr


def _fifth(lab: Lab) -> Iterator[Row]:
    for name, figures in {
        "peppers": (12.58, 11.26, 10.65, 8.81),
        "cameraman": (10.80, 9.81, 9.30, 7.90),
        "barbara": (8.13, 7.38, 6.97, 6.64),
    }.items():
        for noise, figure in zip((5, 10, 15, 20), figures, strict=True) if lab.holds(name) else ():
            yield (
                name,
                f"noise {noise}",
                "gks",
                figure,
                lambda name=name, noise=noise: compare(lab, name, 5, 2.0, noise, "tv")[-1],
            )


_PAPERS = {
    "1": ("PSNR, Tables 6.1 and 6.3", _first),
    "2": ("PSNR, Table I", _second),
    "3": ("SNR, Tables 1, 2 and 4", _third),
    "5": ("SNR about the mean, Table 2", _fifth),
}


def beside_print(lab: Lab, paper: str) -> Iterator[Table | str]:
    """The fourth paper uses the phantom alone, and its own table has the printed figures."""
    if paper in _PAPERS:
        title, rows = _PAPERS[paper]
        found = [(*row, ours()) for *row, ours in rows(lab)]
        columns = ["picture", "noise", "method", "printed", "here"]
        yield (
            Table(f"On the paper's pictures ({title})", columns, found)
            if found
            else "None of its pictures is there."
        )
