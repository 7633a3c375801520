"""Options that several commands share, and those that come from the method table."""

import re
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import click

from .console import warn

if TYPE_CHECKING:
    from krylov_core.host import OptionSpec

_PSF_HELP = (
    "A file, or a spec: gaussian:1.6, gaussian:3,1.2,1.2, disk:4, box:9, motion:11,45, moffat:2,2, delta, "
    "or a microscope such as confocal (see `krylov psf --help`). Repeat it to give each channel its own; "
    "transmitted only denoises one, and untouched leaves it. By default the "
    "blur is found from the image, starting from any optics that its file records; gaussian, disk, moffat, "
    "motion or shake with no number names the family to look in."
)
_GIVEN = "krylov.settings"
_GENERAL = (
    "method",
    "boundary",
    "data_range",
    "encoding",
    "colours",
    "upsample",
    "time_axis",
    "align_channels",
    "align_beads",
    "amount",
)


class Numbers(click.ParamType):
    """Numbers between commas, or between x's as in a spec. `lengths` are in micrometres, or in their unit."""

    name = "numbers"

    def __init__(self, lengths: bool = False) -> None:
        self.lengths = lengths

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        from krylov_core.host import typed_sizes

        try:
            sizes = typed_sizes(value, self.lengths)
        except ValueError:
            example = "0.1, 65nm or 0.3,0.1,0.1" if self.lengths else "64 or 16,64,64"
            self.fail(f"{value!r} is not one number or several between commas, such as {example}", param, ctx)
        if self.lengths and (pair := re.fullmatch(r"([1-9]\d?),(\d+)", value)) and pair[1] != pair[2]:
            warn(f"{value} is read as {pair[1]} um along y and {pair[2]} along x; a decimal needs a point")
        return sizes


class Encoding(click.ParamType):
    """The name of a curve, or a gamma. The library checks a gamma's range."""

    name = "encoding"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str | float:
        word = str(value).strip().lower()
        if word in ("linear", "srgb"):
            return word
        try:
            return float(word.removeprefix("gamma").lstrip(" :=").replace(",", "."))
        except ValueError:
            self.fail(f"{value!r} is not linear, srgb or a gamma such as 2.2", param, ctx)


_ENCODING: dict[str, Any] = {
    "type": Encoding(),
    "metavar": "linear|srgb|GAMMA",
    "help": "How the values stand for light. By default a JPEG is sRGB, another picture is as it is tagged, "
    "and all else is linear.",
}

encoding_option = click.option("--encoding", **_ENCODING)
psf_option = click.option("--psf", metavar="FILE|SPEC", multiple=True, help=_PSF_HELP)
refine_option = click.option(
    "--refine-psf", is_flag=True, help="Take --psf as a guess, and fit it to the image."
)
vary_option = click.option(
    "--vary-psf",
    is_flag=True,
    help="Let the PSF change with place: as the image shows, or as --psf does if that is an image of beads. "
    "Optics change with depth.",
)
save_psf_option = click.option("--save-psf", metavar="FILE", help="Also write the PSF, as --psf reads it.")
series_option = click.option(
    "--series", metavar="N|NAME", help="One of the file's several images, by number from 0 or by name."
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace outputs that already exist.")
threads_option = click.option(
    "--threads", type=click.IntRange(1), metavar="N", help="The most threads to use.  [default: all cores]"
)
axes_option = click.option(
    "--axes",
    metavar="LETTERS",
    help="The image's axes, such as ZYX or TCYX, where the file omits or mistakes them.",
)
spacing_option = click.option(
    "--spacing",
    type=Numbers(lengths=True),
    metavar="[[Z,]Y,]X",
    help="The pixel size in micrometres, or with a unit as in 65nm, in place of the file's.",
)


def flag(name: str) -> str:
    """The command line's spelling of a setting."""
    return "--" + name.replace("_", "-")


def option_value(method: str, name: str, text: str) -> Any:
    """The value that `text` stands for as the option `name` of `method`. The library checks its range."""
    from krylov_core.host import find_method, suggestion

    specs = {spec.name: spec for spec in find_method(method).option_specs}
    if name not in specs:
        raise ValueError(
            f"method {method!r} has no option {flag(name)}. {suggestion(flag(name), map(flag, specs))}"
        )
    spec, word = specs[name], text.strip().lower()
    if spec.optional and word in ("auto", "automatic") and word not in spec.choices:
        return None
    try:
        if spec.type is bool:
            return click.BOOL.convert(word, None, None)
        return word if spec.type is str else float(word) if spec.type is float else _whole(word)
    except (ValueError, click.BadParameter):
        comma = "; write decimals with a point" if re.fullmatch(r"-?\d+,\d+", word) else ""
        raise ValueError(f"{flag(name)} must be {spec.allowed}, not {text!r}{comma}") from None


def _whole(word: str) -> float:
    return int(word) if word.lstrip("+-").isdigit() else float(word)


class RestoringCommand(click.Command):
    """A command with --psf, --settings, --method and a flag for every option in the method table.

    Its function receives them merged into two arguments: `psf`, a list of files or specs or None, and
    `settings`, a `SettingsFile` in which the flags have won.
    """

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*self._leading(), *super().get_params(ctx), *self._method_flags()]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = {
            "Options": [
                *self._leading(),
                *(p for p in super().get_params(ctx) if isinstance(p, click.Option)),
            ],
            "Options of the default method (for the others, see `krylov methods NAME`)": self._method_flags(),
        }
        for title, params in sections.items():
            with formatter.section(title):
                formatter.write_dl([record for param in params if (record := param.get_help_record(ctx))])

    @staticmethod
    @cache
    def _leading() -> list[click.Parameter]:
        from krylov_core.host import BOUNDARIES

        return [
            click.Option(["--psf"], metavar="FILE|SPEC", multiple=True, help=_PSF_HELP),
            click.Option(
                ["--settings"],
                metavar="FILE",
                help="Saved settings, or an earlier output: they skip the search.",
            ),
            _setting("method", metavar="NAME", help="A name from `krylov methods`.  [default: auto]"),
            _setting("boundary", type=click.Choice(BOUNDARIES), help="What lies outside the frame."),
            _setting("encoding", **_ENCODING),
            _setting(
                "upsample",
                type=Numbers(),
                metavar="N|[Z,]Y,X",
                help="Restore on a grid N times finer along the PSF's axes. The PSF is on that grid.",
            ),
            _setting(
                "colours",
                type=click.BOOL,
                metavar="true|false",
                help="Whether three channels are a picture's colours, which share a PSF and their edges. "
                "By default the file says, or else the data.",
            ),
            _setting(
                "time_axis",
                metavar="t|N",
                help="Let the frames of a time-lapse borrow from their neighbours where the scene is still. "
                "Give t, or the axis's number from 0 if the file names none.",
            ),
            _setting(
                "align_channels",
                is_flag=True,
                default=None,
                help="Measure the chromatic shift on the image, and undo it. This changes colocalization.",
            ),
            _setting("align_beads", metavar="FILE", help="The same, measured on multicolour beads."),
            _setting(
                "amount",
                type=float,
                metavar="SHARE",
                help="Keep this share of the restoration, from 0 to 1, and mix the input back in.",
            ),
            _setting(
                "data_range",
                type=Numbers(),
                metavar="[BLACK,]WHITE",
                help="The values that mu and thresholds take as grey levels 0 and 255. Measured by default.",
            ),
        ]

    @staticmethod
    @cache
    def _method_flags() -> list[click.Parameter]:
        from krylov_core import METHODS

        shown = METHODS["auto"].option_specs
        specs: dict[str, OptionSpec] = {}
        for spec in (*shown, *(spec for method in METHODS.values() for spec in method.option_specs)):
            specs.setdefault(spec.name, spec)
        return [
            _setting(name, metavar=metavar(spec), help=spec.help, hidden=spec not in shown)
            for name, spec in specs.items()
        ]

    def invoke(self, ctx: click.Context) -> Any:
        from ..settings import SettingsFile, load_settings

        path = ctx.params["settings"]
        given = ctx.meta.pop(_GIVEN, {})
        saved = SettingsFile({}) if path is None else load_settings(path, given.get("method"))
        method = given.get("method", saved.settings.get("method", "auto"))
        if saved.settings.get("method", method) != method:
            raise ValueError(
                f"{path} holds settings for the method {saved.settings['method']!r}, not {method!r}; "
                "leave out --method or --settings"
            )
        flags = {
            name: text if name in _GENERAL else option_value(method, name, text)
            for name, text in given.items()
        }
        if beads := flags.pop("align_beads", None):
            flags["align_channels"] = beads
        ctx.params.update(
            psf=[*ctx.params["psf"]] or None, settings=replace(saved, settings=saved.settings | flags)
        )
        return super().invoke(ctx)


def metavar(spec: "OptionSpec") -> str:
    """What stands for an option's value in help."""
    return "|".join(spec.choices) or {bool: "true|false", int: "N", float: "NUMBER", str: "TEXT"}[spec.type]


def _setting(name: str, **attributes: Any) -> click.Option:
    def remember(ctx: click.Context, _: click.Parameter, value: Any) -> None:
        if value is not None:
            ctx.meta.setdefault(_GIVEN, {})[name] = value

    return click.Option([flag(name), name], expose_value=False, callback=remember, **attributes)
