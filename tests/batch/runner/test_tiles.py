import math

import numpy as np
import pytest
import zarr
from batch_parts import PSF, agreement, pixels, quick, scene, whole

import krylov_core as kc
from krylov_batch import restore_store
from krylov_batch.io.pixels import wrapped
from krylov_batch.runner.output.pyramid import pyramid
from krylov_batch.runner.tiles.calibration import probes
from krylov_batch.runner.tiles.grid import Grid, extent, overlap
from krylov_batch.runner.tiles.reach import cropped, halo_for


def random_grid(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, 40, 2 + seed % 2).tolist())
    tile = tuple(min(size, int(rng.integers(4, 20))) for size in shape)
    blend = tuple(int(rng.integers(0, side // 2 + 1)) for side in tile)
    return Grid(shape, tile, tuple(rng.integers(0, 50, len(shape)).tolist()), blend, seed % 3 == 0)


@pytest.mark.parametrize("seed", range(12))
def test_cores_cover_the_image_once_and_blending_equal_pieces_changes_nothing(seed):
    grid = random_grid(seed)
    image, covered = np.random.default_rng(seed).random(grid.shape), np.zeros(grid.shape)
    for position in np.ndindex(grid.counts):
        core = grid.core(position)
        covered[core] += 1
        assert np.all(np.array(extent(grid.window(position))) <= grid.largest_window)
        parts = [(near, image[overlap(grid.piece(near), core)]) for near in grid.neighbours(position)]
        np.testing.assert_allclose(grid.blended_core(position, parts), image[core])
    assert (covered == 1).all()


def test_blending_turns_a_step_into_a_gentle_slope():
    grid = Grid((1, 64), (1, 32), (0, 0), (0, 16))
    row = []
    for position in np.ndindex(grid.counts):
        shared = {near: overlap(grid.piece(near), grid.core(position)) for near in grid.neighbours(position)}
        row += [
            *grid.blended_core(
                position, [(near, np.full(extent(at), near[1])) for near, at in shared.items()]
            )[0]
        ]
    assert (row[0], row[-1]) == (0, 1)
    assert 0 <= np.diff(row).min() <= np.diff(row).max() < 0.05


@pytest.mark.parametrize(("start", "stop"), [(-3, 4), (2, 5), (5, 9), (-16, 23), (0, 7)])
def test_wrapped_runs_are_the_indices_modulo_the_size(start, stop):
    runs = [np.arange(7)[run] for run in wrapped(slice(start, stop), 7)]
    assert np.concatenate(runs).tolist() == [index % 7 for index in range(start, stop)]


@pytest.mark.parametrize("tile", [1, 100, 1024, 1031, 3000, 4096, 9000])
def test_no_two_tasks_share_a_chunk(tile):
    levels = pyramid((40, 5000, 4999), (min(tile, 5000), min(tile, 4999)), 1)
    assert tile >= 5000 or all(tile % side == 0 for side in levels[0].chunks)
    for level in levels[1:]:
        blocks = [level.block(position) for position in np.ndindex(level.counts)]
        assert sum(math.prod(extent(block)) for block in blocks) == math.prod(level.shape)
        assert all(
            span.start % side == 0 for block in blocks for span, side in zip(block, level.chunks, strict=True)
        )


def test_the_halo_follows_the_blur_and_not_the_array_around_it():
    streak = kc.psf.motion(21, 0)
    assert halo_for([np.pad(PSF, 100)]) == halo_for([PSF])
    assert halo_for([streak])[1] > 3 * halo_for([streak])[0]
    assert halo_for([PSF, streak]) == (halo_for([PSF])[0], halo_for([streak])[1])


def test_a_huge_psf_is_cropped_about_its_centre_to_all_but_a_thousandth_of_its_weight():
    psf = np.pad(kc.psf.moffat(2, 2.5), 200)
    small = cropped(psf)
    assert small.size < psf.size / 20
    assert 0.999 <= small.sum() <= 1 + 1e-9
    assert small[len(small) // 2, len(small) // 2] == psf.max()
    assert cropped(PSF) is PSF


def test_probes_reach_every_pixel_of_every_stack():
    stacks = [(3, 70, 50), (2, 32, 100)]
    seen = [np.zeros(shape, bool) for shape in stacks]
    for probe in probes(stacks, (32, 32), 1000):
        assert extent(probe.window) == (32, 32)
        seen[probe.stack][(*probe.plane, *probe.window)] = True
    assert all(each.all() for each in seen)


def photograph(noise, psf, size=200):
    from skimage import data

    clean = data.camera()[40 : 40 + size + psf.shape[0], 120 : 120 + size + psf.shape[1]].astype(float)
    rng = np.random.default_rng(0)
    blurred = kc.operators.Blur(psf, clean.shape, "reflexive").forward(clean)[:size, :size]
    if noise == "poisson":
        return rng.poisson(blurred.clip(0) / 2).astype(float)
    noisy = blurred + rng.normal(0, 3, blurred.shape)
    if noise == "impulses":
        return np.where(rng.random(noisy.shape) < 0.2, rng.choice([0, 255], noisy.shape), noisy.clip(1, 254))
    return noisy


@pytest.mark.parametrize(
    ("noise", "psf"),
    [
        ("gaussian", "gaussian:1.6"),
        ("gaussian", "motion:9,30"),
        ("impulses", "disk:2"),
        ("poisson", "gaussian:1.2"),
    ],
)
def test_auto_in_tiles_agrees_with_the_whole_to_55_db(noise, psf, tmp_path):
    psf = kc.psf.from_spec(psf)
    image = photograph(noise, psf, 256)
    expected = kc.restore(image, psf)
    report = restore_store(image, tmp_path / "out.zarr", psf, settings=expected.settings, tile=120)
    assert report.tiles == 9
    assert max(report.halo) < 120
    assert agreement(expected.image, pixels(tmp_path / "out.zarr")) >= 55


def test_emitted_light_in_tiles_agrees_with_the_whole_to_55_db(tmp_path):
    psf, rng = kc.psf.gaussian(1.5), np.random.default_rng(0)
    spots = 3000 * (rng.random((170, 170)) < 0.005) + np.linspace(5, 40, 170)
    image = kc.simulate(spots, psf, photons=3000).observed
    expected = kc.restore(image, psf)
    assert expected.settings["prior"] == "emission"
    restore_store(image, tmp_path / "out.zarr", psf, settings=expected.settings, tile=80)
    assert agreement(expected.image, pixels(tmp_path / "out.zarr")) >= 55


@pytest.mark.parametrize("boundary", ["reflexive", "zero", "periodic"])
def test_the_boundary_holds_at_the_edges_of_the_image_and_not_of_the_tiles(boundary, tmp_path):
    image = kc.operators.Blur(PSF, (150, 131), boundary).forward(scene((150, 131), dtype=float))
    image += np.random.default_rng(1).normal(0, 10, image.shape)
    settings = kc.calibrate(image, PSF, boundary=boundary)
    restore_store(image, tmp_path / "out.zarr", PSF, settings=settings, tile=64)
    assert agreement(kc.restore(image, PSF, **settings).image, pixels(tmp_path / "out.zarr")) >= 55


def test_volumes_are_tiled_along_all_three_axes(tmp_path):
    psf = kc.psf.gaussian((0.6, 0.6, 0.6))
    volume = scene((50, 49, 45), psf)
    expected = kc.restore(volume, psf, mu=5)
    report = restore_store(volume, tmp_path / "out.zarr", psf, settings=expected.settings, tile=(25, 32, 32))
    assert report.tiles == 8
    assert agreement(expected.image, pixels(tmp_path / "out.zarr")) >= 55


def test_thin_chunks_ragged_tiles_and_a_halo_larger_than_the_image(tmp_path):
    image = scene((33, 65))
    source = zarr.create_array({}, data=image, chunks=(3, 65))
    restore_store(source, tmp_path / "out.zarr", PSF, settings=quick(), tile=32, halo=500)
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), whole(image))


def test_missing_and_empty_tiles_leave_the_rest_alone(tmp_path):
    image = scene((64, 420), dtype="float32")
    image[:, :140], image[:, 280:], image[30:34, 200:204] = np.nan, 300, np.inf
    restore_store(image, tmp_path / "out.zarr", PSF, settings=quick(), tile=48)
    restored = pixels(tmp_path / "out.zarr")
    np.testing.assert_array_equal(np.isnan(restored), np.isnan(image))
    assert agreement(whole(image)[:, 150:], restored[:, 150:]) >= 55


def test_a_channel_with_no_finite_pixel_does_not_stop_the_others(tmp_path):
    image = np.stack([np.full((40, 40), np.nan), scene((40, 40))])
    restore_store(image, tmp_path / "out.zarr", PSF, axes="cyx")
    restored = pixels(tmp_path / "out.zarr")
    assert np.isnan(restored[0]).all()
    assert agreement(kc.restore(image[1], PSF).image, restored[1]) >= 80


def seam(image, edge):
    """The mean step across one column and one row boundary, relative to the steps a little way off."""
    steps = np.abs(np.diff(image, axis=0)).mean(1) + np.abs(np.diff(image, axis=1)).mean(0)
    return steps[edge - 1] / np.mean([*steps[edge - 7 : edge - 2], *steps[edge + 1 : edge + 6]])


@pytest.mark.parametrize("method", kc.METHODS)
def test_no_method_leaves_a_seam(method, tmp_path):
    image = photograph("gaussian", PSF, 96)
    options = {"max_iterations": 8, "data_range": 255}
    settings = kc.calibrate(image[32:64, 32:64], PSF, method, **options)
    expected = kc.restore(image, PSF, **settings).image
    restore_store(image, tmp_path / "out.zarr", PSF, settings=settings, tile=48, halo=12)
    tiled = pixels(tmp_path / "out.zarr")
    # A seam is a step in the difference from the whole, unless the two agree too well for it to show.
    assert agreement(expected, tiled) >= 55 or seam(tiled - expected, 48) < 1.5
    assert seam(tiled, 48) == pytest.approx(seam(expected, 48), rel=0.1)
