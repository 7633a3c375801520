"""A restoration as text to paste elsewhere: a Python call, or a command."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from napari.layers import Image

from krylov_batch.cli.options import flag

from ..inputs.psf_sources import layer_expression
from .restoration import Restoration

# The command line reads these from the file, or from --axes.
_FROM_THE_FILE = ("channel_axis", "alpha")


def python_call(layer: Image, restoration: Restoration) -> str:
    """Lines that repeat the restoration in napari's console."""
    image = restoration.selection.expression(layer_expression(layer))
    keywords = restoration.keywords
    if keywords["channel_axis"] is None:
        keywords = {name: value for name, value in keywords.items() if name not in _FROM_THE_FILE}
    return python_lines("result = kc.restore", {"image": image, "psf": restoration.psf.python}, keywords)


def python_lines(call: str, arguments: Mapping[str, str], keywords: Mapping[str, Any]) -> str:
    """The imports, a line for each of the `arguments`, which are Python already, and the call."""
    passed = [*arguments, *(f"{name}={value!r}" for name, value in keywords.items())]
    body = [*(f"{name} = {value}" for name, value in arguments.items()), f"{call}({', '.join(passed)})"]
    imports = {
        "np.": "import numpy as np",
        "kc.": "import krylov_core as kc",
        "restore_store": "from krylov_batch import restore_store",
        "load_psf": "from krylov_batch.psfs import load_psf",
    }
    needed = [line for name, line in imports.items() if any(f"= {name}" in each for each in body)]
    return "\n".join([*needed, "", *body, ""])


def flags(settings: Mapping[str, Any]) -> list[str]:
    """Keywords as the words of a command."""
    if "channels" in settings:
        raise ValueError("settings for each channel do not fit in a command; save them, and pass --settings")
    words = []
    for name, value in settings.items():
        if name not in _FROM_THE_FILE:
            listed = value if isinstance(value, list | tuple) else [value]
            words += [
                flag(name),
                ",".join(str(each).lower() if isinstance(each, bool) else str(each) for each in listed),
            ]
    return words


def command_line(words: Sequence[str], windows: bool = os.name == "nt") -> str:
    """The words, quoted for this system's shell."""
    if not windows:
        return shlex.join(words)
    # Double quotes serve cmd and PowerShell alike. No Windows path holds one.
    return " ".join(word if re.fullmatch(r"[\w.:/\\-]+", word) else _double_quoted(word) for word in words)


def _double_quoted(word: str) -> str:
    # Backslashes before the closing quote would escape it.
    return '"' + re.sub(r"(\\+)$", r"\1\1", word) + '"'
