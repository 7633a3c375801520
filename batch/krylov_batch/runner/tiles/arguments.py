"""The forms in which callers give PSFs and settings."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from krylov_core.host import find_method

from ...io import Metadata
from ...psfs import Blur, blurs_for
from ...settings import load_settings
from .channel_recipe import Settings

SavedSettings = Mapping[str, Any] | str | os.PathLike[str] | None


def merged_settings(method: str | None, saved: SavedSettings, options: Mapping[str, Any]) -> Settings:
    """The keywords of `restore`: those saved in a mapping or a file, under those given by name."""
    if isinstance(saved, str | os.PathLike):
        saved = load_settings(saved).settings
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


def with_encoding(settings: Settings, metadata: Metadata) -> Settings:
    """With the picture's own encoding, unless the settings name one or are those of a result in none."""
    of_result = "channels" in settings or {"boundary", "data_range", "max_iterations"} <= set(settings)
    if "encoding" in settings or of_result or metadata.encoding == "linear":
        return settings
    return settings | {"encoding": metadata.encoding}


def saved_psf(psf: Any, saved: SavedSettings, settings: Settings) -> Any:
    """`psf`, or if that is None the one that the settings carry. What they say of it is taken out of them."""
    carried = settings.pop("psf", None)
    if psf is None:
        psf = list(load_settings(saved).psf) if isinstance(saved, str | os.PathLike) else carried
    stacked = settings.pop("psf_per_channel", False) and isinstance(psf, np.ndarray | list)
    return [np.asarray(at) if isinstance(at, list) else at for at in psf] if stacked else psf


def channel_blurs(
    psf: Any, metadata: Metadata, names: Sequence[str], numbers: Sequence[int] | None = None, **how: Any
) -> list[Blur]:
    """`blurs_for` the named channels, from an array, a spec or a file, or from a list or a dict of those.

    `numbers` are the channels' own, if they are only some of the input's.
    """
    if isinstance(psf, Mapping):
        psf = [
            _entry(psf, index, name) for index, name in zip(numbers or range(len(names)), names, strict=True)
        ]
    # Nested lists of numbers are one array; a list of whole PSFs has one for each channel.
    listed = isinstance(psf, list | tuple) and all(
        _is_text(each) or getattr(each, "ndim", 0) > 1 for each in psf
    )
    given = [] if psf is None else list(psf) if listed else [psf]
    if not all(map(_is_text, given)) and len(given) not in (1, len(names)):
        raise ValueError(
            f"there are {len(given)} PSFs for {len(names)} channel{'s' * (len(names) > 1)}; give one PSF or "
            "one for each channel, and give a 3-D PSF as one array"
        )
    blurs = blurs_for(given, metadata, len(names), **how)
    return [blur.astype(float) if isinstance(blur, np.ndarray) else blur for blur in blurs]


def _is_text(psf: Any) -> bool:
    return isinstance(psf, str | os.PathLike)


def _entry(psfs: Mapping[Any, Any], index: int, name: str) -> Any:
    if index not in psfs and name not in psfs:
        raise ValueError(f"psf has no entry for channel {index}{f' ({name!r})' if name else ''}; add one")
    return psfs[index if index in psfs else name]
