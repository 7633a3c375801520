"""Each refusal names the argument and what to do."""

import dask.array as da
import numpy as np
import pytest

import krylov_core as kc

IMAGE, PSF = np.random.default_rng(0).random((20, 20)), np.ones((3, 3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"psf": [[1, -1]]}, "psf sums to zero.*positive sum"),
        ({"psf": [[1, np.nan]]}, "psf holds NaN.*replace"),
        ({"psf": np.ones(3)}, "psf must have 2 or 3 dimensions"),
        ({"psf": np.ones((3, 3, 3))}, "PSF has 3 dimensions.*central plane"),
        ({"psf": "gaussian:2"}, "psf must be an array"),
        ({"image": np.ones((0, 5))}, "image is empty"),
        ({"image": IMAGE * 1j}, "image is complex"),
        ({"image": [[1, 2], [3]]}, "not a rectangular array"),
        ({"image": IMAGE.astype(object)}, "array of numbers"),
        ({"image": IMAGE * np.nan}, "every pixel is NaN"),
        ({"image": IMAGE * 1e200}, "dtype='float64'"),
        ({"image": da.zeros((10**6, 10**6), chunks=10**5)}, "GB of memory.*krylov batch"),
        ({"method": "sb-gkss"}, "Did you mean 'sb-gks'"),
        ({"smothness": 2}, "no option 'smothness'. Did you mean 'smoothness'"),
        ({"mu": 0}, "mu must be a number above 0"),
        ({"mu": np.nan}, "mu must be a number above 0"),
        ({"mu": "3"}, "mu must be a number"),
        ({"noise": "pink"}, "noise must be one of gaussian"),
        ({"max_iterations": 2.5}, "max_iterations must be a whole number"),
        ({"boundary": "reflect"}, "Did you mean 'reflexive'"),
        ({"mask": np.ones((3, 4))}, "mask has shape"),
        ({"data_range": -1}, "data_range must be a positive number"),
        ({"spacing": (1, 0)}, "spacing must be 2 positive sizes"),
        ({"channel_axis": 5}, "channel_axis must be an axis"),
        ({"dtype": "uint8"}, "dtype must be 'float32' or 'float64'"),
        ({"threads": 0}, "threads must be a whole number"),
        ({"callback": 3}, "callback must be a function"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kc.restore(**{"image": IMAGE, "psf": PSF} | arguments)
