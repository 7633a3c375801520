"""The cases that `blind_fit.py` fits on: the search's real candidates, and what each would lose.

Restoring with every candidate would take a day. So a sample is really restored, and the rest are scored
by Wiener filters that know the truth, which `blind_fit.py` calibrates on that sample.
"""

import pickle
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from blind_cases import Case
from blind_random import CAMERA, KINDS, drawn
from scipy import fft

from krylov_core import host
from krylov_core.blind.candidates import Candidates
from krylov_core.blind.choice import find_kernels, unusable_reason
from krylov_core.blind.crop import prepared_crop
from krylov_core.blind.features import measurements
from krylov_core.blind.parametric.likelihood import Periodogram
from krylov_core.measure.regions import region_of_interest
from krylov_core.measure.widths import principal_axes
from krylov_core.pixels.levels import Levels

TILE, RESTORED_SIDE, RESTORED_CANDIDATES = 64, 128, 4


def cached(folder: Path, number: int, make):
    path = folder / f"{number}.pkl"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(make()))
        path.with_suffix(".part").rename(path)
    return pickle.loads(path.read_bytes())


def searched(folder: Path, number: int, with_kernels: bool) -> dict | None:
    """A case's candidates and their measurements. Some go without kernels, as a named family does."""
    case = drawn(number)
    data, encoding = case.observed, case.encoding
    levels = Levels.measure(data, None, "lowest")
    levels = levels if encoding == "linear" else Levels.of_picture(data, None, encoding)
    crop = prepared_crop(data, None, replace(levels, encoding=encoding))
    if unusable_reason(crop):
        return None
    fits = Candidates(crop)
    listed = fits.listed(
        cached(folder / "kernels", number, lambda: find_kernels(crop)) if with_kernels else []
    )
    found = [each.found for each in listed]
    return {
        "name": case.name,
        "round": is_round(case.psf),
        "found": found,
        "measurements": measurements(fits, listed),
        "oracle": oracle(case, found),
    }


def is_round(psf: np.ndarray) -> bool:
    long, short, _ = principal_axes(psf)
    return long <= 1.05 * short


def _otf(psf: np.ndarray) -> np.ndarray:
    down, across = (
        np.exp(-2j * np.pi * np.outer(frequencies, np.arange(size) - size // 2))
        for frequencies, size in zip((fft.fftfreq(TILE), fft.rfftfreq(TILE)), psf.shape, strict=True)
    )
    return down @ psf @ across.T


def oracle(case: Case, found: list) -> np.ndarray:
    """For each candidate, what Wiener filters that know the scene's spectrum lose and gain, in decibels.

    A sparse prior acts as if there were less noise, so they are run at three levels of it.
    """
    truth = case.truth.clip(0, 255)
    scene = Periodogram(truth, np.ones(truth.shape, bool), (TILE, TILE)).power + 1e-9
    true, noise = _otf(case.psf), case.variance + 1e-4
    lags = np.arange(-10, 10.1, 0.25)
    down, across = (np.exp(2j * np.pi * np.outer(lags, each(TILE))) for each in (fft.fftfreq, fft.rfftfreq))

    def errors(otf):
        listed = []
        for level in (noise, noise / 10, noise / 100):
            gain = otf.conj() / (np.abs(otf) ** 2 + level / scene + 3e-4 * level / noise)
            passed = gain * true
            if case.group == "shake":
                match = (down @ (passed * scene) @ across.T).real.max()
            else:
                match = (passed.real * scene).sum()
            listed.append(((np.abs(passed) ** 2 + 1) * scene + np.abs(gain) ** 2 * level).sum() - 2 * match)
        return 10 * np.log10(np.maximum(listed, 1e-9))

    best, before = errors(true), 10 * np.log10((np.abs(1 - true) ** 2 * scene + noise).sum())
    kind = case.name.split()[0]
    shared = [
        *(before - best),
        np.log10(scene.mean() / noise),
        np.log(np.square(case.psf).sum()),
        np.arcsinh(np.mean((truth - truth.mean()) ** 3) / truth.std() ** 3),
        _sparsity(truth),
        KINDS[kind][0] is CAMERA,
        " i0" in case.name,
        case.group == "shake",
    ]
    rows = []
    for each in found:
        otf = _otf(each.psf)
        seen = scene * np.abs(true) ** 2
        wider = np.average(
            np.log((np.abs(true) + 0.03) / (np.abs(otf) + 0.03)), weights=seen / (seen + noise)
        )
        rows.append([*(errors(otf) - best), wider, each.rough, each.psf.size == 1, *shared, has_zeros(each)])
    return np.array(rows, float)


def has_zeros(found) -> bool:
    return (found.spec or "").startswith(("disk", "box", "motion"))


def _sparsity(image: np.ndarray) -> float:
    slopes = np.hypot(*np.gradient(image))
    return np.log(slopes.mean() ** 2 / np.square(slopes).mean())


# The check of a given PSF changes no pixel, and would need the rule that is being fitted.
@mock.patch("krylov_core.estimate.check_psf", mock.Mock(return_value=None))
def restored(number: int, record: dict) -> np.ndarray:
    """Rows of the real regret, the real gain and the `oracle`, for a few candidates on part of the case."""
    case, rng = drawn(number), np.random.default_rng(number)
    side = max(RESTORED_SIDE, 4 * len(case.psf) * (case.group == "shake"))
    window = region_of_interest(case.truth.clip(0, 255), None, (side, side))
    case = replace(case, observed=case.observed[window], truth=case.truth[window])
    # Mostly the better ones, since the choice is among those.
    order = np.argsort(record["oracle"][:, 1])
    odds = np.array([1 + 2 * has_zeros(record["found"][index]) for index in order]) / (
        2 + np.arange(len(order))
    )
    picked = [order[0], *rng.choice(order[1:], RESTORED_CANDIDATES - 1, False, odds[1:] / odds[1:].sum())]
    found = [record["found"][index] for index in picked]

    def psnr(psf):
        return case.psnr(host.restore_quietly(case.observed, psf, encoding=case.encoding, threads=1).image)

    ours = np.array(list(map(psnr, found)))
    return np.c_[psnr(case.psf) - ours, ours - case.psnr(case.observed), oracle(case, found)]
