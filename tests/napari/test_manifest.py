"""napari finds the plugin however it is installed. These tests need no display."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
MANIFEST = (ROOT / "napari.yaml").read_text("utf-8")


def python(*arguments, **keywords):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **keywords)


def test_the_manifest_loads_without_the_engine():
    script = """
import sys, npe2
manifest = npe2.PluginManifest.from_distribution("napari-krylov")
print(len(manifest.contributions.widgets), {"numba", "dask", "krylov_core", "qtpy"} & set(sys.modules))
"""
    assert python("-c", script).stdout.strip() == "6 set()"


def test_every_command_in_the_manifest_imports(display):
    import npe2

    npe2.PluginManifest.from_file(ROOT / "napari.yaml").validate_imports()


def test_wheels_and_editable_installs_hold_the_manifest(tmp_path):
    for name in ("pyproject.toml", "hatch_build.py", "napari.yaml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, tmp_path)
    for package in ("src/krylov_core", "src/napari_krylov", "batch/krylov_batch"):
        (tmp_path / package).mkdir(parents=True)
        (tmp_path / package / "__init__.py").touch()
    # A checkout that is installed as editable must still build a wheel.
    script = "from hatchling import build; build.build_editable('editable'); build.build_wheel('wheel')"
    done = python("-c", script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "src/napari_krylov/napari.yaml").read_text("utf-8") == MANIFEST
    with zipfile.ZipFile(next(tmp_path.glob("wheel/*.whl"))) as wheel:
        assert wheel.namelist().count("napari_krylov/napari.yaml") == 1
        assert wheel.read("napari_krylov/napari.yaml").decode() == MANIFEST


def test_the_launcher_explains_a_missing_file_or_display():
    bare = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    done = python("-m", "napari_krylov", "no such file.tif", env=bare)
    assert (done.returncode, "there is no file" in done.stderr) == (2, True)
    if sys.platform == "linux":
        done = python("-m", "napari_krylov", env=bare)
        assert (done.returncode, "needs a display" in done.stderr) == (1, True)


def test_the_launcher_opens_a_sample_and_the_dock(display):
    from napari_krylov.__main__ import open_viewer

    viewer = open_viewer()
    try:
        (panel,) = viewer.window.dock_widgets.values()
        (layer,), restoration = panel.describe()
        assert (layer.name, restoration.blur.name) == ("camera", "camera PSF")
    finally:
        viewer.close()
