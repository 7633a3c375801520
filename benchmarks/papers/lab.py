"""What the experiments share: pictures, timed runs, tables and verdicts."""

import time
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from skimage import color, data, io, transform, util

import krylov_core as kc


@dataclass(frozen=True)
class Run:
    """`seconds` is processor time, which other load on the machine disturbs least."""

    result: kc.Result
    psnr: float
    seconds: float


@dataclass(frozen=True)
class Case:
    """A degraded picture in grey levels from 0 to 255."""

    observed: np.ndarray
    psf: np.ndarray
    truth: np.ndarray

    def psnr(self, image: np.ndarray) -> float:
        return kc.metrics.psnr(self.truth, np.clip(image, 0, 255), 255)

    def run(self, method: str, **options: Any) -> Run:
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=kc.RestorationWarning):
            result = kc.restore(self.observed, self.psf, method, data_range=255, threads=1, **options)
        seconds = time.process_time() - start
        return Run(result, self.psnr(result.image), seconds)

    def tuned(self, method: str, factors: Iterable[float] = (0.5, 1, 2), **options: Any) -> Run:
        """The best run over multiples of the default mu: the papers tune mu against the truth too."""
        mu = kc.calibrate(self.observed, self.psf, method, data_range=255, **options)["mu"]
        return max(
            (self.run(method, mu=mu * factor, **options) for factor in factors), key=lambda run: run.psnr
        )


@dataclass(frozen=True)
class Lab:
    """`full` asks for the papers' whole searches, where an experiment would otherwise shorten them."""

    size: int
    full: bool
    folder: Path | None = None

    def holds(self, name: str) -> Path | None:
        """The file of one of the papers' own pictures, if the `folder` has it."""
        files = sorted(self.folder.iterdir()) if self.folder else ()
        return next((path for path in files if path.stem.lower() == name), None)

    def shortened(self, **options: Any) -> dict[str, Any]:
        """Options that cut a search short, unless the run is `full`."""
        return {} if self.full else options

    def picture(self, name: str) -> np.ndarray:
        """The central square of a picture in the folder, or else of scikit-image's, in grey levels."""
        image = util.img_as_float(io.imread(path) if (path := self.holds(name)) else getattr(data, name)())
        grey = 255 * (color.rgb2gray(image[..., :3]) if image.ndim == 3 else image)
        side = min(grey.shape)
        top, left = ((length - side) // 2 for length in grey.shape)
        return transform.resize(grey[top : top + side, left : left + side], (self.size, self.size))

    def case(self, name: str, psf: np.ndarray, **noise: Any) -> Case:
        """Blur, crop and add noise; the keywords are those of `kc.simulate`."""
        made = kc.simulate(self.picture(name), psf, data_range=255, **noise)
        return Case(made.observed, psf, made.truth)


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]

    def __str__(self) -> str:
        body = [
            [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row] for row in self.rows
        ]
        lines = [self.columns, ["---"] * len(self.columns), *body]
        return f"{self.title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


@dataclass(frozen=True)
class Claim:
    """Something that a paper says, with the outcome of each comparison that tests it."""

    text: str
    outcomes: Sequence[bool]

    def __str__(self) -> str:
        held, tried = sum(map(bool, self.outcomes)), len(self.outcomes)
        verdict = "Holds" if held == tried else "Holds in part" if held else "Does not hold"
        return f"**{verdict}** ({held} of {tried}): {self.text}"
