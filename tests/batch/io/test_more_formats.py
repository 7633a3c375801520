"""ICS, NIfTI and DICOM; and HEIF, which is refused."""

import gzip
import pickle
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import uid

from krylov_batch import restore_file
from krylov_batch.io import Image, Metadata, open_source, read_image, write_images

STACK = np.random.default_rng(0).integers(0, 4096, (2, 3, 20, 24), np.uint16)
QUICK = {"psf": "gaussian:1", "method": "cgls", "max_iterations": 2}
HUYGENS = """layout parameters 5
layout order bits x y z ch
layout sizes 16 24 20 3 2
representation format integer
representation sign unsigned
representation compression {compression}
representation byte_order {order}
parameter origin 0 12.5 -3 0 0
parameter scale 1 0.05 0.06 200 1
parameter units relative micrometers micrometers nanometers undefined
sensor type confocal confocal
sensor s_params LambdaEx 488 561
sensor s_params LambdaEm 520 610
sensor s_params PinholeRadius 0.25 305
sensor s_params NumAperture 1.22
sensor s_params RefrInxLensMedium 1.515
sensor s_params RefrInxMedium 1.47
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_ics(path, version=2, compression="uncompressed", order="1 2", newline="\n"):
    header = f" \nics_version {version}.0\n" + HUYGENS.format(compression=compression, order=order)
    header = (header + "end \n" * (version == 2)).replace(" ", "\t").replace("\n", newline).encode()
    pixels = STACK.astype("<u2" if order == "1 2" else ">u2").tobytes()
    pixels = gzip.compress(pixels) if compression == "gzip" else pixels
    Path(path).write_bytes(header + pixels * (version == 2))
    if version == 1:
        Path(path).with_suffix(".ids").write_bytes(pixels)


def write_nifti(path):
    affine = np.array([[0, -0.8, 0, 90], [0.7, 0, 0, -120], [0, 0, 2.5, 7], [0, 0, 0, 1]])
    file = nibabel.Nifti1Image(STACK.T, affine)
    file.header.set_xyzt_units("mm", "sec")
    file.header["pixdim"][4] = 1.5
    nibabel.save(file, path)
    return affine


def write_dicom(path, pixels=STACK[0], **stated):
    file = pydicom.Dataset()
    file.SOPClassUID, file.SeriesInstanceUID, file.PixelSpacing = uid.CTImageStorage, "1.2.3", [0.5, 0.4]
    file.set_pixel_data(pixels, "MONOCHROME2", 12)
    file.update(stated)
    file.save_as(path, enforce_file_format=True)


def placed(depth):
    return {"ImagePositionPatient": [depth, 0, 0], "ImageOrientationPatient": [0, 1, 0, 0, 0, 1]}


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"compression": "gzip"},
        {"version": 1, "order": "2 1", "newline": "\r\n"},
        {"version": 1, "compression": "gzip"},
    ],
)
def test_ics_gives_its_pixels_and_optics(how):
    write_ics("a.ics", **how)
    image = read_image("a.ids" if how.get("version") else "a.ics")
    np.testing.assert_array_equal(image.data, STACK)
    metadata = image.metadata
    assert (image.axes, metadata.microscope, metadata.position["X"]) == ("CZYX", "confocal", 12.5)
    assert metadata.spacing("ZYX") == pytest.approx((0.2, 0.06, 0.05))
    shared = {"na": 1.22, "immersion": 1.515, "sample": 1.47}
    assert metadata.optics[1] == pytest.approx(shared | {"wavelength": 610, "excitation": 561, "pinhole": 1})
    assert metadata.optics[0]["pinhole"] == pytest.approx(250 / 260)


def test_ics_without_its_pixels_names_their_file():
    write_ics("a.ics", 1)
    assert Path("a.ids").absolute() in open_source("a.ics").places
    Path("a.ids").unlink()
    with pytest.raises(ValueError, match=r"a\.ids, which cannot be found"):
        open_source("a.ics")


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
def test_nifti_keeps_its_orientation_even_under_a_new_voxel_size(suffix):
    affine = write_nifti(f"a{suffix}")
    image = read_image(f"a{suffix}")
    np.testing.assert_array_equal(image.data, STACK)
    assert (image.axes, image.metadata.spacing("ZYX"), image.metadata.interval) == (
        "TZYX",
        (2500, 800, 700),
        1.5,
    )
    restore_file(f"a{suffix}", f"b{suffix}", **QUICK)
    restore_file(f"a{suffix}", "b.npy", **QUICK)
    result = nibabel.load(f"b{suffix}")
    np.testing.assert_array_equal(result.get_fdata().T, np.load("b.npy"))
    np.testing.assert_allclose(result.affine, affine, atol=1e-6)
    assert result.header.get_zooms() == pytest.approx((0.7, 0.8, 2.5, 1.5))
    write_images("c.nii", [image.with_spacing((5000, 800, 700))])
    np.testing.assert_allclose(nibabel.load("c.nii").affine, affine * [1, 1, 2, 1], atol=1e-6)


def test_scaled_nifti_values_are_what_they_stand_for():
    nibabel.save(nibabel.Nifti2Image(STACK[0].T / 7 - 3, np.eye(4), dtype="int16"), "a.nii")
    write_images("b.nii", open_source("a.nii").images)
    np.testing.assert_allclose(nibabel.load("b.nii").get_fdata().T, STACK[0] / 7 - 3, atol=0.01)


def test_a_stack_of_channels_becomes_nifti():
    write_images("a.nii", [Image(STACK, Metadata("CZYX").with_spacing((0.3, 0.1, 0.1)))])
    assert nibabel.load("a.nii").shape == (24, 20, 3, 1, 2)
    image = read_image("a.nii")
    np.testing.assert_array_equal(image.data, STACK)
    assert (image.axes, image.metadata.spacing("ZYX")) == ("CZYX", (0.3, 0.1, 0.1))


@pytest.mark.parametrize(
    ("stated", "axes"), [({"FrameTime": 40}, "TYX"), ({"SpacingBetweenSlices": 2}, "ZYX"), ({}, "QYX")]
)
def test_dicom_frames_are_time_depth_or_unknown(stated, axes):
    write_dicom("a.dcm", RescaleSlope=2, RescaleIntercept=-1024, **stated)
    image = read_image("a.dcm")
    np.testing.assert_array_equal(image.data, 2.0 * STACK[0] - 1024)
    assert (image.axes, image.metadata.spacing("YX")) == (axes, (500, 400))
    with pytest.warns(UserWarning, match="DICOM header"):
        write_images("a.ome.tif", [image])


def test_a_deflated_dicom_file_opens():
    write_dicom("a.dcm")
    file = pydicom.dcmread("a.dcm")
    file.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian
    file.save_as("b.dcm")
    np.testing.assert_array_equal(read_image("b.dcm").data, STACK[0])


def test_an_enhanced_dicom_file_places_and_scales_each_frame():
    groups = [pydicom.Dataset() for _ in STACK[0]]
    for at, each in enumerate(groups):
        each.PlanePositionSequence = [inner := pydicom.Dataset()]
        inner.update(placed(1.5 * at) | {"RescaleSlope": at + 1, "RescaleIntercept": 0})
    write_dicom("a.dcm", PerFrameFunctionalGroupsSequence=groups)
    image = read_image("a.dcm")
    np.testing.assert_array_equal(image.data, STACK[0] * np.arange(1, 4)[:, None, None])
    assert image.metadata.spacing("Z") == (1500,)


def test_a_folder_of_dicom_slices_goes_by_series_and_position_and_not_by_name():
    Path("in").mkdir()
    for number, (time, depth) in enumerate(np.ndindex(2, 3)):
        name = f"in/IM{number * 5 % 6}"
        write_dicom(name, STACK[time, depth], InstanceNumber=number, **placed(2.5 * depth))
    write_dicom("in/scout.dcm", STACK[0, 0], SeriesInstanceUID="1.2.4")
    volume, scout = open_source("in").images
    np.testing.assert_array_equal(volume.data, STACK)
    assert (volume.axes, volume.metadata.spacing("Z"), scout.axes) == ("TZYX", (2500,), "YX")
    Path("in/IM5").unlink()
    source = open_source("in")
    assert (source.images[0].axes, [note.name for note in source.notes]) == ("QYX", ["parts-missing"])


WRITERS = {"a.ics": write_ics, "a.nii": write_nifti, "a.nii.gz": write_nifti, "a.dcm": write_dicom}


@pytest.mark.parametrize("name", WRITERS)
def test_a_worker_reads_a_window_and_a_truncated_file_is_refused(name):
    WRITERS[name](name)
    pixels = pickle.loads(pickle.dumps(open_source(name).images[0].pixels))
    whole = STACK if pixels.ndim == 4 else STACK[0]
    np.testing.assert_array_equal(pixels[..., 1:, 2:7, 3:5], whole[..., 1:, 2:7, 3:5])
    content = Path(name).read_bytes()
    for length in range(5, len(content) - 10, len(content) // 19):
        Path(name).write_bytes(content[:length])
        with pytest.raises(ValueError, match=f"{name}.*(truncated|stops short)"):
            read_image(name)


def test_heif_is_named_with_its_remedy():
    Path("a.heic").write_bytes(b"\0\0\0\x18ftypheic" + bytes(100))
    with pytest.raises(ValueError, match=r"HEIF.*export it as TIFF"):
        open_source("a.heic")
