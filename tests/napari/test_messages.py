import pytest

from napari_krylov.messages import sentence


@pytest.mark.parametrize(
    ("message", "said"),
    [
        ("out exists; pass --overwrite to replace it", "out exists; tick Overwrite to replace it."),
        ("it is too big; restore it with `krylov batch`", "It is too big; restore it with Batch."),
        ("the PSF is odd; give --na, or crop it", "The PSF is odd; crop it."),
        ("the axes are zyx (assumed; --series names them)", "The axes are zyx."),
        ("it is blank; give a PSF if you know it", "It is blank; choose one under Blur if you know it."),
        ("the PSF is zero; give a PSF with a sum", "The PSF is zero; give a PSF with a sum."),
        ("the image is noise", "The image is noise."),
        ("the size is unknown; pass --unheard-of", "The size is unknown."),
        ("the layer 'a --psf; --tile' is odd", "The layer 'a --psf; --tile' is odd."),
        ("cannot read well--tile.tif", "Cannot read well--tile.tif."),
    ],
)
def test_flags_become_controls_or_are_left_out(message, said):
    assert sentence(message) == said
