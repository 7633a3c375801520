import json

import pytest

from krylov_batch.settings import SettingsFile, load_settings, merged_settings, save_settings

SETTINGS = {
    "encoding": "linear",
    "method": "auto",
    "mu": 0.1 + 0.2,
    "channels": [{"data_range": [1.5, 200], "salt": None}],
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_settings_saved_on_any_system(tmp_path, encoding, newline):
    path = tmp_path / "s.json"
    save_settings(path, SETTINGS, "gaussian:1.6")
    path.write_text(path.read_text(), encoding, newline=newline)
    assert load_settings(path) == SettingsFile(SETTINGS, ("gaussian:1.6",))


def test_a_plain_dump_is_accepted(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(SETTINGS))
    channels = [{**SETTINGS["channels"][0], "prior": "edges"}]
    assert load_settings(tmp_path / "s.json") == SettingsFile(SETTINGS | {"channels": channels})


@pytest.mark.parametrize(
    ("version", "settings", "method", "prior"),
    [
        (1, {"method": "auto"}, None, "edges"),
        (2, {}, None, "edges"),
        (2, {"prior": "emission"}, None, "emission"),
        (2, {"method": "cgls"}, None, None),
        (2, {"mu": 3}, "sb-gk", None),
        (3, {"method": "auto"}, None, None),
    ],
)
def test_auto_had_only_the_prior_of_edges_before_version_3(tmp_path, version, settings, method, prior):
    (tmp_path / "s.json").write_text(json.dumps({"version": version, "settings": settings}))
    assert merged_settings(method, tmp_path / "s.json", {}).get("prior") == prior


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('{"format": "napari-krylov settings", "version": 1, "settings": {"mu": 3}}', "linear"),
        ('{"mu": 3}', "linear"),
        ('{"mu": 3, "encoding": "srgb"}', "srgb"),
        ('{"version": 2, "settings": {"mu": 3}}', None),
    ],
)
def test_only_version_2_leaves_the_encoding_to_the_image(tmp_path, text, encoding):
    (tmp_path / "s.json").write_text(text)
    assert load_settings(tmp_path / "s.json").settings.get("encoding") == encoding


def test_a_psf_file_moves_with_its_settings(tmp_path):
    (tmp_path / "old").mkdir()
    save_settings(tmp_path / "old/s.json", {}, [str(tmp_path / "old/grün.tif"), str(tmp_path / "red.tif")])
    (tmp_path / "old").rename(tmp_path / "new")
    assert load_settings(tmp_path / "new/s.json").psf == (
        str(tmp_path / "new/grün.tif"),
        str(tmp_path / "red.tif"),
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "not valid JSON"),
        (b'{"mu": 3,\n "method": auto}', "line 2"),
        (b"[1]", "JSON object"),
        (b'{"mu": 1, "mu": 2}', "twice"),
        (b'{"version": 4, "settings": {}}', "upgrade"),
        (b'{"channel_names": ["a", "A"]}', "different name"),
        (b'{"version": "x", "settings": {}}', "version"),
        (b'{"format": "other"}', "format"),
        (b'{"settings": {}, "mu": 3}', "'mu' stands outside"),
        (b'{"settings": []}', "JSON object"),
        (b'{"callback": 1}', "not a setting"),
        (b'{"psf": [[1, 2]]}', "spec"),
        ('{"psf": "grün.tif"}'.encode("cp1252"), "save it as UTF-8"),
        pytest.param(b"[" * 100_000, "deeply", id="deep"),
        pytest.param(b" " * 2**21, "1 MB", id="large"),
    ],
)
def test_bad_settings_name_the_file_and_the_cause(tmp_path, content, words):
    (tmp_path / "s.json").write_bytes(content)
    with pytest.raises(ValueError, match=f"s.json.*{words}"):
        load_settings(tmp_path / "s.json")


def test_a_function_cannot_be_saved(tmp_path):
    with pytest.raises(ValueError, match="cannot be saved"):
        save_settings(tmp_path / "s.json", {"residual_filter": abs})
    assert not list(tmp_path.iterdir())
