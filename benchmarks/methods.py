"""Run the methods with their defaults on three degraded photographs, and print PSNRs as Markdown.

    python benchmarks/methods.py [METHOD ...] [--size 256]

The methods that cross-validate over dozens of solves run only when named.
"""

import argparse
import time
import warnings

import numpy as np
from skimage import color, data, transform

import krylov_core as kc

CASES = {
    "Gaussian blur, 2% noise": (data.camera, kc.psf.gaussian(1.6), {"gaussian": 0.02}),
    "motion, 2% noise": (data.astronaut, kc.psf.motion(11, 45), {"gaussian": 0.02}),
    "defocus, 30% impulses": (data.camera, kc.psf.disk(4), {"random_valued": 0.3}),
}


def searches_long(method):
    return {"folds", "candidates"} <= {spec.name for spec in method.option_specs}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", metavar="METHOD")
    parser.add_argument("--size", type=int, default=256)
    arguments = parser.parse_args()
    names = arguments.methods or [name for name, method in kc.METHODS.items() if not searches_long(method)]
    warnings.simplefilter("ignore", kc.RestorationWarning)

    cases = []
    for picture, psf, noise in CASES.values():
        scene = picture()
        scene = 255 * color.rgb2gray(scene) if scene.ndim == 3 else scene.astype(float)
        scene = transform.resize(scene, (arguments.size, arguments.size))
        cases.append((kc.simulate(scene, psf, data_range=255, **noise), psf))

    def print_row(label, images, seconds=""):
        pairs = zip(cases, images, strict=True)
        scores = [kc.metrics.psnr(made.truth, np.clip(image, 0, 255), 255) for (made, _), image in pairs]
        print(f"| {label} | {' | '.join(f'{score:.1f}' for score in scores)} | {seconds} |", flush=True)

    print(f"| method | {' | '.join(CASES)} | CPU seconds |\n" + "| --- " * (len(CASES) + 2) + "|")
    print_row("the data", [made.observed for made, _ in cases])
    for name in names:
        kc.restore(cases[0][0].observed[:32, :32], cases[0][1], name, max_iterations=2)  # Compiles.
        start = time.process_time()
        images = [kc.restore(made.observed, psf, name, threads=1).image for made, psf in cases]
        print_row(f"`{name}`", images, f"{(time.process_time() - start) / len(cases):.2f}")


if __name__ == "__main__":
    main()
