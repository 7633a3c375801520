import base64
import html
import io
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import PIL.Image
import pytest
from batch_parts import PATIENCE, cancel_after, run, save, save_plate, scene

import krylov_core as kc
from krylov_batch import TilesFailed
from krylov_core import host

NAME = '<img src=x onerror="document.title=1"> & </h3><b>µ'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text.append(text)

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def picture(address):
    return np.asarray(PIL.Image.open(io.BytesIO(base64.b64decode(address.split(",")[1]))), float)


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    folder, wells = tmp_path_factory.mktemp("page"), scene((2, 1, 40, 48))
    named = {"omero": {"channels": [{"label": NAME}]}}
    source = save_plate(folder / "in.zarr", {"A/1": wells[0], "A/2": 20 * wells[1]}, "cyx", **named)
    with pytest.warns(UserWarning, match="calibrated range|converge"):
        run(source, folder / "R&D's.zarr", tile=48)
    return wells, folder / "R&D's.zarr.report.html"


def test_a_plate_has_a_map_and_each_well_its_pictures_figures_and_warnings(plate):
    wells, path = plate
    page = Page(path.read_text("utf-8"))
    assert not any("://" in str(attributes) for _, attributes in page.tags)
    assert [(at["title"], at["href"]) for at in page.all("a")] == [("A/1", "#s0"), ("A/2", "#s1")]
    assert page.all("table")[0]["class"] == "plate"
    before, after, _, psf = (picture(image["src"]) for image in page.all("img")[:4])
    assert len(page.all("img")) == 8
    assert np.corrcoef(before[..., 0].ravel(), wells[0].ravel())[0, 1] > 0.99
    assert np.abs(np.diff(after, axis=1)).max() > np.abs(np.diff(before, axis=1)).max()
    assert np.unravel_index(psf.argmax(), psf.shape) == (len(psf) // 2,) * 2
    first, second = " ".join(page.text).split("A/2")
    assert float(re.search(r"Light kept ([\d.]+)%", first)[1]) == pytest.approx(100, abs=3)
    assert "outside the calibrated range" in second
    assert "in 1 tile: the solver did not converge" in first


def test_names_stay_text(plate):
    page = Page(plate[1].read_text("utf-8"))
    assert page.text.count(NAME) == 2
    assert not page.all("b")
    assert page.text.count("in.zarr") == 2


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_names_stay_text_in_a_browser(plate, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking dump-dom"
    flags += " disable-component-update disable-sync"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    shown = subprocess.run([*command, plate[1].as_uri()], capture_output=True, timeout=PATIENCE).stdout
    assert shown.decode().count(f"</i>{html.escape(NAME, quote=False)}</span>") == 2


def test_the_warnings_of_calibration_are_in_the_report_of_a_resumed_run(out, monkeypatch):
    def warning(*arguments, calibrate=host.calibrate_quietly, **options):
        return calibrate(*arguments, **options)[0], (host.Flag("noise", "the image shows little but noise"),)

    monkeypatch.setattr(host, "calibrate_quietly", warning)
    for callback in (cancel_after(0), None):
        with pytest.warns(kc.RestorationWarning, match="little but noise"):
            run(scene((32, 32)), out, settings=None, mu=5, callback=callback)
        monkeypatch.undo()
    assert "little but noise" in out.with_name("out.zarr.report.html").read_text("utf-8")


def test_a_failed_run_shows_where_its_tiles_failed(out, tmp_path):
    source = save(tmp_path / "in.zarr", scene((32, 300)), (32, 100))
    (source / "c/0/2").write_bytes(b"corrupt")
    with pytest.raises(TilesFailed) as caught:
        run(source, out, tile=100, halo=0)
    with open(caught.value.report.page, encoding="utf-8") as file:
        page = Page(file.read())
    assert [box["x"] for box in page.all("rect") if box["class"] == "failed"] == ["200"]
    assert any(text.startswith("y=0:32 x=200:300: cannot read") for text in page.text)
