"""A restoration as text to paste elsewhere: a Python call, or a command."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from napari.layers import Image

from krylov_batch.cli.options import flag

from ..inputs.origin import file_axes, origin
from ..inputs.psf_sources import layer_expression
from ..inputs.selection import Selection
from .blur import Unknown
from .restoration import Restoration

# The command line reads these from the file, or from --axes.
_FROM_THE_FILE = ("channel_axis", "alpha")


def python_call(layers: Sequence[Image], restoration: Restoration) -> str:
    """Lines that repeat the restoration in napari's console."""
    require_plain(restoration, "align_channels")
    image = restoration.selection.expression(image_expression(layers))
    keywords = restoration.keywords
    if keywords["channel_axis"] is None:
        keywords = {name: value for name, value in keywords.items() if name not in _FROM_THE_FILE}
    blur = restoration.blur
    psfs = (
        _estimates(blur, restoration) if isinstance(blur, Unknown) else [each.python for each in blur.sources]
    )
    keywords |= {"psf_per_channel": True} if len(psfs) > 1 else {}
    return python_lines("result = kc.restore", {"image": image, "psf": one_or_a_list(psfs)}, keywords)


def require_plain(restoration: Restoration, *others: str) -> None:
    """Refuse what text cannot repeat, and settings of these `others` names."""
    if restoration.frames:
        raise ValueError("combined frames cannot be copied; in Python, give them to krylov_core.combine")
    is_fine = max(restoration.finer) == 1 or (
        not isinstance(restoration.blur, Unknown) and restoration.blur.fine
    )
    if not is_fine or any(name in restoration.settings for name in others):
        raise ValueError("this run needs what the dock measures; press Restore, and use Save settings")


def one_or_a_list(expressions: Sequence[str]) -> str:
    return expressions[0] if len(expressions) == 1 else f"[{', '.join(expressions)}]"


def _estimates(blur: Unknown, restoration: Restoration) -> list[str]:
    """Python that finds each channel's PSF in `image`."""
    channels, calls = restoration.selection.channels, []
    axis, rgb = channels["channel_axis"], restoration.selection.rgb
    for index, search in enumerate(blur.searches()):
        keywords = {"spacing": search.spacing, **search.optics}
        keywords |= {} if restoration.encoding == "linear" else {"encoding": restoration.encoding}
        if axis is None or (rgb and search.ndim == 2):
            image, keywords = "image", keywords | (channels if rgb else {})
        else:
            # Green speaks for a volume's colours.
            image = f"np.take(image, {index + rgb}, {axis})"
        given = "".join(f", {name}={value!r}" for name, value in keywords.items() if value is not None)
        calls.append(f"kc.psf.estimate({image}, {search.model!r}{given})")
    return calls


def image_expression(layers: Sequence[Image], stack: str = "np.stack") -> str:
    """Python for an image's array, with channels that are split into layers on its last axis."""
    arrays = [layer_expression(layer) for layer in layers]
    return arrays[0] if len(arrays) == 1 else f"{stack}([{', '.join(arrays)}], -1)"


def python_lines(call: str, arguments: Mapping[str, str], keywords: Mapping[str, Any]) -> str:
    """The imports, a line for each of the `arguments`, which are Python already, and the call."""
    passed = [*arguments, *(f"{name}={value!r}" for name, value in keywords.items())]
    body = [*(f"{name} = {value}" for name, value in arguments.items()), f"{call}({', '.join(passed)})"]
    imports = {
        "np.": "import numpy as np",
        "da.": "import dask.array as da",
        "kc.": "import krylov_core as kc",
        "restore_store": "from krylov_batch import restore_store",
        "load_psf(": "from krylov_batch.psfs import load_psf",
        "load_psfs(": "from krylov_batch.psfs import load_psfs",
    }
    needed = [
        line for name, line in imports.items() if re.search(rf"[ (\[]{re.escape(name)}", " ".join(body))
    ]
    return "\n".join([*needed, "", *body, ""])


def file_axes_flag(layer: Image, selection: Selection) -> dict[str, str]:
    """The axes to name to a command, for a stack that holds its file's image as it is stored."""
    stated, ndim = origin(layer), len(selection.data.shape)
    as_stored = stated is None or (
        file_axes(layer) == tuple(range(len(stated.shape))) and not selection.split
    )
    if ndim - layer.rgb == 2 or not as_stored:
        return {}
    return {"axes": selection.letters.upper().replace("C", "S" if layer.rgb else "C")}


def flags(settings: Mapping[str, Any]) -> list[str]:
    """Keywords as the words of a command."""
    if "channels" in settings:
        raise ValueError("settings for each channel do not fit in a command; use Save settings instead")
    words: list[str] = []
    for name, value in settings.items():
        if name == "align_channels":
            words += [flag(name)] if value is True else [flag("align_beads"), value]
        elif name not in _FROM_THE_FILE:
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
