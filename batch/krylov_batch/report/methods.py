"""A methods paragraph for a paper, with its references."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import krylov_core as kc

_SOURCES = {
    "Goldstein and Osher, 2009": "Goldstein T, Osher S (2009). The split Bregman method for L1-regularized "
    "problems. SIAM Journal on Imaging Sciences 2, 323–343.",
    "Good and Gaskins, 1971": "Good IJ, Gaskins RA (1971). Nonparametric roughness penalties for probability "
    "densities. Biometrika 58, 255–277.",
    "Nieuwenhuizen et al., 2013": "Nieuwenhuizen RPJ et al. (2013). Measuring image resolution in optical "
    "nanoscopy. Nature Methods 10, 557–562.",
    "Rieger et al., 2024": "Rieger B et al. (2024). Single image Fourier ring correlation. Optics Express "
    "32, 21767–21782.",
}
_PRIORS = {"emission": "Good's roughness (Good and Gaskins, 1971)", "edges": "a reweighted framelet penalty"}
_STEPS = {
    "flicker": "The lamp's flicker was evened out.",
    "bleaching": "Bleaching was corrected.",
    "row_shift": "Alternate rows were realigned.",
    "shift": "The channel was shifted into register.",
}


def lengths(values: Iterable[float | None], unit: str) -> str:
    """Lengths along (z,) y and x, in the usual order x × y × z."""
    numbers = ("none" if at is None else f"{at:,.0f}" if at >= 100 else f"{at:.3g}" for at in [*values][::-1])
    return f"{' × '.join(numbers)} {unit}"


def methods_paragraph(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The ``text`` and the ``references`` that it cites."""
    settings, channels = entry["settings"], entry["channels"]
    method, ndim = kc.METHODS[settings["method"]], len(channels[0]["psf_width"])
    source = "split Bregman iteration; Goldstein and Osher, 2009" if method.name == "auto" else method.source
    text = [
        f"Images were deconvolved in {ndim}-D with napari-krylov {kc.__version__}, "
        f"by its method {method.name} ({source})."
    ]
    if settings.get("encoding", "linear") not in ("linear", 1):
        text.append("Values were converted to linear light for this.")
    if settings.get("time_axis") is not None:
        text.append("Each frame was first averaged with its neighbours where the scene was still.")
    if "upsample" in settings:
        text.append(f"The result's grid is {lengths(settings['upsample'], 'times')} finer than the data's.")
    each = settings.get("channels") or [{}]
    for at, (channel, own) in enumerate(zip(channels, each, strict=False)):
        name = f" of {channel['name'] or f'channel {at}'}" * (len(each) > 1)
        text += _channel(channel, {**own, **settings}, name, entry["unit"])
    if any(any(channel.get("resolution", ())) for channel in channels):
        text.append(
            "Resolution is that of the unrestored data, by Fourier ring correlation of a single image at the "
            "threshold 1/7 (Nieuwenhuizen et al., 2013; Rieger et al., 2024)."
        )
    whole = " ".join(text)
    return {"text": whole, "references": [full for short, full in _SOURCES.items() if short in whole]}


def _channel(channel: Mapping[str, Any], own: Mapping[str, Any], name: str, unit: str) -> Sequence[str]:
    if own.get("untouched"):
        return [f"The data{name} were left as recorded."]
    kind = f" ({channel['blur']})" * bool(channel["blur"])
    text = [f"The point spread function{name}{kind} had a FWHM of {lengths(channel['psf_width'], unit)}."]
    weight = f"μ = {own['mu']:.3g}" if own.get("mu") else ""
    if prior := _PRIORS.get(own.get("prior", "")):
        noise = f"Gaussian (standard deviation {own['noise_level']:.3g})"
        if own.get("gain"):
            noise = f"Poisson (gain {own['gain']:.3g}, offset {own['offset']:.4g})" + f" and {noise}" * bool(
                own["noise_level"]
            )
        noise += " with impulses" * bool(own.get("random_rate") or own.get("salt_pepper_rate"))
        text.append(f"Noise was modelled as {noise}, and the result regularized by {prior}, with {weight}.")
    elif weight:
        text.append(f"The regularization parameter was {weight}.")
    text += [words for key, words in _STEPS.items() if own.get(key)]
    if any(channel.get("resolution", ())):
        text.append(f"The data supported a resolution of {lengths(channel['resolution'], unit)}.")
    return text
