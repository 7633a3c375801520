"""The options of `auto`, and their passage to and from a noise model in grey levels."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from ..base.options import Options, change_tolerance, iteration_limit, option
from ..model.noise import NoiseModel
from ..noise.estimate import KINDS
from ..pixels.levels import WHITE, Levels

_BRIGHTNESSES = ("offset", "salt", "pepper", "saturation")
_DIFFERENCES = ("noise_level", "gain")
_UNMEASURED = ("noise", "prior", "feature_size", "mu", "max_iterations", "ground", "texture")
# Settings that lack these describe white noise, even over the frame.
_REFINEMENTS = ("noise_correlation", "colour_correlation", "uneven_noise")
_FLAWS = ("flicker", "bleaching", "row_shift")


@dataclass(frozen=True, kw_only=True)
class AutoOptions(Options):
    """Brightnesses and noise levels are in the image's own units."""

    noise: str | None = option(
        None, "The kind of noise; mixed is impulses over Gaussian noise.", choices=KINDS
    )
    prior: str | None = option(
        None,
        "What the scene is like: edges, as in a photograph, or emitted light, as from cells and stars.",
        choices=("edges", "emission"),
    )
    mu: float | None = option(None, "The weight of the data term: higher is sharper and noisier.", above=0)
    smoothness: float = option(1.0, "Multiplies the regularization, by dividing mu.", above=0)
    feature_size: float | None = option(
        None, "For emission, the size in pixels below which the scene is smooth; 0 suits points.", minimum=0
    )
    texture: float | None = option(
        None,
        "How much of the texture that similar patches confirm is put back. Less suits an inexact PSF.",
        minimum=0,
        maximum=1,
    )
    nonnegative: bool | None = option(
        None, "Keep the image at or above the offset. Chosen for shot noise or a black background."
    )
    noise_level: float | None = option(
        None, "The standard deviation of the Gaussian noise, or of a camera's read noise.", minimum=0
    )
    gain: float | None = option(None, "What one photon adds to a pixel; 0 means no shot noise.", minimum=0)
    offset: float | None = option(None, "The value of a pixel that no light reaches.")
    noise_correlation: float | None = option(
        None, "How many pixels wide the noise's grain is, as after demosaicing; 0 is white noise.", minimum=0
    )
    colour_correlation: float | None = option(
        None, "The same for the noise in the differences between a picture's colours.", minimum=0
    )
    uneven_noise: bool | None = option(
        None, "Give less weight to parts of the frame that are noisier than the rest, as at a stack's edges."
    )
    saturation: float | None = option(None, "Pixels at or above this value are only lower bounds.")
    hot_pixels: bool | None = option(
        None, "Drop hot pixels, cosmic rays and bad rows or columns: all that is too sharp for the PSF."
    )
    random_rate: float | None = option(
        None, "The fraction of pixels that hold a random value.", minimum=0, maximum=0.9
    )
    salt_pepper_rate: float | None = option(
        None, "The fraction of pixels that hold salt or pepper.", minimum=0, maximum=0.99
    )
    salt: float | None = option(None, "The value of a white impulse.")
    pepper: float | None = option(None, "The value of a black impulse.")
    contrast: float | None = option(
        None, "The range of the image's values, bright points and impulses aside.", above=0
    )
    ground: bool | None = option(
        None, "Keep the image from ringing below the background on which bright points lie."
    )
    blank_margins: bool = option(
        True, "Treat constant margins and boxes that end in a step as missing, and leave them."
    )
    flicker: bool | None = option(None, "Even out a lamp's flicker from plane to plane of a volume.")
    bleaching: bool | None = option(None, "Make up for bleaching along z in a widefield volume.")
    row_shift: float | None = option(
        None, "How many pixels a bidirectional scan put the odd rows to the right.", minimum=-50, maximum=50
    )
    max_iterations: int | None = iteration_limit(None)  # type: ignore[assignment]
    tolerance: float = change_tolerance(0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        other_noise = self.gain or self.random_rate or self.salt_pepper_rate
        if (self.noise == "gaussian" and other_noise) or (self.noise == "poisson" and self.gain == 0):
            raise ValueError(
                f"noise={self.noise!r} contradicts gain, random_rate or salt_pepper_rate; "
                "leave out the measured values to have them measured again"
            )

    def settings(self) -> dict[str, Any]:
        """Once it is part of mu, `smoothness` is left out, so that it can be passed beside the settings."""
        return {
            name: value for name, value in super().settings().items() if (name, value) != ("smoothness", 1)
        }

    def filled(self, **chosen: Any) -> Self:
        """These options, with those that are open taken from what was `chosen`."""
        return replace(self, **{name: value for name, value in chosen.items() if getattr(self, name) is None})

    @property
    def measured(self) -> bool:
        """Whether the noise is described in full. Salt, pepper and saturation are then None for "none"."""
        needed = self.settings().keys() - {
            *_UNMEASURED,
            "salt",
            "pepper",
            "saturation",
            *_REFINEMENTS,
            *_FLAWS,
        }
        return all(getattr(self, name) is not None for name in needed)

    def scale(self, levels: Levels) -> float:
        """The image's contrast as a fraction of the range of grey levels."""
        return 1.0 if self.contrast is None else self.contrast / levels.unit / WHITE

    def given_noise(self, levels: Levels) -> dict[str, Any]:
        """The fields of the noise model that these options fix, in grey levels."""
        given = {name: getattr(self, name) for name in NoiseModel.__dataclass_fields__}
        given = {name: value for name, value in given.items() if value is not None}
        given |= {name: levels.level(given[name]) for name in _BRIGHTNESSES if name in given}
        given |= {name: given[name] / levels.unit for name in _DIFFERENCES if name in given}
        return given

    def noise_model(self, levels: Levels, found: NoiseModel | None = None) -> NoiseModel:
        """What these options say about the noise; where they are silent, what was `found`."""
        return replace(found or NoiseModel(), **self.given_noise(levels))

    def describing(self, noise: NoiseModel, levels: Levels) -> Self:
        """These options, with those that are open taken from `noise`."""
        values = {name: value for name, value in asdict(noise).items() if value is not None}
        values |= {name: levels.value(values[name]) for name in _BRIGHTNESSES if name in values}
        # A zero should come back from grey levels as a zero.
        values |= {
            name: 0.0 for name in _BRIGHTNESSES if name in values and abs(values[name]) < 1e-5 * levels.unit
        }
        values |= {name: values[name] * levels.unit for name in _DIFFERENCES}
        return self.filled(**values)
