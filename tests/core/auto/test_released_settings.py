"""Settings that release 36d42fe chose give a result at least as good as they gave then.

`released_settings.json` is what this file prints when it is run with that release on the path.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from small_problems import photo

import krylov_core as kc


def puncta(shape):
    rng, scene = np.random.default_rng(0), np.zeros(shape)
    scene[tuple(rng.integers(0, shape, (80, len(shape))).T)] = 1
    scene = ndimage.gaussian_filter(scene, 1.2)
    return 5 + 250 * scene / scene.max()


WIDEFIELD = kc.psf.widefield(1.3, 520, (0.25, 0.1, 0.1), size=(13, 17, 17))
CASES = {
    "gaussian": (photo((140, 140)), kc.psf.disk(3), {"gaussian": 0.02}),
    "no blur": (photo((140, 140)), np.ones((1, 1)), {"gaussian": 0.15}),
    "shot": (puncta((140, 140)), kc.psf.gaussian(1.5), {"photons": 40}),
    "impulses": (photo((140, 140)), kc.psf.motion(9, 30), {"gaussian": 0.01, "salt_and_pepper": 0.3}),
    "volume": (puncta((36, 60, 60)), WIDEFIELD, {"photons": 1000}),
}


def restored(name, settings):
    scene, psf, noise = CASES[name]
    made = kc.simulate(scene, psf, data_range=255, **noise)
    result = kc.restore(made.observed, psf, **settings)
    return {"psnr": round(kc.metrics.psnr(made.truth, result.image, 255), 2), "settings": result.settings}


@pytest.mark.parametrize("name", CASES)
def test_released_settings_do_as_well_as_they_did(name):
    then = json.loads(Path(__file__).with_name("released_settings.json").read_text())[name]
    now = restored(name, then["settings"])
    assert now["settings"].items() >= then["settings"].items()
    assert now["psnr"] >= then["psnr"]


if __name__ == "__main__":
    print(json.dumps({name: restored(name, {}) for name in CASES}, indent=1))
