"""From opening a file to saving the result, as a biologist, a photographer and an analyst go."""

import csv
import re

import numpy as np
import ome_types
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data
from skimage.metrics import peak_signal_noise_ratio
from viewer_driving import (
    PSF,
    canvas_pixels,
    choose,
    degraded,
    menu_entry,
    press,
    run,
    scene,
    settle,
    shown,
    spin,
)

import krylov_core as kc
from napari_krylov.reader import open_layers

VOXEL = (0.3, 0.1, 0.1)
DYES = {"DAPI": 460, "mCherry": 610}
CHANNEL = """<Channel ID="Channel:0:{}" Name="{}" EmissionWavelength="{}" SamplesPerPixel="1"
AcquisitionMode="LaserScanningConfocalMicroscopy"/>"""
OME = f"""<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.2" Immersion="Water"/></Instrument>
<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="36" SizeY="32"
SizeZ="10" SizeC="2" SizeT="1" PhysicalSizeX="0.1" PhysicalSizeY="0.1" PhysicalSizeZ="0.3">
{"".join(CHANNEL.format(index, *dye) for index, dye in enumerate(DYES.items()))}
<TiffData/></Pixels></Image></OME>"""
MAKE, ORIENTATION = 271, 274

pytestmark = pytest.mark.usefixtures("painted")


def gain(truth, before, after):
    """In dB."""
    scores = [peak_signal_noise_ratio(truth, each, data_range=1) for each in (before, after)]
    return scores[1] - scores[0]


def is_whole(panel):
    """Whether the status and the buttons under it show in full, in a window of a laptop's size."""
    spin(0.05)
    parts = (panel.card if panel.title == "Restore" else panel.status, panel.run_button)
    return (
        (panel.window().width(), panel.window().height()) == (1366, 768)
        and all(part.visibleRegion().boundingRect() == part.rect() for part in parts)
        and panel.status.verticalScrollBar().maximum() == panel.status.horizontalScrollBar().maximum() == 0
    )


def test_a_biologist_restores_a_stack_of_two_dyes_with_one_press(viewer, dialog, tmp_path):
    rng = np.random.default_rng(0)
    grains = ndimage.gaussian_filter(rng.random((2, 10, 32, 36)), (0, 0.8, 2, 2))
    truth = 20.0 + 2000 * (grains > np.quantile(grains, 0.85))
    psfs = [kc.psf.confocal(1.2, light, VOXEL, immersion=1.333) for light in DYES.values()]
    blurred = [kc.simulate(*each, boundary="reflexive").observed for each in zip(truth, psfs, strict=True)]
    stack = rng.poisson(blurred).astype(np.uint16)
    tifffile.imwrite(tmp_path / "a.ome.tif", stack, description=OME, metadata=None, photometric="minisblack")

    viewer.open(tmp_path / "a.ome.tif", plugin="napari-krylov")
    menu_entry(viewer.window.layers_menu, "Restore (Krylov)").trigger()
    (panel,) = viewer.window.dock_widgets.values()
    spin(0.02)
    assert (panel.psf.kind.value, panel.source.scope) == ("find", "volume")
    run(panel)
    for found, light in zip(panel.psf.found, DYES.values(), strict=True):
        assert found.spec.startswith(f"confocal:na=1.2,wavelength={light}")
    assert shown(viewer) == ["a DAPI restored", "a mCherry restored"]
    results = [viewer.layers[name] for name in shown(viewer)]
    for result, clean, noisy, colour in zip(results, truth, stack, ("green", "magenta"), strict=True):
        assert gain(clean, noisy.astype(float), result.data) > 2
        assert (result.blending, result.colormap.name) == ("additive", colour)
        assert_allclose(result.scale, VOXEL)
    assert "Confocal, NA 1.2" in panel.card.text()
    assert "shot noise" in panel.card.text()
    assert re.search(r"FWHM\nDAPI: xy \d+, z \d+ nm", panel.card.text())
    assert "mu = " in panel.card.settings.text()
    assert is_whole(panel)

    fitted = [each.psf for each in panel.psf.found]
    press(panel, panel.tools.adjust_button)
    assert panel.psf.kind.value == "microscope"
    for source, psf in zip(panel.psf.read().sources, fitted, strict=True):
        assert_array_equal(source.load(), psf)
    panel.psf.microscope.boxes["na"].setValue(1.1)
    assert all(source.spec.startswith("confocal:na=1.1,") for source in panel.psf.read().sources)

    dialog()
    choose(panel.history, panel.history.value)
    press(panel, panel.result_button)
    saved = tifffile.imread(tmp_path / "a-restored.ome.tif")
    assert saved.dtype == np.uint16
    assert_array_equal(saved, np.rint([result.data for result in results]).clip(0))
    ome = ome_types.from_tiff(tmp_path / "a-restored.ome.tif")
    pixels = ome.images[0].pixels
    assert {each.name: each.emission_wavelength for each in pixels.channels} == DYES
    assert (pixels.physical_size_z, pixels.physical_size_y, pixels.physical_size_x) == VOXEL
    assert ome.instruments[0].objectives[0].lens_na == 1.2


@pytest.mark.parametrize(("reader", "has_kernel"), [("napari-krylov", False), ("napari", True)])
def test_a_photographer_sharpens_a_jpeg_and_saves_a_jpeg(viewer, dock, dialog, tmp_path, reader, has_kernel):
    sharp, shake = data.astronaut()[40:168, 160:272], np.pad(kc.psf.motion(7, 45), 4)
    light = np.stack(
        [ndimage.convolve((colour / 255) ** 2.2, shake) for colour in sharp.transpose(2, 0, 1)], -1
    )
    noisy = 255 * light ** (1 / 2.2) + np.random.default_rng(0).normal(0, 1.5, light.shape)
    exif = PIL.Image.Exif()
    # The camera was held upside down.
    exif.update({MAKE: "Pinhole", ORIENTATION: 3})
    stored = np.rint(noisy).clip(0, 255).astype(np.uint8)[::-1, ::-1]
    PIL.Image.fromarray(stored).save(tmp_path / "a.JPG", quality=98, subsampling=0, exif=exif)
    PIL.Image.fromarray((255 * shake / shake.max()).astype(np.uint8)).save(tmp_path / "shake.png")

    panel = dock("Restore", blur=None)
    if reader == "napari":
        viewer.open(tmp_path / "a.JPG", plugin=reader)
    else:
        open_layers(viewer, str(tmp_path / "a.JPG"))
    if has_kernel:
        viewer.open(tmp_path / "shake.png", plugin=reader)[0].visible = False
    viewer.reset_view()
    before = canvas_pixels(viewer)
    run(panel)
    assert shown(viewer) == ["a restored"]
    blur = "Blur from the layer 'shake'" if has_kernel else r"(Camera shake|Straight motion), \d+ px[^\n]*"
    assert re.search(rf"{blur}\nNoise\n\w+ (shot )?noise", panel.card.text())
    assert "Taken as sRGB" in panel.card.text()
    assert is_whole(panel)
    assert np.abs(canvas_pixels(viewer) - before).mean() > 1
    panel.before_after.click()
    assert_array_equal(canvas_pixels(viewer), before)

    for chosen, name, kind in ((None, "a-restored.jpg", "JPEG"), (tmp_path / "b.png", "b.png", "PNG")):
        dialog(chosen)
        panel.result_button.click()
        settle(panel)
        with PIL.Image.open(tmp_path / name) as saved:
            assert (saved.format, saved.mode) == (kind, "RGB")
            assert (saved.getexif()[MAKE], saved.getexif().get(ORIENTATION, 1)) == ("Pinhole", 1)
            assert gain(sharp / 255, noisy / 255, np.asarray(saved) / 255) > 2


def test_an_analyst_tries_several_values_of_mu_and_takes_the_curves_away(viewer, dock, dialog, tmp_path):
    from qtpy.QtCore import QPoint, Qt
    from qtpy.QtTest import QTest

    truth, image, values = scene(), degraded(), (1, 10, 100)
    viewer.add_image(scene((300, 300)), name="something larger", visible=False)
    viewer.add_image(truth, name="truth", visible=False)
    viewer.add_image(image, name="a long name for a noisy image")
    panel = dock("Compare")
    choose(panel.mode, "settings")
    choose(panel.sweep.method, "sb-l2")
    panel.method.form.write({"max_iterations": 6})
    panel.sweep.values.setText("1 to 100 in 3")
    run(panel)
    assert is_whole(panel)
    spin(0.1)
    for part in (panel.table, panel.curves.canvas, panel.curves_button):
        assert part.visibleRegion().boundingRect() == part.rect()
    assert panel.curves.canvas.geometry().bottom() < panel.curves.quantity.parent().y()
    expected = {f"sb-l2 mu={mu}": kc.restore(image, PSF, "sb-l2", mu=mu, max_iterations=6) for mu in values}
    for label, result in expected.items():
        assert_array_equal(viewer.layers[label].data, result.image)
        assert viewer.layers[label].name_overlay.visible
    cell = viewer.canvas.viewbox_size(viewer.layers)
    assert 0.9 < max(np.multiply(image.shape, viewer.scene.camera.zoom) / cell) <= 1

    errors = [np.linalg.norm(each.image - truth) / np.linalg.norm(truth) for each in expected.values()]
    lasts = {"error": errors, "mu": values} | {
        name: [getattr(each.history[-1], name) for each in expected.values()]
        for name in ("residual", "change")
    }
    for quantity, last in lasts.items():
        choose(panel.curves.quantity, quantity)
        assert_allclose(
            [line.get_ydata()[-1] for line in panel.curves.figure.axes[0].lines[:3]], last, rtol=1e-4
        )

    spin(0.1)
    canvas, (axes,) = panel.curves.canvas, panel.curves.figure.axes
    whole, middle = axes.get_xlim(), canvas.rect().center()
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=middle)
    QTest.mouseMove(canvas, middle + QPoint(50, 20))
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=middle + QPoint(50, 20))
    assert np.ptp(axes.get_xlim()) < np.ptp(whole) / 3
    panel.curves.whole_button.click()
    assert panel.curves.figure.axes[0].get_xlim() == whole

    dialog(tmp_path / "curves.csv")
    panel.curves_button.click()
    rows = list(csv.DictReader((tmp_path / "curves.csv").read_text("utf-8-sig").splitlines()))
    for label, result in expected.items():
        own = [row for row in rows if row["method"] == label]
        assert [float(row["residual"]) for row in own] == [record.residual for record in result.history]
        assert np.all(np.diff([float(row["seconds"]) for row in own]) > 0)
    first = kc.restore(image, PSF, "sb-l2", mu=1, max_iterations=1).image
    assert float(rows[0]["error"]) == pytest.approx(
        np.linalg.norm(first - truth) / np.linalg.norm(truth), 1e-4
    )
