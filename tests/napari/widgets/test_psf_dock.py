import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import choose, complaint, degraded, run, scene, settle, wait_until

import krylov_core as kc
from krylov_batch.io import read_image

VOXEL = (0.25, 0.08, 0.08)
OME = """<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.2" Immersion="Water"/></Instrument>
<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="24" SizeY="20"
SizeZ="5" SizeC="2" SizeT="1" PhysicalSizeX="0.08" PhysicalSizeY="0.08" PhysicalSizeZ="0.25">
<Channel ID="Channel:0:0" SamplesPerPixel="1" EmissionWavelength="461"/>
<Channel ID="Channel:0:1" SamplesPerPixel="1" EmissionWavelength="610" ExcitationWavelength="561"/>
<TiffData/></Pixels></Image></OME>"""


def spots(places, shape, sigma=1.5):
    y, x = np.indices(shape)
    light = sum(np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * sigma**2)) for row, column in places)
    return np.random.default_rng(0).poisson(100 + 3000 * light).astype(np.uint16)


@pytest.mark.parametrize("origin", ["file", "layer"])
def test_optics_are_filled_from_ome_metadata_for_the_channel_in_view(viewer, dock, tmp_path, origin):
    stack = scene((2, 5, 20, 24))
    if origin == "file":
        tifffile.imwrite(
            tmp_path / "a.ome.tif", stack, description=OME, metadata=None, photometric="minisblack"
        )
        viewer.open(tmp_path / "a.ome.tif")[0].name = "a"
    else:
        viewer.add_image(stack, name="a", metadata={"ome": OME}, axis_labels=tuple("czyx"))
    viewer.dims.set_current_step(0, 0)
    restore = dock("Restore")
    restore.psf_button.click()
    panel = dock("PSF")
    assert panel.optics.rows["wavelength"].fields[0].value() == 461
    viewer.dims.set_current_step(0, 1)
    choose(panel.optics.model, "confocal")
    run(panel)
    expected = kc.psf.confocal(1.2, 610, VOXEL, excitation=561, immersion=1.333)
    assert_array_equal(viewer.layers["a channel 1 PSF"].data, expected)
    assert restore.source.scope == "volume"
    settle(restore.psf)
    assert "'channel 0' was made for another channel" in restore.psf.warnings.text()
    restore.method.write({"method": "cgls", "max_iterations": 1, "boundary": "periodic"})
    run(restore)
    assert "'channel 0' was made for another channel" in restore.card.text()
    viewer.dims.set_current_step(0, 0)
    run(panel)
    blue, red = (source.load() for source in restore.psf.read().sources)
    assert_array_equal(red, expected)
    assert_array_equal(blue, expected := kc.psf.confocal(1.2, 461, VOXEL, immersion=1.333))
    settle(restore.psf)
    assert restore.psf.warnings.text() == ""
    panel.save(tmp_path / "psf.tif")
    saved = read_image(tmp_path / "psf.tif")
    assert_allclose(saved.data, expected, rtol=1e-6)
    assert_allclose(saved.metadata.spacing("ZYX"), VOXEL)


def test_a_model_needs_the_voxel_size_and_takes_it_from_the_layer(viewer, dock, notified):
    layer = viewer.add_image(degraded(), name="a")
    panel = dock("PSF")
    run(panel)
    assert "pixel size" in complaint(notified)
    layer.scale, layer.units = (65, 65), ("nm", "nm")
    panel.optics.boxes["na"].setValue(1.3)
    wait_until(lambda: not panel.drawing.busy)
    assert panel.thumbnail.picture.isVisible()
    run(panel)
    assert_allclose(viewer.layers["a PSF"].data, kc.psf.widefield(1.3, 520, 0.065))
    assert viewer.layers["a PSF"].units == layer.units


def test_a_typed_voxel_size_reaches_the_restoration(viewer, dock):
    layer = viewer.add_image(degraded((5, 20, 24)), name="a")
    restore, panel = dock("Restore"), dock("PSF")
    restore.psf_button.click()
    assert list(viewer.window.dock_widgets) == ["Restore (Krylov)", "PSF (Krylov)"]
    choose(panel.target.stack, "volume")
    panel.voxel.pixel.setValue(0.1)
    panel.voxel.step.setValue(0.4)
    for box in (panel.side, panel.planes):
        box.setValue(5)
    run(panel)
    restore.method.write({"mu": 5.0, "max_iterations": 2})
    run(restore)
    assert viewer.layers["a restored"].metadata["krylov"]["settings"]["spacing"] == [0.4, 0.1, 0.1]
    assert_array_equal(layer.scale, 1)


def test_a_raw_recording_is_doubted_until_it_is_prepared(viewer, dock):
    viewer.add_image(degraded(), name="a", scale=(0.1, 0.1), units=("µm", "µm"))
    raw = spots([(14, 27)], (40, 40), sigma=2)
    viewer.add_image(raw, name="raw psf", scale=(0.05, 0.05), units=("µm", "µm"))
    restore = dock("Restore")
    settle(restore.psf)
    for word in ("voxel size", "offset", "off centre"):
        assert word in restore.psf.warnings.text()
    restore.psf_button.click()
    panel = dock("PSF")
    run(panel)
    assert_array_equal(viewer.layers["a PSF"].data, kc.psf.prepare(raw, spacing=0.05, image_spacing=0.1))
    settle(restore.psf)
    assert restore.psf.warnings.text() == ""


def test_beads_are_averaged_and_marked(viewer, dock, notified):
    places = [(20, 20.3), (25.2, 70), (70, 30), (66, 75.2)]
    field = spots(places, (96, 96))
    layer = viewer.add_image(np.full((96, 96), 100), name="beads", translate=(5, 5))
    panel = dock("PSF")
    choose(panel.way, "beads")
    run(panel)
    assert "no beads" in complaint(notified).lower()
    layer.data = field
    run(panel)
    run(panel)
    assert len(viewer.layers) == 3
    assert_array_equal(viewer.layers["beads PSF"].data, kc.psf.from_beads(field).psf)
    marks = viewer.layers["beads beads used"]
    assert_allclose(sorted(marks.data.tolist()), sorted(places), atol=0.2)
    assert_array_equal(marks.translate, layer.translate)
    assert "4 beads" in panel.status.text()
