"""What a restoration dealt with, in plain words."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from krylov_core.host import Flag, FoundPsf

from ..inputs.selection import Selection
from ..messages import curve_name
from .restoration import Restoration, Restored

# The noise as a share of the image's contrast. Below 1% (40 dB) it is hard to see; from 5% it is obvious.
_STRENGTHS = ((0.01, "faint "), (0.05, "moderate "), (np.inf, "strong "))
_SAMPLE_SIZE = 2**16


def noises(restoration: Restoration, restored: Restored, count: int) -> list[str]:
    """Such as "faint shot noise" for each of `count` channels; blank if the method does not describe it."""
    settings = restored.result.settings
    chosen = settings.get("channels") or [settings]
    axis = restored.selection.channels["channel_axis"]
    planes = [restored.noisy] if axis is None else np.moveaxis(restored.noisy, axis, 0)
    given = " (as set, not measured)" * _gives_the_noise(restoration.keywords)
    # A picture's colours are one channel here, for which green speaks.
    places = range(count) if count > 1 else [len(planes) // 2 - (len(planes) == 4)]
    words = [_noise(settings | chosen[min(at, len(chosen) - 1)], planes[at]) for at in places]
    return [each and each + given for each in words]


def lengths(pixels: Sequence[float], voxel_size: Sequence[float] | None) -> str:
    """Lengths along (z,) y and x, such as "xy 210, z 640 nm"."""
    sizes = np.multiply(pixels, voxel_size or 1)
    named = dict(zip("xyz", sizes[::-1], strict=False))
    if np.isclose(named["x"], named["y"], rtol=0.1):
        named = {"xy" * (len(sizes) == 3): (named.pop("x") + named.pop("y")) / 2, **named}
    factor, digits, unit = scale_for(sizes.max(), bool(voxel_size))
    return (
        ", ".join(f"{axis} {size * factor:.{digits}f}".strip() for axis, size in named.items()) + f" {unit}"
    )


def scale_for(size: float, in_micrometres: bool) -> tuple[int, int, str]:
    """The factor, the decimals and the unit with which to write lengths up to this one."""
    return (1, 1, "px") if not in_micrometres else (1000, 0, "nm") if size < 10 else (1, 1, "µm")


def length(size: float, in_micrometres: bool) -> str:
    factor, digits, unit = scale_for(size, in_micrometres)
    return f"{size * factor:.{digits}f} {unit}"


def by_channel(names: Sequence[str], lines: Sequence[str]) -> list[str]:
    """A sentence for each channel, or one if they are all alike."""
    if len(set(lines)) == 1:
        return [f"{lines[0]}."]
    return [f"{name}: {line}." for name, line in zip(names, lines, strict=True)]


def blur_warnings(kernels: Sequence[FoundPsf], names: Sequence[str]) -> list[str]:
    """The warnings of the search for the PSFs. One that concerns only some channels names them."""
    warnings: list[str] = []
    for warning in dict.fromkeys(each for kernel in kernels for each in kernel.warnings):
        whose = [name for name, kernel in zip(names, kernels, strict=False) if warning in kernel.warnings]
        warnings.append(warning if len(whose) == len(kernels) else Flag.of(warning).about(", ".join(whose)))
    return warnings


def light(selection: Selection | None, settings: Mapping[str, Any]) -> list[str]:
    """A line on the encoding, unless the image is linear and was taken so."""
    own, taken = selection.encoding if selection else "linear", settings.get("encoding", "linear")
    if taken not in ("linear", 1):
        return [f"Taken as {curve_name(taken)}, and restored in linear light."]
    return [f"Taken as linear, though its file says {curve_name(own)}."] * (own not in ("linear", 1))


def with_names(text: str, names: Sequence[str]) -> str:
    """The library's text, with the names of the channels in place of the numbers that begin its lines."""

    def name(found: re.Match[str]) -> str:
        return f"{names[int(found[1])]}:" if len(names) > max(int(found[1]), 1) else found[0]

    return re.sub(r"(?m)^[Cc]hannel (\d+):", name, text)


def details(restored: Restored, names: Sequence[str]) -> str:
    """The library's own account, with its numbers."""
    summary = with_names(restored.result.summary, names)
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
    share = f", {100 * level / (high - low or 1):.2g}%"
    words = f"{strength}{'shot noise' if gain else 'noise'}{share}" if level else "no noise"
    if bad := (settings.get("salt_pepper_rate") or 0) + (settings.get("random_rate") or 0):
        words += f", and {100 * bad:.2g}% bad pixels"
    return words
