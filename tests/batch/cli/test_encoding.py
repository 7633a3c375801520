"""Pictures are restored in linear light, and scientific files as they are."""

import json
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from skimage import data

import krylov_core as kc
from krylov_batch.io import read_image

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

QUICK = "--noise gaussian --mu 5 --max-iterations 2"
PICTURE = data.astronaut()[100:132, 200:236]


def restored(name, encoding):
    options = {"noise": "gaussian", "mu": 5, "max_iterations": 2, "encoding": encoding}
    return kc.restore(np.array(PIL.Image.open(name)), kc.psf.box(3), **options).image


@pytest.mark.parametrize(
    ("name", "flag", "encoding", "words"),
    [
        ("a.jpg", "", "srgb", "taken as sRGB"),
        ("a.jpg", "--encoding Linear", "linear", "though its file is sRGB"),
        ("a.tif", "", "linear", None),
        ("a.png", "--encoding 2,2", 2.2, "gamma of 2.2"),
    ],
)
def test_the_file_or_the_flag_decides_and_the_settings_repeat_it(krylov, name, flag, encoding, words):
    PIL.Image.fromarray(PICTURE).save(name)
    said = krylov(f"restore {name} b.npy --psf box:3 {QUICK} {flag} --save-settings s.json").stdout
    assert words in said if words else "taken as" not in said
    krylov(f"restore {name} c.npy --settings s.json")
    np.testing.assert_array_equal([np.load("b.npy"), np.load("c.npy")], [restored(name, encoding)] * 2)


def test_a_settings_file_of_version_1_is_still_linear(krylov):
    PIL.Image.fromarray(PICTURE).save("a.jpg")
    settings = {"method": "auto", "noise": "gaussian", "mu": 5, "max_iterations": 2}
    document = {"format": "napari-krylov settings", "version": 1, "settings": settings, "psf": ["box:3"]}
    Path("s.json").write_text(json.dumps(document))
    krylov("restore a.jpg b.tif --settings s.json")
    np.testing.assert_array_equal(read_image("b.tif").data, restored("a.jpg", "linear"))
    assert read_image("b.tif").metadata.encoding == "srgb"


def test_an_encoded_pictures_white_stays_white_at_any_depth(krylov):
    PIL.Image.fromarray(PICTURE).save("a.jpg")
    krylov(f"restore a.jpg b.png --psf box:3 {QUICK} --dtype uint16")
    np.testing.assert_allclose(
        read_image("b.png").data / 257, restored("a.jpg", "srgb").clip(0, 255), atol=0.01
    )
    krylov("restore b.png c.tif --psf delta --method cgls")
    krylov("restore c.tif d.jpg --psf delta --method cgls")
    assert read_image("d.jpg").data.mean() == pytest.approx(read_image("b.png").data.mean() / 257, rel=0.01)


@pytest.mark.parametrize("psf", ["--psf box:3", "--psf box:3 --psf box:3 --psf disk:1"])
def test_what_is_transparent_stays_so_and_does_not_bleed(krylov, psf):
    results = []
    for hidden in (0, 200):
        picture = np.dstack([PICTURE, np.full(PICTURE.shape[:2], 255, np.uint8)])
        picture[:, :10] = (hidden, hidden, hidden, 0)
        PIL.Image.fromarray(picture).save("a.png")
        krylov(f"restore a.png b.png {psf} {QUICK} --encoding srgb --overwrite")
        results.append(read_image("b.png").data)
        np.testing.assert_array_equal(results[-1][:, :10], picture[:, :10])
    np.testing.assert_array_equal(results[0][:, 10:], results[1][:, 10:])


def test_settings_of_a_colour_picture_suit_its_twin_with_alpha(krylov):
    PIL.Image.fromarray(PICTURE).save("a.png")
    PIL.Image.fromarray(PICTURE).convert("RGBA").save("b.png")
    krylov(f"restore a.png a.npy --psf box:3 {QUICK} --encoding srgb --save-settings s.json")
    krylov("restore b.png b.npy --settings s.json")
    np.testing.assert_array_equal(np.load("b.npy")[..., :3], np.load("a.npy"))


def test_a_few_clipped_values_in_a_photograph_are_no_warning(krylov):
    picture = np.full((32, 36, 3), 128, "uint8")
    picture[16, 16] = 255
    PIL.Image.fromarray(picture).save("a.png")
    said = krylov("restore a.png b.png --psf gaussian:0.6 --method cgls --max-iterations 2")
    assert ("3 values clipped" in said.stdout, "clipped" in said.stderr) == (True, False)
