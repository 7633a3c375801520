import dask.array as da
import numpy as np
import pytest
from batch_parts import PSF, agreement, pixels, quick, scene, whole

import krylov_core as kc
from krylov_batch import restore_array, restore_store


def counted(data, chunks):
    reads = []

    def noted(block, block_id=None):
        reads.append(block_id)
        return block

    return da.from_array(data, chunks).map_blocks(noted, meta=data[:0, :0]), reads


def test_nothing_is_read_until_it_is_computed_not_even_to_calibrate():
    image = scene((100, 120))
    array, reads = counted(image, 50)
    lazy = restore_array(array, "gaussian:1", tile=64)
    assert (lazy.shape, lazy.dtype, lazy.chunks, reads) == (image.shape, np.float32, ((64, 36), (64, 56)), [])
    assert agreement(kc.restore(image, PSF).image, lazy.compute()) >= 55


def test_an_array_that_was_sliced_and_rechunked_is_calibrated_too():
    image = scene((2, 40, 48))
    array = da.from_array(image, 20).map_blocks(np.abs)[1].rechunk(30)
    np.testing.assert_array_equal(
        restore_array(array, PSF, mu=5).compute(), kc.restore(image[1], PSF, mu=5).image
    )


def test_with_settings_a_corner_reads_only_its_surroundings():
    array, reads = counted(scene((256, 256)), 32)
    restore_array(array, PSF, tile=32, halo=16, **quick())[:10, :10].compute()
    assert sorted(reads) == [(0, 0), (0, 1), (1, 0), (1, 1)]


@pytest.mark.parametrize(
    "options",
    [{}, {"boundary": "periodic"}, {"method": "cgls"}, {"method": "cgls", "boundary": "zero", "halo": 90}],
)
def test_it_gives_what_the_store_gets_from_thin_chunks_and_ragged_tiles(options, tmp_path):
    stack, options = scene((2, 65, 70)), {"tile": 32, "max_iterations": 4, "axes": "tyx", **options}
    restore_store(stack, tmp_path / "out.zarr", PSF, **options)
    lazy = restore_array(da.from_array(stack, (2, 5, 40)), PSF, **options)
    np.testing.assert_array_equal(lazy.compute(), pixels(tmp_path / "out.zarr"))


def test_colours_stay_last_and_alpha_passes_through():
    picture = np.moveaxis(scene((4, 40, 48)), 0, -1)
    np.testing.assert_array_equal(restore_array(picture, PSF).compute(), kc.restore(picture, PSF).image)


def test_axes_in_any_order_and_a_psf_for_each_channel():
    psfs = [kc.psf.gaussian((0.6, 0.6, 0.6)), kc.psf.box((3, 1, 3))]
    data = scene((2, 2, 6, 20, 24))
    lazy = restore_array(data.transpose(2, 0, 3, 4, 1), psfs, axes="ztyxc", settings=quick())
    expected = np.stack([whole(data[:, channel], psf) for channel, psf in enumerate(psfs)], 1)
    np.testing.assert_array_equal(lazy.compute(), expected.transpose(2, 0, 3, 4, 1))


def test_results_with_different_settings_do_not_share_keys():
    array = da.from_array(scene((40, 48)))
    first, second = da.compute(*(restore_array(array, PSF, **quick() | {"mu": mu}) for mu in (0.1, 50)))
    assert agreement(first, second) < 55


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"psf": np.ones((3, 3, 3)), "axes": "tyx"}, "never blurred across"),
        ({"psf": np.ones((3, 3, 3)), "channel_axis": 0}, "3 dimensions"),
        ({"psf": PSF, "mu": 0}, "mu must be"),
        ({"psf": PSF, "tile": (1, 2, 3)}, "tile must be"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(ValueError, match=message):
        restore_array(da.zeros((5, 40, 40)), **arguments)
