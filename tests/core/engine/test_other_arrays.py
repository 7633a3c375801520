"""Arrays as other libraries hand them over."""

import dask.array as da
import numpy as np
import pytest
from astropy.nddata import CCDData
from numpy.testing import assert_allclose, assert_array_equal

import krylov_core as kc
from krylov_batch import open_restored, restore_array, restore_file, restore_store

pytestmark = pytest.mark.filterwarnings("ignore::krylov_core.RestorationWarning")

PSF = kc.psf.gaussian((0.7, 1.2))
STACK = np.random.default_rng(0).uniform(10, 200, (2, 20, 24)).astype("f4")
QUICK = {"method": "cgls", "max_iterations": 3}


class Named(np.ndarray):
    """What matters of xarray's DataArray."""

    data = property(np.asarray)


def named(array, *dims):
    (array := array.view(Named)).dims = dims
    return array


def restored(image, psf=PSF, **more):
    return kc.restore(image, psf, **QUICK, **more).image


@pytest.mark.parametrize("psf", [PSF, kc.psf.gaussian((0.3, 0.7, 1.2))])
def test_a_last_axis_of_one_is_a_channel(psf):
    image = STACK if psf.ndim == 3 else STACK[0]
    assert_array_equal(restored(image[..., None], psf)[..., 0], restored(image, psf))


@pytest.mark.parametrize(
    "wrap",
    [
        np.ma.array,
        lambda a, mask: CCDData(a, unit="adu", mask=mask),
        lambda a, mask: da.ma.masked_array(a, mask),
    ],
)
def test_every_kind_of_mask_hides_its_pixels(wrap, tmp_path):
    hidden = STACK[0] > 190
    image, expected = wrap(np.where(hidden, -9999, STACK[0]), mask=hidden), restored(STACK[0], mask=~hidden)
    assert_allclose(restored(image), expected, atol=0.01)
    assert_allclose(restore_array(image, PSF, **QUICK).compute(), expected, atol=0.01)
    restore_store(image, tmp_path / "o.zarr", PSF, **QUICK)
    assert_allclose(open_restored(tmp_path / "o.zarr")[0].levels[0], expected, atol=0.01)
    hidden[3:17, 3:17] = True
    assert_array_equal(restored(wrap(STACK[0], mask=hidden)), restored(STACK[0], mask=~hidden))
    assert np.isfinite(restored(STACK[0], mask=~hidden)).all()


@pytest.mark.parametrize("name", ["time", "z", "channel"])
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (1, 0, 2)])
def test_names_say_which_axes_are_blurred_and_which_are_channels(name, order):
    image = named(STACK.transpose(order), *((name, "y", "x")[axis] for axis in order))
    result = kc.restore(image, PSF, mask=image < 190, **QUICK)
    more = {"channel_axis": 0} if name == "channel" else {}
    assert_allclose(result.image, restored(STACK, mask=STACK < 190, **more).transpose(order), atol=0.01)
    assert ("channels" in result.settings) == (name == "channel")
    assert_allclose(restore_array(image, PSF, **QUICK).compute(), restored(image), atol=0.01)


def test_time_is_not_blurred_across():
    with pytest.raises(ValueError, match="named as time"):
        restored(named(STACK, "time", "y", "x"), kc.psf.gaussian((0.3, 0.7, 1.2)))


def test_a_faint_signal_on_a_large_offset_is_kept_or_warned_of(tmp_path):
    faint = STACK[0].astype(float) / 1000 + 1e6
    assert_allclose((restored(faint) - 1e6) * 1000, (restored(STACK[0] + 1e3) - 1e3), atol=0.1)
    assert restored(STACK[0].astype(float)).dtype == np.float32
    np.save(tmp_path / "in.npy", faint)
    restore_file(tmp_path / "in.npy", tmp_path / "out.npy", PSF, **QUICK)
    assert_array_equal(np.load(tmp_path / "out.npy"), restored(faint))
    assert "precision-lost" in restore_store(faint, tmp_path / "o.zarr", PSF, **QUICK).flags
