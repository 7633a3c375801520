"""The record in an output's root attributes: what was asked, what was chosen, and how far the run got."""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

import krylov_core as kc
from krylov_core.host import Flag

from ...settings import NOTHING_MENDED, with_edges_prior
from ..places import Target

FORMAT = 3
KEY = "krylov"

_ASKED_FOR = {
    "input": "another input, or one whose shape, type, axes, pixel size or encoding has changed",
    "psf": "another PSF",
}


@dataclass(kw_only=True)
class Record:
    """The fields are described in docs/batch.md. Those that format 1 lacks have defaults."""

    format: int = FORMAT
    status: str = "unfinished"
    version: str = kc.__version__
    engine: str | None = None
    run: str
    request: dict[str, Any]
    input_name: str | None = None
    input_stamp: str | None
    input_digest: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    psf: list[str] = field(default_factory=list)
    channel_names: list[str] = field(default_factory=list)
    blur: list[str] = field(default_factory=list)
    other_calibrations: list[dict[str, Any]] = field(default_factory=list)
    tile: list[int]
    halo: list[int]
    blend: list[int]
    clipped: int = 0
    warnings: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, target: Target) -> Self | None:
        """The store's record; None if something else wrote the store."""
        try:
            fields = _root(target)[2].get(KEY)
        except (ValueError, AttributeError):
            return None
        if not isinstance(fields, dict):
            return None
        check_format(fields.get("format"), FORMAT, target.name)
        with suppress(TypeError, KeyError, AttributeError):
            # The run's name becomes part of a path.
            if str((record := cls(**fields)).run).isalnum():
                return record._migrated()
        raise ValueError(f"the record in {target.name} is damaged; start again with --overwrite")

    def _migrated(self) -> Self:
        self.warnings = with_names(self.warnings, self.flags)
        if self.format < 3:
            self.settings = self.settings and with_edges_prior(self.settings)
            for other in self.other_calibrations:
                other["settings"] = with_edges_prior(other["settings"])
        return self

    @property
    def complete(self) -> bool:
        return self.status == "complete"

    @property
    def calibrations(self) -> list[dict[str, Any]]:
        """The ``settings``, ``psf`` and ``blur`` of each kind of image."""
        return [{"settings": self.settings, "psf": self.psf, "blur": self.blur}, *self.other_calibrations]

    @property
    def sizes(self) -> dict[str, tuple[int, ...]]:
        return {"tile": tuple(self.tile), "halo": tuple(self.halo)}

    def attributes(self) -> dict[str, Any]:
        return {KEY: plain(dataclasses.asdict(self)) | {"flags": flag_names(self.warnings)}}

    def save(self, target: Target) -> None:
        """Not through Zarr, whose write a power cut could leave as an empty file."""
        key, document, attributes = _root(target)
        attributes |= self.attributes()
        target.write(key, json.dumps(document, indent=2).encode())


def check_format(found: object, known: int, name: str) -> None:
    if isinstance(found, int) and found > known:
        raise ValueError(
            f"{name} has format {found}, and this version of napari-krylov knows formats up to {known}; "
            "upgrade it, or start again with --overwrite"
        )


def flag_names(warnings: Iterable[str]) -> list[str]:
    return [Flag.of(warning).name for warning in warnings]


def with_names(warnings: Sequence[str], names: Sequence[str]) -> list[str]:
    """Warnings with the names that were stored beside them, if any were."""
    return [*map(Flag, names, warnings)] if len(names) == len(warnings) else [*warnings]


def difference(then: dict[str, Any], now: dict[str, Any], one_prior: bool = False) -> str | None:
    """In words, the first way in which two requests differ.

    With `one_prior`, the first is from a release in which to name no prior was to ask for edges.
    """
    if one_prior:
        then, now = (at | {"settings": _without_edges(at["settings"])} for at in (then, now))
    then, now = (plain({**request, **request["settings"], "settings": None}) for request in (then, now))
    for name in {**now, **then}:
        if then.get(name) != now.get(name):
            values = (f"{name} {'not set' if at is None else at}" for at in (then.get(name), now.get(name)))
            return _ASKED_FOR.get(name, "other settings ({}, and now {})".format(*values))
    return None


def _without_edges(settings: dict[str, Any]) -> dict[str, Any]:
    each = (
        {"channels": [*map(_without_edges, own)]} if isinstance(own := settings.get("channels"), list) else {}
    )
    return {
        name: value
        for name, value in settings.items()
        if (name, value) not in (("prior", "edges"), *NOTHING_MENDED.items())
    } | each


def psf_path(kind: int, channel: int) -> str:
    """Where the output keeps the PSF for a channel of one kind of image."""
    return f"{KEY}/psf-{kind}-{channel}" if kind else f"{KEY}/psf-{channel}"


def plain(value: Any) -> Any:
    """`value` as it reads back from JSON."""

    def listed(item: object) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise TypeError(
            f"the settings are recorded in the output, so they must be plain values, not {item!r}"
        )

    return json.loads(json.dumps(value, default=listed))


def _root(target: Target) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """The file that holds the root's attributes in Zarr 3 or 2, its content, and the attributes in that."""
    if (text := target.read("zarr.json")) is not None:
        document = json.loads(text)
        return "zarr.json", document, document.setdefault("attributes", {})
    document = json.loads(target.read(".zattrs") or "{}")
    return ".zattrs", document, document
