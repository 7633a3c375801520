"""The method chooser, the generated forms and the PSF chooser."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from viewer_driving import choose, complaint, degraded, run, settle

import krylov_core as kc


def chosen_psf(picker):
    (source,) = picker.read().sources
    return source.load()


def unusual(spec):
    """An allowed value other than the default, with more digits than a spin box would keep."""
    if spec.choices:
        return next(choice for choice in reversed(spec.choices) if choice != spec.default)
    if spec.type is bool:
        return not spec.default
    for value in (1234, 17, 5, 3, 2, 1) if spec.type is int else (1.25e-7, 12345.678, 1.5, 0.5):
        try:
            if spec.checked(value) != spec.default:
                return value
        except ValueError:
            continue
    raise AssertionError(f"no value suits {spec.name}")


def test_the_chooser_groups_every_method_by_family(dock):
    choice = dock("Restore").method.choice
    found, family = {}, None
    for row in range(choice.count()):
        if choice.model().item(row).isEnabled():
            found[choice.itemData(row)] = family
        else:
            family = choice.itemText(row)
    assert found == {name: method.family for name, method in kc.METHODS.items()}
    assert choice.value == "auto"


def test_every_option_has_a_row_that_keeps_its_value(dock):
    picker = dock("Restore").method
    for name, method in kc.METHODS.items():
        choose(picker.choice, name)
        assert picker.read() == {"method": name}
        specs = [spec for spec in method.option_specs if spec.name != "smoothness"]
        assert picker.smoothness.isVisible() == (len(specs) < len(method.option_specs))
        for spec in specs:
            field = picker.form[spec.name]
            assert spec.help.split()[0] in field.tooltip
            assert spec.allowed in field.tooltip.lower()
            if spec.default is None:
                shown = [
                    getattr(field.native, each, str)() for each in ("text", "placeholderText", "currentText")
                ]
                assert "automatic" in shown
        values = {spec.name: unusual(spec) for spec in specs}
        picker.form.write(values)
        assert picker.read() == {"method": name, **values}


def test_general_settings_round_trip_and_reset(dock):
    picker = dock("Restore").method
    settings = {
        "method": "auto",
        "boundary": "zero",
        "dtype": "float64",
        "data_range": [-5.0, 1e6],
        "mu": 0.5,
    }
    picker.write(settings | {"smoothness": 2.5})
    assert picker.read() == settings | {"smoothness": 2.5}
    assert "5 options set" in picker.section.heading.text()
    with pytest.raises(TypeError, match="no option 'typo'"):
        picker.write({"method": "cgls", "typo": 1})
    assert picker.read() == settings | {"smoothness": 2.5}
    picker.reset_button.click()
    assert picker.read() == {"method": "auto"}


def test_each_model_has_a_live_thumbnail(viewer, dock):
    viewer.add_image(degraded())
    picker = dock("Restore").psf
    models = {
        "gaussian": kc.psf.gaussian(1.5),
        "disk": kc.psf.disk(3),
        "motion": kc.psf.motion(9, 0),
        "box": kc.psf.box(5),
        "moffat": kc.psf.moffat(2, 2.5),
        "delta": kc.psf.delta(),
    }
    pictures = []
    for kind, psf in models.items():
        choose(picker.kind, kind)
        assert_array_equal(chosen_psf(picker), psf)
        for box in (None, *picker.boxes[kind]):
            if box:
                box.stepBy(4)
            settle(picker)
            picture = picker.thumbnail.picture.pixmap().toImage()
            assert picture not in pictures
            pictures.append(picture)


def test_a_psf_comes_from_a_file_a_layer_or_a_spec(viewer, dock, tmp_path):
    viewer.add_image(degraded((6, 24, 24)))
    panel = dock("Restore")
    picker, psf = panel.psf, kc.psf.gaussian((1, 1, 2)).astype(np.float32)
    choose(picker.kind, "file")
    picker.files.fields[0].value = tmp_path / "missing.tif"
    settle(picker)
    assert "no file" in picker.thumbnail.caption.text()
    tifffile.imwrite(tmp_path / "é psf.TIF", psf)
    picker.files.fields[0].value = f'"{tmp_path / "é psf.TIF"}"'
    settle(picker)
    assert_array_equal(chosen_psf(picker), psf)
    assert panel.source.scope == "volume"

    picker.take(viewer.add_image(psf[None, 3], name="measured psf"))
    assert_array_equal(chosen_psf(picker), psf[3])
    assert panel.source.scope == "planes"

    picker.write(["motion:11,45"])
    assert (picker.kind.value, [box.value() for box in picker.boxes["motion"]]) == ("motion", [11, 45])
    picker.write(["gaussian:1.2,2"])
    assert_array_equal(chosen_psf(picker), kc.psf.gaussian((1.2, 2)))


@pytest.mark.parametrize(
    ("spec", "kind"),
    [
        ("gaussian:0.8,1.9,angle=30", "gaussian"),
        ("disk:3.6,soft=1", "disk"),
        ("moffat:3x4,3,angle=60", "moffat"),
        ("motion:11.3,44.5", "motion"),
        ("confocal:na=1.2,wavelength=610,pinhole=1,spacing=0.1x0.1", "microscope"),
        ("gaussian:1.234", "spec"),
        ("gaussian:2,size=5", "spec"),
        ("widefield:na=1.2,wavelength=610,spacing=0.2x0.2", "spec"),
    ],
)
def test_a_spec_goes_into_boxes_only_if_they_give_the_same_psf(viewer, dock, spec, kind):
    viewer.add_image(degraded((24, 28)), scale=(0.1, 0.1), units=("µm", "µm"))
    picker = dock("Restore").psf
    picker.write([spec])
    assert picker.kind.value == kind
    assert_array_equal(chosen_psf(picker), kc.psf.from_spec(spec))


def test_a_typed_spec_may_be_a_length_and_is_doubted_if_it_is_odd(viewer, dock, notified):
    viewer.add_image(degraded((24, 28)), scale=(100, 100), units=("nm", "nm"))
    panel = dock("Restore")
    panel.psf.write(["gaussian:0.2um"])
    assert_allclose(chosen_psf(panel.psf), kc.psf.gaussian(2))
    panel.psf.specs.fields[0].setText("gaussian:1,6")
    panel.psf.specs.fields[0].editingFinished.emit()
    settle(panel.psf)
    assert "write 1.6" in panel.psf.warnings.text()
    panel.psf.write(["gaussian:68"])
    run(panel)
    assert "the whole image is only" in complaint(notified)


def test_options_are_grouped_even_if_no_group_knows_them(display):
    from napari_krylov.controls.option_labels import AUTO
    from napari_krylov.qt.options import OptionsForm

    specs = [spec for spec in kc.METHODS["auto"].option_specs if spec.name in ("gain", "smoothness")]
    form = OptionsForm(specs, AUTO, "Other")
    form.write({"smoothness": 2})
    assert [each.heading.text()[2:] for each in form.sections.values()] == [
        "Camera and noise",
        "Other (1 set)",
    ]


def test_one_images_optics_and_scope_do_not_pass_to_the_next(viewer, dock):
    panel = dock("Restore", blur=None)
    viewer.add_image(degraded((4, 20, 24)), scale=(3, 1, 1), metadata={"na": 0.8, "wavelength": 610})
    for kind, scope in (("disk", "planes"), ("motion", "planes"), ("find", "volume")):
        choose(panel.psf.kind, kind)
        assert panel.source.scope == scope
    panel.psf.microscope.boxes["sample"].setValue(1.4)
    viewer.layers.clear()
    viewer.add_image(degraded((20, 24)))
    assert panel.psf.microscope.arguments() == {"na": 1.4, "wavelength": 520}


def test_a_found_volume_becomes_a_layer_that_leaves_the_slider_alone(viewer, dock):
    from krylov_core.host import FoundPsf

    viewer.add_image(degraded((4, 20, 24)), scale=(3, 1, 1))
    panel, psf = dock("Restore"), kc.psf.gaussian((2, 1, 1))
    panel.tools._adopt(panel.source.channels, False, [FoundPsf(psf, "Blur")])
    assert (viewer.dims.nsteps[0], panel.source.scope) == (4, "volume")
    assert_array_equal(chosen_psf(panel.psf), psf)
