import re
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from viewer_driving import (
    PSF,
    Gated,
    choose,
    complaint,
    degraded,
    names,
    run,
    settle,
    shown,
    spin,
    wait_until,
)

import krylov_core as kc

ENDLESS = {"method": "auto", "mu": 5.0, "tolerance": 0, "max_iterations": 1_000_000}


def test_one_press_gives_the_librarys_result(viewer, dock):
    image = degraded(gaussian=0.01)
    source = viewer.add_image(image.copy(), name="cells")
    panel = dock("Restore")
    run(panel)
    expected = kc.restore(image, PSF)
    assert names(viewer) == ["cells", "cells restored"]
    assert_array_equal(viewer.layers["cells restored"].data, expected.image)
    assert viewer.layers["cells restored"].metadata["krylov"]["settings"] == expected.settings
    assert re.search(r"Blur\nGaussian blur, 1.5 px\nNoise\nfaint noise, 0.\d+%", panel.card.text())
    assert panel.card.settings.text() == f"{expected.summary}\nPSF: gaussian:1.5"
    assert not panel.card.settings.isVisible()
    assert_array_equal(source.data, image)
    assert shown(viewer) == ["cells restored"]
    assert not source.metadata
    viewer.add_image(image, name="another")
    spin()
    assert panel.card.text() == ""


def test_impulses_add_two_layers_for_as_long_as_they_are_found(viewer, dock):
    image = degraded(salt_and_pepper=0.2)
    source = viewer.add_image(image, name="a")
    panel = dock("Restore")
    run(panel)
    expected = kc.restore(image, PSF)
    assert names(viewer) == ["a", "a filtered", "a restored", "a impulses"]
    assert_array_equal(viewer.layers["a filtered"].data, expected.filtered)
    assert_array_equal(viewer.layers["a impulses"].data, expected.impulses)
    assert type(viewer.layers["a impulses"]).__name__ == "Labels"
    assert viewer.layers.selection.active.name == "a restored"
    source.data = degraded()
    run(panel)
    assert names(viewer) == ["a", "a restored"]
    source.data = image
    run(panel)
    assert names(viewer) == ["a", "a filtered", "a restored", "a impulses"]


def test_a_rerun_updates_its_layers_unless_they_are_kept(viewer, dock):
    image = degraded()
    viewer.add_image(image, name="a")
    panel = dock("Restore")
    run(panel)
    first = viewer.layers["a restored"]
    panel.method.smoothness.slider.setValue(4)
    run(panel)
    smoother = kc.restore(image, PSF, smoothness=2).image
    assert names(viewer) == ["a", "a restored"]
    assert_array_equal(first.data, smoother)
    panel.keep.click()
    panel.psf.boxes["gaussian"][0].setValue(1)
    run(panel)
    assert len(viewer.layers) == 3
    assert shown(viewer) == ["a restored [1]"]
    assert_array_equal(first.data, smoother)
    assert_array_equal(viewer.layers[-1].data, kc.restore(image, kc.psf.gaussian(1), smoothness=2).image)


@pytest.mark.parametrize("claim", ["duplicate", "rename", "lock"])
def test_a_rerun_spares_a_result_that_the_user_has_claimed(viewer, dock, claim):
    from napari.layers import Layer

    viewer.add_image(degraded((24, 28)), name="a")
    panel = dock("Restore")
    panel.method.write({"mu": 5.0, "max_iterations": 2})
    run(panel)
    claimed = viewer.layers["a restored"]
    if claim == "duplicate":
        claimed = viewer.add_layer(Layer.create(*claimed.as_layer_data_tuple()))
    elif claim == "rename":
        claimed.name = "best so far"
    else:
        claimed.locked = True
    kept = claimed.data.copy()
    panel.method.write({"mu": 50.0, "max_iterations": 2})
    run(panel)
    assert_array_equal(claimed.data, kept)
    (fresh,) = shown(viewer)
    assert viewer.layers[fresh].metadata["krylov"]["settings"]["mu"] == 50
    assert len(viewer.layers) == 3


def test_every_method_runs_from_its_form(viewer, dock, subtests):
    image = degraded((16, 18), gaussian=0.01, salt_and_pepper=0.05)
    viewer.add_image(image, name="a")
    panel = dock("Restore")
    panel.method.section.heading.click()
    for name in kc.METHODS:
        with subtests.test(name):
            choose(panel.method.choice, name)
            panel.method.form.write({"max_iterations": 2})
            run(panel)
            expected = kc.restore(image, PSF, name, max_iterations=2)
            assert viewer.layers["a restored"].metadata["krylov"]["settings"] == expected.settings
            assert_array_equal(viewer.layers["a restored"].data, expected.image)
            assert (
                panel.scroll_area.widget().minimumSizeHint().width() <= panel.scroll_area.viewport().width()
            )


def test_progress_and_the_evolving_image_show_until_cancel(viewer, dock, painted):
    image = degraded()
    viewer.add_image(image, name="a")
    panel = dock("Restore")
    panel.method.write(ENDLESS)
    panel.run_button.click()
    wait_until(lambda: "a restoring" in names(viewer) and panel.status.text() == "Restoring…")
    assert viewer.layers["a restoring"].data.shape == image.shape
    assert not np.array_equal(viewer.layers["a restoring"].data, image)
    assert panel.progress.isVisible()
    assert panel.source.image.count() == 1
    # napari's own progress display has the job too, and can cancel it.
    wait_until(lambda: panel.activity.bar)
    panel.activity.bar.cancel()
    wait_until(lambda: not panel.runner.busy and panel.activity.bar is None)
    assert names(viewer) == ["a"]
    assert viewer.layers.selection.active.name == "a"
    assert panel.status.text() == "Cancelled."
    # This run queues behind the cancelled one, so it ends only if that really stopped.
    panel.method.write({"method": "auto"})
    run(panel)
    assert_array_equal(viewer.layers["a restored"].data, kc.restore(image, PSF).image)


@pytest.mark.parametrize("interruption", ["cancel", "remove the layer", "close the dock"])
def test_a_run_can_be_dropped_even_during_a_slow_read(viewer, dock, interruption):
    slow = Gated(degraded())
    source = viewer.add_image(slow, name="a", contrast_limits=(0, 255))
    panel = dock("Restore")
    panel.method.write(ENDLESS)
    panel.run_button.click()
    wait_until(slow.reached.is_set)
    {
        "cancel": panel.cancel_button.click,
        "remove the layer": lambda: viewer.layers.remove(source),
        "close the dock": lambda: panel.parent().title.close_button.click(),
    }[interruption]()
    assert not panel.runner.busy
    slow.opened.set()
    stopped = threading.Event()
    panel.runner.start(lambda task: None, lambda _: stopped.set())
    wait_until(stopped.is_set)
    assert names(viewer) == ([] if interruption == "remove the layer" else ["a"])


@pytest.mark.parametrize("removed", [["a"], ["a", "a restoring"], ["a restoring", "a"]])
def test_removing_layers_during_a_run_is_harmless(viewer, dock, painted, removed):
    viewer.add_image(degraded(), name="a")
    panel = dock("Restore")
    panel.method.write(ENDLESS)
    panel.run_button.click()
    wait_until(lambda: "a restoring" in names(viewer))
    for name in removed:
        viewer.layers.remove(name)
    wait_until(lambda: not viewer.layers)
    assert "removed" in panel.status.text()


def test_errors_name_a_remedy_and_leave_the_dock_usable(viewer, dock, notified):
    panel = dock("Restore")
    run(panel)
    assert "Open Sample" in complaint(notified)
    viewer.add_image(degraded(), name="a")
    panel.method.form["mu"].value = "-1"
    run(panel)
    assert "mu must be a number above 0" in complaint(notified)
    panel.method.reset_button.click()
    viewer.add_image(np.zeros((5, 5)), name="psf")
    run(panel)
    assert "PSF" in complaint(notified)
    assert "⚠" in panel.status.text()
    choose(panel.psf.kind, "gaussian")
    run(panel)
    assert "a restored" in names(viewer)


def test_an_unforeseen_error_in_the_worker_is_notified(viewer, dock, notified):
    class Broken(Gated):
        def __getitem__(self, index):
            if threading.current_thread() is not threading.main_thread():
                raise RuntimeError("the disk went away")
            return self._array[index]

    viewer.add_image(Broken(degraded()), contrast_limits=(0, 255))
    panel = dock("Restore")
    run(panel)
    assert "the disk went away" in complaint(notified)
    assert panel.run_button.isVisible()


def test_layer_names_stay_text(viewer, dock, notified):
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QLabel

    name = "<b>psf</b> &amp; <img src=x>"
    viewer.add_image(degraded())
    panel = dock("Restore")
    panel.psf.take(viewer.add_image(np.ones((2, 2, 5, 5)), name=name))
    run(panel)
    assert panel.psf.layers.fields[0].currentText() == name
    assert name in panel.status.text()
    # napari's notification is a label that guesses whether its text is markup.
    message = complaint(notified)
    guessing, literal = QLabel(message), QLabel(message)
    literal.setTextFormat(Qt.TextFormat.PlainText)
    assert guessing.sizeHint() == literal.sizeHint()
    assert name in message.replace("\N{WORD JOINER}", "")


def test_compiling_is_announced_and_can_be_cancelled(viewer, dock):
    import numba
    from numba.extending import overload

    release = threading.Event()

    def slow_to_compile():
        pass

    @overload(slow_to_compile)
    def _():
        release.wait(60)
        return lambda: 0

    panel = dock("Restore")
    panel.start((), lambda task: numba.njit(lambda: slow_to_compile())(), print)
    wait_until(lambda: panel.status.text().startswith("Compiling"))
    panel.cancel_button.click()
    release.set()
    assert panel.status.text() == "Cancelled."
    panel.start((), lambda task: "done", panel.say)
    settle(panel)
    assert panel.status.text() == "done"
