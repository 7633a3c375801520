"""What the plugin records in a layer's metadata."""

from collections.abc import Mapping
from typing import Any

PLUGIN = "napari-krylov"
KEY = "krylov"
_VERSION = 1


def entry(**fields: Any) -> dict[str, Any]:
    """The value to store under `KEY`."""
    return {"version": _VERSION, **fields}


def notes(layer: Any) -> Mapping[str, Any]:
    """What this version of the plugin recorded on a layer; empty for any other layer."""
    found = layer.metadata.get(KEY)
    return found if isinstance(found, Mapping) and found.get("version") == _VERSION else {}
