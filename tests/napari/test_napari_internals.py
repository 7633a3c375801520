"""What the plugin assumes of napari's private side."""

from viewer_driving import degraded, spin


def test_a_dock_works_on_the_viewer_itself_however_it_is_opened(viewer):
    panel = viewer.window.add_plugin_dock_widget("napari-krylov", "Restore")[1]
    assert panel.viewer is viewer
    assert type(panel.viewer) is type(viewer)
    panel.psf_button.click()
    assert viewer.window.add_plugin_dock_widget("napari-krylov", "PSF")[1].title == "PSF"
    assert len(viewer.window.dock_widgets) == 2


def test_layers_are_freed_in_the_canvass_own_opengl_context(viewer, dock, painted):
    from qtpy.QtGui import QOpenGLContext
    from qtpy.QtOpenGLWidgets import QOpenGLWidget

    canvas = dock("Restore").window().findChild(QOpenGLWidget)
    layer = viewer.add_image(degraded())
    spin(0.1)
    canvas.doneCurrent()
    viewer.layers.remove(layer)
    assert QOpenGLContext.currentContext() is canvas.context()
