"""The settings file: the keywords that repeat a restoration, and optionally its PSF, as JSON."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from krylov_core.host import Psf, find_method

from .io import PathLike, atomic, read_provenance, suffix_of
from .psfs import ByName, are_distinct, embedded_name, load_psf, names_a_file, same_psf, write_psfs

FORMAT = "napari-krylov settings"
# In version 1 every image was linear. Since version 2, a file without an encoding leaves it to the image.
# Version 3 names the channels, and may leave the prior of `auto` to be chosen.
VERSION = 3

NOTHING_MENDED = {"flicker": False, "bleaching": False, "row_shift": 0.0}

_LARGEST = 2**20
_NOT_SETTINGS = ("image", "psf", "mask", "callback")
_REMEDY = "write one with `krylov restore --save-settings`"


@dataclass(frozen=True)
class SettingsFile:
    """`settings` are keywords of `restore`. `psf` holds values for ``--psf``: none, one, or one a channel.

    `channel_names` are those of the image that they were made for, if it had any. Settings from an output
    have its provenance as their `output`: a part for each series, of which they are the first's.
    """

    settings: dict[str, Any]
    psf: tuple[str, ...] = ()
    channel_names: tuple[str, ...] = ()
    output: tuple[dict[str, Any], ...] = field(default=(), repr=False, compare=False)

    def of_series(self, index: int) -> "SettingsFile":
        """The settings of another series of the output, under whatever has overruled the first's."""
        first, own = self.output[0]["settings"], self.output[index]
        overruled = {key: value for key, value in self.settings.items() if value != first.get(key)}
        start, file = sum(len(part["psfs"]) for part in self.output[:index]), self.psf[0].rpartition("#")[0]
        psfs = (embedded_name(file, start + at) for at in range(len(own["psfs"])))
        return SettingsFile(own["settings"] | overruled, (*psfs,), (*own["channel_names"],))

    def named(self, values: Any) -> Any:
        """`values` by channel name, if there is one for each."""
        fits = isinstance(values, list | tuple) and len(values) == len(self.channel_names) > 1
        return ByName(zip(self.channel_names, values, strict=True)) if fits else values


SavedSettings = SettingsFile | Mapping[str, Any] | str | os.PathLike[str] | None


def save_settings(
    path: PathLike,
    settings: Mapping[str, Any],
    psf: str | Sequence[str] = (),
    channel_names: Sequence[str] = (),
    *,
    overwrite: bool = False,
) -> None:
    """Write `settings`, such as a result's, atomically. `psf` is a spec or a file, or one a channel.

    The encoding is always stated: as for `restore`, leaving it out of `settings` means linear.
    """
    document = {"format": FORMAT, "version": VERSION, "settings": {"encoding": "linear", **settings}}
    if are_distinct(channel_names):
        document["channel_names"] = list(channel_names)
    if psf:
        arguments = [psf] if isinstance(psf, str) else psf
        document["psf"] = [_portable(argument, Path(path).absolute().parent) for argument in arguments]
    try:
        text = json.dumps(document, indent=2, allow_nan=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"these settings cannot be saved ({error}); use plain numbers and names") from error
    with atomic(path, overwrite) as file:
        file.write(f"{text}\n".encode())


def psf_beside(path: PathLike, psf: Psf, voxel_size: Sequence[float] | None = None) -> str:
    """The name of a file beside the settings file `path` that holds `psf`. No other file is replaced."""
    path = Path(path)
    for number in count(1):
        name = path.with_name(f"{path.stem}-psf{number if number > 1 else ''}.tif")
        if not name.exists():
            write_psfs(name, [psf], voxel_size, exact=True)
            break
        with suppress(ValueError, OSError):
            if same_psf(load_psf(name), psf):
                break
    return str(name)


def load_settings(path: PathLike, method: str | None = None) -> SettingsFile:
    """Read a settings file, or a bare JSON object of keywords, in UTF-8, UTF-16 or UTF-32; or an output.

    `method` is the one that they are for, should they name none.
    """
    path = Path(path)
    if (made := _of_output(path)) is not None:
        return made
    if not path.exists() or path.is_dir():
        raise FileNotFoundError(f"there is no settings file {path}; check the name, or {_REMEDY}")
    with path.open("rb") as file:
        content = file.read(_LARGEST + 1)
    try:
        saved = _parts(_parse(content), method or "auto")
    except ValueError as error:
        raise ValueError(f"cannot use the settings file {path}: {error}") from error
    return replace(saved, psf=tuple(_located(argument, path.parent) for argument in saved.psf))


def _of_output(path: Path) -> SettingsFile | None:
    """The settings in an image file's provenance or a store's record; None for anything else."""
    parts: Sequence[dict[str, Any]] = ()
    if path.is_file() and suffix_of(path):
        parts = read_provenance(path)["images"]
        psfs = [embedded_name(path, at) for at in range(len(parts[0]["psfs"]))]
        document = {key: parts[0].get(key) for key in ("settings", "channel_names")} | {"version": VERSION}
    elif root := next((at for at in (path / "zarr.json", path / ".zattrs") if at.is_file()), None):
        try:
            attributes = json.loads(root.read_bytes())
            record = attributes.get("attributes", attributes)["krylov"]
            psfs = [str(path / at) for at in record["psf"]]
            # Records and settings files have changed their meaning, and their numbers, together.
            document = {"settings": record["settings"], "version": record["format"]}
            document["channel_names"] = record.get("channel_names")
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise ValueError(f"{path} is not an output of `krylov batch`; {_REMEDY}") from error
    else:
        return None
    try:
        return replace(_parts(document, "auto"), psf=tuple(psfs), output=tuple(parts))
    except ValueError as error:
        raise ValueError(f"cannot use the settings in {path}: {error}") from error


def with_edges_prior(settings: dict[str, Any], method: str = "auto") -> dict[str, Any]:
    """Settings as they were meant before format 3, when `auto` had no other prior and mended no flaws."""
    if settings.get("method", method) != "auto":
        return settings
    if isinstance(each := settings.get("channels"), list) and all(isinstance(own, dict) for own in each):
        return settings | {"channels": [_as_before(own, settings.get("mu")) for own in each]}
    return _as_before(settings, None)


def _as_before(own: dict[str, Any], shared_mu: float | None) -> dict[str, Any]:
    # Settings that hold mu mend nothing that they do not name.
    return {"prior": "edges"} | ({} if own.get("mu") or shared_mu else NOTHING_MENDED) | own


def merged_settings(method: str | None, saved: SavedSettings, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `restore`: those saved in a mapping or a file, under those given by name.

    Where a file names its channels, ``channels`` is a mapping.
    """
    if isinstance(saved, str | os.PathLike):
        saved = load_settings(saved, method)
    if isinstance(saved, SettingsFile):
        saved = {key: saved.named(at) if key == "channels" else at for key, at in saved.settings.items()}
    if not isinstance(saved, Mapping | None):
        raise TypeError(f"settings must be a dict, such as a result's, or the name of a file, not {saved!r}")
    settings = {**(saved or {}), **options}
    if isinstance(encoding := settings.pop("encoding", None), str):
        encoding = encoding.lower()
    settings |= {} if encoding is None else {"encoding": encoding}
    if method is not None and settings.get("method", method) != method:
        raise ValueError(
            f"the settings are for the method {settings['method']!r}, not {method!r}; leave one out"
        )
    return settings | {"method": find_method(method or settings.get("method", "auto")).name}


def saved_psf(psf: Any, saved: SavedSettings, settings: dict[str, Any]) -> Any:
    """`psf`, or if that is None the one that the settings carry. What they say of it is taken out of them."""
    carried = settings.pop("psf", None)
    if psf is None:
        saved = load_settings(saved) if isinstance(saved, str | os.PathLike) else saved
        psf = saved.named(list(saved.psf)) if isinstance(saved, SettingsFile) else carried
    stacked = settings.pop("psf_per_channel", False) and isinstance(psf, np.ndarray | list)
    return [np.asarray(at) if isinstance(at, list) else at for at in psf] if stacked else psf


def _parse(content: bytes) -> Any:
    if len(content) > _LARGEST:
        raise ValueError(f"it is larger than 1 MB, so it does not hold settings; {_REMEDY}")
    try:
        return json.loads(content, object_pairs_hook=_unrepeated)
    except UnicodeDecodeError as error:
        raise ValueError("it is not UTF-8 or UTF-16 text; save it as UTF-8") from error
    except json.JSONDecodeError as error:
        place = f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}"
        raise ValueError(f"it is not valid JSON ({place}); mend that, or {_REMEDY}") from error
    except RecursionError as error:
        raise ValueError(f"it is nested too deeply to hold settings; {_REMEDY}") from error


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"it gives {key!r} twice; remove one")
        found[key] = value
    return found


def _parts(document: Any, method: str) -> SettingsFile:
    if not isinstance(document, dict):
        raise ValueError(f'it must hold a JSON object such as {{"method": "auto"}}; {_REMEDY}')
    version, psf = document.pop("version", 1), document.pop("psf", None) or []
    if (stated := document.pop("format", FORMAT)) != FORMAT:
        raise ValueError(f"its format is {stated!r}, not {FORMAT!r}; {_REMEDY}")
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise ValueError(f"its version must be a number from 1 to {VERSION}, not {version!r}; {_REMEDY}")
    if version > VERSION:
        raise ValueError(
            f"it has version {version}, and this program reads up to {VERSION}; upgrade napari-krylov"
        )
    names = document.pop("channel_names", None) or []
    if names and not (isinstance(names, list) and {*map(type, names)} == {str} and are_distinct(names)):
        raise ValueError("its 'channel_names' must list a different name for each channel; or remove them")
    settings = document.pop("settings") if "settings" in document else document
    if not isinstance(settings, dict):
        raise ValueError(f"its 'settings' must be a JSON object; {_REMEDY}")
    if settings is not document and document:
        raise ValueError(f"{next(iter(document))!r} stands outside 'settings'; move it inside, or remove it")
    for key in _NOT_SETTINGS:
        if key in settings:
            raise ValueError(f"{key!r} is not a setting; remove it")
    psf = psf if isinstance(psf, list) else [psf]
    if not all(isinstance(argument, str) for argument in psf):
        raise ValueError(
            "its 'psf' must be a spec such as \"gaussian:1.6\" or a file's name, or a list of them"
        )
    settings = {"encoding": "linear"} | settings if version < 2 else settings
    return SettingsFile(with_edges_prior(settings, method) if version < 3 else settings, (*psf,), (*names,))


def _portable(argument: str, folder: Path) -> str:
    """A PSF file beside the settings is named relative to them, so that the folder can move."""
    if not names_a_file(argument):
        return argument
    file = Path(argument).absolute()
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()


def _located(argument: str, folder: Path) -> str:
    return str(folder / argument) if names_a_file(argument) else argument
