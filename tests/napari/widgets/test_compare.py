import csv

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from viewer_driving import PSF, choose, complaint, degraded, names, run, scene, settle, spin, wait_until

import krylov_core as kc


def cells(table):
    headings = [table.horizontalHeaderItem(column).text() for column in range(table.columnCount())]
    return [
        {name: table.item(row, column).text() for column, name in enumerate(headings)}
        for row in range(table.rowCount())
    ]


def test_methods_are_shown_side_by_side_and_scored_against_the_truth(viewer, dock, painted, tmp_path):
    image = degraded()
    viewer.add_image(scene((30, 30)), name="another truth", visible=False)
    viewer.add_image(scene(), name="truth", visible=False)
    viewer.add_image(image, name="=a")
    panel = dock("Compare")
    panel.methods.tick(["auto", "cgls"])
    panel.method.write({"method": "cgls", "max_iterations": 3, "boundary": "periodic"})
    run(panel)
    expected = {
        "auto": kc.restore(image, PSF),
        "cgls": kc.restore(image, PSF, "cgls", max_iterations=3, boundary="periodic"),
    }
    untouched, *tried = cells(panel.table)
    assert (untouched["Method"], untouched["PSNR"]) == ("the input", f"{kc.metrics.psnr(scene(), image):.2f}")
    for row, result in zip(tried, expected.values(), strict=True):
        assert_array_equal(viewer.layers[row["Method"]].data, result.image)
        assert row["PSNR"] == f"{kc.metrics.psnr(scene(), result.image):.2f}"
        assert abs(float(row["SSIM"]) - kc.metrics.ssim(scene(), result.image)) < 1e-3
        assert row["Steps"] == f"{result.iterations}{' (limit)' * (result is expected['cgls'])}"
    assert viewer.canvas.grid.enabled
    assert panel.table.verticalHeader().length() <= panel.table.viewport().height()
    for across in ("iteration", "seconds"):
        choose(panel.curves.axis, across)
        spin(0.05)
        (axes,) = panel.curves.figure.axes
        ends = [line.get_ydata()[-1] for line in axes.lines]
        assert ends == [kc.metrics.psnr(scene(), result.image) for result in expected.values()] + [
            kc.metrics.psnr(scene(), image)
        ]
        assert axes.get_xlabel() == across
    panel.save(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["image"], row["method"]) for row in rows] == [
        ("'=a", "the input"),
        ("'=a", "auto"),
        ("'=a", "cgls max_iterations=3"),
    ]

    panel.truth.layer = None
    panel.methods.tick(["auto"])
    run(panel)
    assert names(viewer)[2:] == ["=a", "auto"]
    assert list(cells(panel.table)[0]) == ["Method", "Time/s", "Steps"]
    assert panel.curves.quantity.value == "change"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 3,10", [1, 3, 10]),
        ("[1 3  1e1 3]", [1, 3, 10]),
        ("0,5; 1,5", [0.5, 1.5]),
        ("1 to 100 in 3", [1, 10, 100]),
        ("1, much", "mu must be"),
        ("-1 to 5 in 3", "mu must be"),
        ("1 to 9 in 999999999", "1 to 24 values"),
        (",", "1 to 24 values"),
    ],
)
def test_values_are_read_as_people_type_them(display, text, values):
    from napari_krylov.controls.sweep import parse_values

    (spec,) = (spec for spec in kc.METHODS["sb-l2"].option_specs if spec.name == "mu")
    if isinstance(values, list):
        assert parse_values(text, spec) == values
    else:
        with pytest.raises((TypeError, ValueError), match=values):
            parse_values(text, spec)


def test_compare_explains_its_input_and_can_be_cancelled(viewer, dock, notified):
    viewer.add_image(degraded(), name="a")
    panel = dock("Compare")
    assert panel.methods.ticked
    panel.methods.tick([])
    run(panel)
    assert "tick at least one" in complaint(notified)
    panel.methods.tick(["auto", "sb-l2"])
    panel.truth.layer = viewer.add_image(np.ones((9, 9)), name="truth")
    run(panel)
    assert "choose another truth" in complaint(notified)
    panel.truth.layer = None
    panel.method.write({"method": "sb-l2", "mu": 5.0, "tolerance": 0, "max_iterations": 1_000_000})
    panel.run_button.click()
    wait_until(lambda: panel.table.rowCount() == 1 and "sb-l2" in panel.status.text())
    panel.cancel_button.click()
    panel.start((), lambda task: "stopped", panel.say)
    settle(panel)
    assert names(viewer) == ["a", "truth"]


def test_the_first_methods_suit_the_noise_and_a_sweep_has_an_l_curve(viewer, dock, tmp_path):
    panel = dock("Compare")
    for noise, suited, unsuited in (({"salt_and_pepper": 0.2}, "sb-l1", "sb-l2"), ({}, "sb-l2", "sb-l1")):
        viewer.add_image(image := degraded(**noise))
        wait_until(lambda: not panel.suiting.busy)
        assert suited in panel.methods.ticked
        assert unsuited not in panel.methods.ticked
    panel.truth.layer = viewer.add_image(scene(), name="truth")
    choose(panel.mode, "settings")
    choose(panel.sweep.method, "sb-l2")
    panel.method.form.write({"max_iterations": 4})
    panel.sweep.values.setText("1, 30")
    run(panel)
    assert "limit of steps: sb-l2 mu=1, sb-l2 mu=30" in panel.status.text()
    results = [kc.restore(image, PSF, "sb-l2", mu=mu, max_iterations=4) for mu in (1, 30)]
    expected = {
        "mu": [(each.mu, kc.metrics.psnr(scene(), each.image)) for each in results],
        "l-curve": [
            (each.history[-1].residual, np.hypot(*np.gradient(each.image)).sum()) for each in results
        ],
    }
    choose(panel.curves.quantity, "psnr")
    for across, points in expected.items():
        choose(panel.curves.axis, across)
        np.testing.assert_allclose(
            panel.curves.figure.axes[0].lines[2].get_xydata(), sorted(points), rtol=1e-4
        )
    panel.save_figure(tmp_path / "a.svg")
    assert "total variation" in (tmp_path / "a.svg").read_text()
