"""What a restoration dealt with, in plain words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from krylov_core.host import FoundPsf

from ..inputs.selection import Selection
from ..messages import curve_name
from .restoration import Restoration, Restored

# The noise as a share of the image's contrast. Below 1% (40 dB) it is hard to see; from 5% it is obvious.
_STRENGTHS = ((0.01, "faint "), (0.05, "moderate "), (np.inf, "strong "))
_SAMPLE_SIZE = 2**16


def headline(restoration: Restoration, restored: Restored, names: Sequence[str]) -> str:
    """The blur and the noise, such as "Camera shake, 14 px; faint shot noise", for each named channel."""
    settings, asked = restored.result.settings, restoration.keywords
    chosen = settings.get("channels") or [settings]
    axis = settings.get("channel_axis")
    planes = [restored.noisy] if axis is None else np.moveaxis(restored.noisy, axis, 0)
    given = " (as set, not measured)" * _gives_the_noise(asked)
    lines = []
    for index in range(len(names)):
        # A picture's colours are one channel here, for which green speaks.
        own = index if len(names) > 1 else len(planes) // 2 - (len(planes) == 4)
        words = restored.kernels[min(index, len(restored.kernels) - 1)].words
        noise = _noise(settings | chosen[min(own, len(chosen) - 1)], planes[own])
        lines.append(f"{words}; {noise}{given}" if noise else f"{words}; method {settings['method']}")
    return "\n".join([*by_channel(names, lines), *light(restoration.selection, settings)])


def by_channel(names: Sequence[str], lines: Sequence[str]) -> list[str]:
    """A sentence for each channel, or one if they are all alike."""
    if len(set(lines)) == 1:
        return [f"{lines[0]}."]
    return [f"{name}: {line}." for name, line in zip(names, lines, strict=True)]


def blur_warnings(kernels: Sequence[FoundPsf], names: Sequence[str]) -> list[str]:
    """The warnings of the search for the PSFs. One that concerns only some channels names them."""
    warnings = []
    for warning in dict.fromkeys(each for kernel in kernels for each in kernel.warnings):
        whose = [name for name, kernel in zip(names, kernels, strict=False) if warning in kernel.warnings]
        warnings.append(warning if len(whose) == len(kernels) else f"{', '.join(whose)}: {warning}")
    return warnings


def light(selection: Selection | None, settings: Mapping[str, Any]) -> list[str]:
    """A line on the encoding, unless the image is linear and was taken so."""
    own, taken = selection.encoding if selection else "linear", settings.get("encoding", "linear")
    if taken not in ("linear", 1):
        return [f"Taken as {curve_name(taken)}, and restored in linear light."]
    return [f"Taken as linear, though its file says {curve_name(own)}."] * (own not in ("linear", 1))


def details(restored: Restored, names: Sequence[str]) -> str:
    """The library's own account, with its numbers."""
    summary = restored.result.summary
    for index, name in enumerate(names if len(names) > 1 else ()):
        summary = summary.replace(f"Channel {index}:", f"{name}:")
    specs = dict.fromkeys(kernel.spec for kernel in restored.kernels if kernel.spec)
    return "\n".join([summary, *(f"PSF: {spec}" for spec in specs)])


def _gives_the_noise(asked: Mapping[str, Any]) -> bool:
    return any(own.get("noise_level") is not None for own in (asked, *asked.get("channels", ())))


def _noise(settings: Mapping[str, Any], image: Any) -> str:
    """Empty for a method that does not describe the noise."""
    if "noise" not in settings or settings.get("noise_level") is None:
        return ""
    values = image.flat[:: max(image.size // _SAMPLE_SIZE, 1)].astype(float)
    values = values[np.isfinite(values)]
    low, middle, high = np.quantile(values, [0.001, 0.5, 0.999]) if values.size else (0, 0, 0)
    gain = settings.get("gain") or 0
    level = np.sqrt(settings["noise_level"] ** 2 + gain * max(middle - (settings.get("offset") or 0), 0))
    strength = next(word for limit, word in _STRENGTHS if level / (high - low or 1) < limit)
    words = f"{strength}{'shot noise' if gain else 'noise'}" if level else "no noise"
    if bad := (settings.get("salt_pepper_rate") or 0) + (settings.get("random_rate") or 0):
        words += f", and {100 * bad:.2g}% bad pixels"
    return words
