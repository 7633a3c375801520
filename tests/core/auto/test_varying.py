"""`restore` under a PSF that changes with place."""

import json
import tracemalloc

import numpy as np
import pytest
from small_problems import blocks, error, photo
from varying_scenes import defined_blur, spread_nodes, swirl

import krylov_core as kc
from krylov_core import host

SHAPE = (64, 72)
FIELD = swirl(SHAPE)
SCENE = photo((76, 84))
PLAIN = kc.simulate(SCENE, FIELD, gaussian=0.01)


def test_a_simulation_is_the_defined_blur():
    np.testing.assert_allclose(PLAIN.blurred, defined_blur(SCENE, FIELD), atol=0.02)


@pytest.mark.parametrize(
    ("noise", "kind"),
    [
        ({"gaussian": 0.01}, "gaussian"),
        ({"photons": 5000}, "poisson"),
        ({"salt_and_pepper": 0.3, "quantize": True}, "salt-and-pepper"),
        ({"random_valued": 0.2, "quantize": True}, "random-valued"),
        ({"random_valued": 0.1, "gaussian": 0.01}, "mixed"),
    ],
)
def test_the_field_beats_its_mean_under_every_noise(noise, kind):
    made = kc.simulate(SCENE, FIELD, **noise)
    result = kc.restore(made.observed, FIELD, noise=kind)
    single = kc.restore(made.observed, FIELD.mean, **result.settings | {"mu": result.mu / 4})
    assert error(result.image, made.truth) < 0.7 * error(made.blurred, made.truth)
    assert error(result.image, made.truth) < 0.7 * error(single.image, made.truth)
    assert not result.warnings


@pytest.mark.parametrize("boundary", ["unknown", "reflexive", "zero"])
def test_a_field_of_one_psf_gives_that_psfs_result(boundary):
    psf = kc.psf.disk(2.5)
    observed = kc.simulate(photo(SHAPE), psf, gaussian=0.01, boundary=boundary).observed
    field = kc.psf.varying([[psf] * 2] * 2, spread_nodes((2, 2), observed.shape))
    exact = kc.restore(observed, psf, boundary=boundary, mu=4, max_iterations=120)
    stepped = kc.restore(observed, field, **exact.settings)
    assert error(stepped.image, exact.image) < 0.1 * error(observed, exact.image)


def test_the_result_repeats_from_its_psf_and_settings():
    result = kc.restore(PLAIN.observed, FIELD)
    assert result.psf is FIELD
    assert kc.calibrate(PLAIN.observed, FIELD) == result.settings
    again = host.restore_piece(PLAIN.observed, result.psf, **json.loads(json.dumps(result.settings)))
    np.testing.assert_array_equal(again.image, result.image)


def test_colours_and_a_mask():
    scene = np.stack([SCENE, 0.8 * SCENE + 20, 255 - SCENE], -1)
    made = kc.simulate(scene, FIELD, gaussian=0.01)
    mask = np.random.default_rng(0).random(SHAPE) > 0.2
    result = kc.restore(made.observed * mask[..., None], FIELD, mask=mask, encoding=1)
    assert error(result.image, made.truth) < 0.6 * error(made.observed, made.truth)


def test_each_channel_may_have_its_own_field_or_psf():
    psfs, options = [FIELD, kc.psf.gaussian(1)], {"mu": 4, "max_iterations": 8, "data_range": 255}
    both = kc.restore([PLAIN.observed] * 2, psfs, channel_axis=0, psf_per_channel=True, **options)
    for channel, psf in zip(both.image, psfs, strict=True):
        np.testing.assert_allclose(channel, kc.restore(PLAIN.observed, psf, **options).image, atol=0.5)
    np.testing.assert_array_equal(
        kc.restore([PLAIN.observed] * 2, both.psf, **both.settings).image, both.image
    )


@pytest.mark.parametrize(("prior", "share"), [("edges", 0.6), ("emission", 0.85)])
def test_a_psf_that_widens_with_depth(prior, share):
    psfs = np.array([kc.psf.gaussian((s, s / 2, s / 2), size=(11, 7, 7)) for s in (0.8, 2.4)])
    field = kc.psf.varying(psfs[:, None, None], [[0, 19], [0], [0]])
    made = kc.simulate(blocks((30, 30, 30)), field, photons=3000)
    result = kc.restore(made.observed, field, prior=prior)
    single = kc.restore(made.observed, field.mean, **result.settings)
    assert error(result.image, made.truth) < share * error(single.image, made.truth)


def test_a_tile_with_its_part_agrees_with_the_whole_on_any_threads():
    field = swirl((360, 400), (6, 5))
    observed = kc.simulate(photo((372, 412)), field, gaussian=0.01).observed
    whole = kc.restore(observed, field, mu=6, threads=3)
    np.testing.assert_array_equal(kc.restore(observed, field, threads=1, **whole.settings).image, whole.image)
    window = np.s_[37:230, 211:400]
    tile = host.restore_piece(observed[window], host.psf_part(field, window), **whole.settings)
    difference = (tile.image - whole.image[window])[50:-50, 50:]
    assert np.sqrt(np.mean(difference**2)) < 0.05
    assert np.abs(difference).max() < 1


def test_a_field_that_folds_light_together_does_not_diverge():
    spot = kc.psf.gaussian(0.8, size=13)
    field = kc.psf.varying([[np.roll(spot, 3, 1), np.roll(spot, -3, 1)]], [[0], [35, 36]])
    made = kc.simulate(SCENE, field, gaussian=0.002)
    result = kc.restore(made.observed, field, mu=10, max_iterations=100)
    assert error(result.image, made.truth) < 0.5 * error(made.observed, made.truth)


def test_a_star_where_the_psf_is_sharp_is_no_hot_pixel():
    psfs = [[kc.psf.gaussian(s, size=13) for s in (0.4, 2, 2, 2, 2, 2)]]
    field, scene = kc.psf.varying(psfs, [[0], [20, 30, 40, 50, 60, 70]]), np.full(SCENE.shape, 20.0)
    scene[10:70:9, 12] = 250
    result = kc.restore(kc.simulate(scene, field, gaussian=0.02).observed, field)
    assert result.impulses is None
    assert result.image[4:64:9, 6].min() > 200


@pytest.mark.parametrize("method", sorted(set(kc.METHODS) - {"auto", "sb-l2", "sb-l1"}))
def test_a_named_method_takes_a_field_as_it_takes_one_psf(method):
    psf, image = kc.psf.gaussian((0.8, 1.3), size=5, angle=30), PLAIN.observed[:20, :24]
    field = kc.psf.varying([[psf] * 2] * 2, spread_nodes((2, 2), image.shape))
    names = {spec.name for spec in kc.METHODS[method].option_specs}
    options = {"max_iterations": 3, "dtype": "float64"} | ({"mu": 0.5} if "mu" in names else {})
    single, varying = (host.restore_piece(image, each, method=method, **options) for each in (psf, field))
    assert error(varying.image, single.image) < 0.01


def test_solve_keeps_the_field_of_its_operator():
    solved = kc.solve(kc.operators.VaryingBlur(FIELD, SHAPE, "unknown"), PLAIN.observed, "cgls")
    assert error(solved.image, PLAIN.truth) < 0.7 * error(PLAIN.observed, PLAIN.truth)
    assert solved.psf is FIELD


@pytest.mark.parametrize("method", ["sb-l2", "sb-l1"])
def test_a_method_that_inverts_one_psf_refuses_by_name(method):
    with pytest.raises(ValueError, match=f"method '{method}' .* varies; use '{method}-cg'"):
        kc.restore(PLAIN.observed, FIELD, method)


@pytest.mark.parametrize(("shape", "grid"), [((250, 250), (3, 3)), ((30, 50, 50), (3, 2, 1))])
def test_the_memory_that_a_field_adds_is_below_its_estimate_and_near_it(shape, grid):
    rng, row = np.random.default_rng(0), kc.METHODS["auto"]
    field = kc.psf.varying(rng.random(grid + (7,) * len(shape)), spread_nodes(grid, shape))
    image = rng.normal(blocks(shape), 2).astype(np.float32)
    # Compiling and importing allocate too.
    settings = host.restore_piece(image, field, method="auto", mu=1, max_iterations=2).settings

    def used_and_estimated(psf):
        tracemalloc.start()
        try:
            host.restore_piece(image, psf, threads=1, **settings)
            return np.array(
                [tracemalloc.get_traced_memory()[1], host.peak_memory(row, shape, psf, row.options())]
            )
        finally:
            tracemalloc.stop()

    used, estimated = used_and_estimated(field) - used_and_estimated(field.mean)
    assert estimated / 2 < used < estimated
