import numpy as np
import pytest
from skimage import data, metrics

import krylov_core as kc


@pytest.mark.parametrize(
    ("truth", "channel_axis"),
    [
        (data.camera()[100:160, 200:270], None),
        (data.astronaut()[100:160, 200:270], -1),
        (data.camera()[100:190, 200:230].reshape(9, 10, 30), None),
        (data.camera()[100:190, 200:230].reshape(9, 10, 30), 0),
    ],
)
def test_metrics_agree_with_scikit_image(truth, channel_axis):
    image = truth + np.random.default_rng(0).normal(0, 9, truth.shape)
    exact = truth.astype(float)
    assert kc.metrics.psnr(truth, image) == pytest.approx(
        metrics.peak_signal_noise_ratio(exact, image, data_range=255)
    )
    assert kc.metrics.relative_error(truth, image) == pytest.approx(metrics.normalized_root_mse(exact, image))
    assert kc.metrics.ssim(truth, image, channel_axis=channel_axis) == pytest.approx(
        metrics.structural_similarity(exact, image, data_range=255, channel_axis=channel_axis)
    )


def test_snr_with_and_without_the_mean():
    truth, image = np.array([[9, 11.0]]), np.array([[9.1, 10.9]])
    assert kc.metrics.snr(truth, image, centred=True) == pytest.approx(20)
    assert kc.metrics.snr(truth, image) == pytest.approx(10 * np.log10(101 / 0.01))


def test_unsigned_differences_do_not_wrap():
    assert kc.metrics.psnr(np.full((2, 2), 200, np.uint8), np.zeros((2, 2), np.uint8)) == pytest.approx(
        20 * np.log10(255 / 200)
    )


def test_a_perfect_match():
    image = np.zeros((8, 8))
    assert kc.metrics.psnr(image, image) == kc.metrics.snr(image, image) == np.inf
    assert (kc.metrics.relative_error(image, image), kc.metrics.ssim(image, image)) == (0, 1)


def test_different_shapes_are_refused_not_broadcast():
    with pytest.raises(ValueError, match="same region"):
        kc.metrics.psnr(np.ones((4, 4)), np.ones((4, 1)))
