"""What the plugin records in the metadata of the layers that it makes."""

from collections.abc import Iterable, Mapping
from typing import Any

from napari.layers import Layer

KEY = "krylov"
_VERSION = 1


def entry(**fields: Any) -> dict[str, Any]:
    """The value to store under `KEY`."""
    return {"version": _VERSION, **fields}


def notes(layer: Layer) -> Mapping[str, Any]:
    """What this version of the plugin recorded on a layer; empty for any other layer."""
    found = layer.metadata.get(KEY)
    return found if isinstance(found, Mapping) and found.get("version") == _VERSION else {}


def identity(layer: Layer) -> str:
    """What other layers' notes call this one. Renaming keeps it, and a duplicate has its own."""
    return str(layer.unique_id)


def source_of(layer: Layer, layers: Iterable[Layer]) -> Layer | None:
    """The layer that this one was made from, if it is still among `layers`."""
    source = notes(layer).get("source")
    return next((other for other in layers if identity(other) == source), None)


def is_passing(layer: Layer) -> bool:
    """Whether a layer is a preview, or the like, which is about to change or go."""
    return bool(notes(layer).get("passing")) and is_untouched(layer)


def is_untouched(layer: Layer) -> bool:
    """Whether a result is still the plugin's to replace. One that is a copy, renamed or locked is not."""
    made = notes(layer)
    return (made.get("layer"), made.get("name")) == (identity(layer), layer.name) and not layer.locked
