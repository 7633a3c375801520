import os
import pickle
import shutil
import threading

import dask.array as da
import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr
from batch_parts import PSF, contents, group, pixels, quick, save, save_ome, scene, serving, whole

import krylov_core as kc
from krylov_batch import TilesFailed, open_restored, restore_store
from krylov_batch.io import open_source
from krylov_batch.io.axes import AxisHints
from krylov_batch.io.cached import Cached

STACK = scene((5, 40, 48))
LAYOUTS = {
    "v2": {"zarr_format": 2},
    "v2-fortran": {"zarr_format": 2, "order": "F"},
    "v3": {},
    "sharded": {"shards": (4, 32, 32)},
}


def read_back(source, axes=None):
    """The input's pixels as a worker reads them: after a journey, and a window at a time."""
    image = pickle.loads(pickle.dumps(open_source(source).images[0].arranged(AxisHints(axes))))
    rows, columns = image.shape[-2:]
    halves = [(slice(0, 17), slice(0, columns)), (slice(17, rows), slice(0, columns))]
    planes = [
        np.vstack([image.read(plane, half) for half in halves]) for plane in np.ndindex(image.shape[:-2])
    ]
    return np.reshape(planes, image.shape)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("place", ["folder", "zip", "zipped folder", "url", "plain url", "zip at a url"])
def test_zarr_of_every_layout_in_every_place(layout, place, tmp_path):
    source = save(tmp_path / "in.zarr", STACK, (2, 16, 16), **LAYOUTS[layout])
    if "zip" in place:
        inside = {"root_dir": source} if place == "zip" else {"root_dir": tmp_path, "base_dir": "in.zarr"}
        source = tmp_path / shutil.make_archive(tmp_path / "packed", "zip", **inside)
    with serving(tmp_path) as server:
        server.ranges = place != "plain url"
        np.testing.assert_array_equal(
            read_back(f"{server.url}/{source.name}" if "url" in place else source), STACK
        )


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_plate_over_http_gives_what_it_gives_from_disk(version, tmp_path):
    wells = [{"path": "A/1", "rowIndex": 0, "columnIndex": 0}]
    group(
        tmp_path / "in.zarr",
        version,
        plate={"rows": [{"name": "A"}], "columns": [{"name": "1"}], "wells": wells},
    )
    group(tmp_path / "in.zarr/A/1", version, well={"images": [{"path": "0"}]})
    save_ome(tmp_path / "in.zarr/A/1/0", STACK, "zyx", version)
    with serving(tmp_path) as server:
        restore_store(f"{server.url}/in.zarr", tmp_path / "out.zarr", PSF, settings=quick())
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr", "A/1/0/0"), whole(STACK))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"compression": "lzw", "rowsperstrip": 7},
        {"compression": "zlib", "tile": (16, 16), "bigtiff": True},
        {"imagej": True, "metadata": {"axes": "TYX"}},
        {"ome": True, "metadata": {"axes": "ZYX"}},
        {"metadata": None},
    ],
)
def test_tiff_stacks(options, tmp_path):
    tifffile.imwrite(tmp_path / "stäck 1.TIF", STACK, **options)
    np.testing.assert_array_equal(read_back(tmp_path / "stäck 1.TIF"), STACK)


def test_a_tiff_that_was_appended_to_plane_by_plane(tmp_path):
    for plane in STACK:
        tifffile.imwrite(tmp_path / "in.tif", plane, append=True)
    np.testing.assert_array_equal(read_back(tmp_path / "in.tif"), STACK)


def test_an_ome_tiff_that_is_spread_over_files_is_read_once(tmp_path):
    uuids = [f"urn:uuid:00000000-0000-0000-0000-00000000000{z}" for z in range(len(STACK))]
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="z{z}.ome.tif">{uuid}</UUID></TiffData>'
        for z, uuid in enumerate(uuids)
    )
    for z, uuid in enumerate(uuids):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{uuid}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="48" '
            f'SizeY="40" SizeZ="5" SizeC="1" SizeT="1"><Channel ID="Channel:0:0"/>{planes}'
            "</Pixels></Image></OME>"
        )
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", STACK[z], description=xml, metadata=None)
    np.testing.assert_array_equal(read_back(tmp_path), STACK)
    np.testing.assert_array_equal(read_back(tmp_path / "z2.ome.tif"), STACK)


def test_a_palette_tiff_is_read_as_it_is_shown(tmp_path):
    indices, ramp = (STACK[0] // 8).astype("uint8"), np.arange(256, dtype="uint16")[::-1] * 257
    tifffile.imwrite(tmp_path / "in.tif", indices, colormap=np.stack([ramp] * 3))
    np.testing.assert_array_equal(read_back(tmp_path / "in.tif"), 255 - indices)


@pytest.mark.parametrize(
    "kind", ["npy", "fortran npy", "dask", "lists", "zarr store", "lone array in a group"]
)
def test_arrays(kind, tmp_path):
    np.save(tmp_path / "in.npy", np.asfortranarray(STACK) if kind == "fortran npy" else STACK)
    zarr.create_group(tmp_path / "in.zarr").create_array("raw/data", data=STACK)
    sources = {
        "dask": da.from_array(STACK, (2, 9, 30)),
        "lists": STACK.tolist(),
        "zarr store": zarr.storage.LocalStore(tmp_path / "in.zarr/raw/data"),
        "lone array in a group": tmp_path / "in.zarr",
    }
    np.testing.assert_array_equal(read_back(sources.get(kind, tmp_path / "in.npy")), STACK)


@pytest.fixture(params=[".tif", ".PNG"])
def frames(request, tmp_path):
    folder = tmp_path / "frames [a]"
    folder.mkdir()
    for number, plane in zip((1, 2, 9, 10, 100), STACK, strict=True):
        PIL.Image.fromarray(plane).save(folder / f"frame{number}{request.param}")
    (folder / "notes.txt").write_text("not an image")
    (folder / f"._frame1{request.param}").write_text("left by macOS")
    return folder


def test_a_folder_or_a_glob_is_read_in_natural_order(frames):
    np.testing.assert_array_equal(read_back(frames), STACK)
    np.testing.assert_array_equal(read_back(f"{frames.parent}/*/frame1*"), STACK[[0, 3, 4]])


def test_a_file_of_another_shape_is_named_before_any_work(frames, tmp_path):
    tifffile.imwrite(frames / "frame5.tiff", STACK[0, :30])
    with pytest.raises(ValueError, match=r"frame5\.tiff differs in shape"):
        restore_store(frames, tmp_path / "out.zarr", PSF)
    assert not (tmp_path / "out.zarr").exists()


def test_a_damaged_file_fails_alone_even_the_first(frames, tmp_path):
    first = next(frames.glob("frame1.*"))
    first.write_bytes(first.read_bytes()[:300])
    with pytest.raises(TilesFailed, match=f"t=0 y=0:40 x=0:48.*{first.name}") as caught:
        restore_store(frames, tmp_path / "out.zarr", PSF, settings=quick())
    assert len(caught.value.report.failures) == 1
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr")[1:], whole(STACK[1:]))


@pytest.mark.parametrize(
    ("shape", "named", "ndim", "expected"),
    [
        ((30, 40), "QQ", 2, "YX"),
        ((30, 40, 3), "QQQ", 2, "YXC"),
        ((9, 30, 40), "QQQ", 2, "ZYX"),
        ((3, 30, 40), "QQQ", 3, "ZYX"),
        ((1, 1, 9, 30, 40), "QQQQQ", 3, "TCZYX"),
        ((2, 3, 30, 40), "CQYX", 2, "CZYX"),
        ((3, 30, 40), "FYX", 2, "TYX"),
        ((3, 30, 40), "FYX", 3, "ZYX"),
        ((3, 9, 30, 40), "FQYX", 3, "TZYX"),
        ((3, 30, 40), "QQQ", 2, None),
        ((5, 9, 30, 40), "QQQQ", 2, None),
        ((5, 9, 30, 40), "QQQQ", 3, None),
        ((2, 2, 9, 30, 40), "QQQQQ", 3, None),
    ],
)
def test_axes_are_inferred_only_where_there_is_no_doubt(shape, named, ndim, expected):
    if expected is None:
        with pytest.raises(ValueError, match="--axes"):
            AxisHints(ndim=ndim).resolve(shape, named)
    else:
        assert AxisHints(ndim=ndim).resolve(shape, named) == expected


def test_dimension_names_are_metadata_and_the_output_is_in_ome_order(tmp_path):
    data = scene((2, 3, 40, 48))
    source = save(
        tmp_path / "in.zarr", data.transpose(3, 1, 2, 0), dimension_names=["x", "channel", "y", "time"]
    )
    before = contents(source)
    restore_store(source, tmp_path / "out.zarr", PSF, settings=quick())
    assert open_restored(tmp_path / "out.zarr")[0].axes == "tcyx"
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), whole(data))
    assert contents(source) == before


def test_a_3d_psf_blurs_along_z_and_never_across_time_or_channels(tmp_path):
    psf = kc.psf.gaussian((0.7, 0.7, 0.7))
    data = scene((2, 2, 6, 24, 24), psf)
    tifffile.imwrite(tmp_path / "in.tif", data.swapaxes(1, 2), imagej=True, metadata={"axes": "TZCYX"})
    restore_store(tmp_path / "in.tif", tmp_path / "out.zarr", psf, settings=quick())
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), whole(data, psf))
    for axes in ("tyx", "cyx"):
        with pytest.raises(ValueError, match="never blurred across"):
            restore_store(save_ome(tmp_path / f"{axes}.zarr", STACK, axes), tmp_path / "refused.zarr", psf)


def test_alpha_passes_through(tmp_path):
    picture = np.moveaxis(scene((4, 40, 48)) // 5, 0, -1).astype("uint8")
    PIL.Image.fromarray(picture).save(tmp_path / "in.png")
    restore_store(tmp_path / "in.png", tmp_path / "out.zarr", PSF, settings=quick())
    expected = np.moveaxis(kc.restore(picture, PSF, **quick()).image, -1, 0)
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), expected)
    np.testing.assert_array_equal(expected[3], picture[..., 3])


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        ("absent.zarr", {}, "no file or folder"),
        ("*.png", {}, "holds no"),
        ("cut.tif", {}, "truncated"),
        ("pickled.npy", {}, "not an array of numbers"),
        ("two.zarr", {}, "path of one array"),
        ("new.zarr", {}, "too new"),
        ("complex.zarr", {}, "real numbers"),
        ("ome.zarr", {"axes": "zyx"}, "says that its axes are tyx"),
        ("ome.zarr", {"axes": "yx"}, "one letter for each"),
        ("ome.zarr", {"axes": "qyx"}, "each axis once"),
        ("ome.zarr", {"tile": 0}, "tile must be"),
        ("ome.zarr", {"halo": (1, 2, 3)}, "halo must be"),
        ("ome.zarr", {"workers": 0}, "workers must be"),
        ("ome.zarr", {"memory": "lots"}, "memory must be"),
        ("ome.zarr", {"memory": "20MB"}, "raise --memory"),
        ("ome.zarr", {"dtype": "complex64"}, "dtype must be"),
        ("ome.zarr", {"method": "atuo"}, "Did you mean 'auto'"),
        ("ome.zarr", {"mu": -1}, "mu must be"),
        ("ome.zarr", {"sharpness": 2}, "no option 'sharpness'"),
        ("ome.zarr", {"psf": np.zeros((3, 3))}, "sum"),
        ("ome.zarr", {"psf": [PSF, PSF]}, "2 PSFs for 1 channel"),
    ],
)
def test_bad_input_is_refused_by_name_and_leaves_nothing(source, arguments, message, tmp_path):
    tifffile.imwrite(tmp_path / "cut.tif", STACK)
    (tmp_path / "cut.tif").write_bytes((tmp_path / "cut.tif").read_bytes()[:5000])
    np.save(tmp_path / "pickled.npy", np.array([[None, 1]]), allow_pickle=True)
    for name in "ab":
        zarr.create_array(tmp_path / "two.zarr", name=name, shape=(4, 4), dtype="uint8")
    save(tmp_path / "complex.zarr", np.ones((8, 8), complex))
    save_ome(tmp_path / "new.zarr", STACK[0], "yx", "0.9")
    save_ome(tmp_path / "ome.zarr", STACK, "tyx")
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        restore_store(tmp_path / source, tmp_path / "new/out.zarr", **{"psf": PSF, **arguments})
    assert not (tmp_path / "new").exists()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_forked_while_a_file_is_being_opened_opens_it_itself():
    cached = Cached(os.getpid)
    assert cached() == os.getpid()
    holder = threading.Thread(target=cached.lock.acquire)
    holder.start()
    holder.join()
    if not (child := os.fork()):
        os._exit(0 if cached.lock.acquire(timeout=5) and cached() == os.getpid() else 1)
    assert os.waitpid(child, 0)[1] == 0
