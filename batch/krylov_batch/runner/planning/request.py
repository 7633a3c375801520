"""The checked arguments of a run: its input, and the recipe for each channel of each kind of image."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import krylov_core as kc
from krylov_core.host import Array, Flag, Layout, Psf, checked_factors, colour_grouping, lazy_property

from ...alignment import with_shifts
from ...defaults import colours_default, is_rgb, names_stains, prior_default
from ...io import factors_by_axis, finer, open_source
from ...io.axes import FILES, UNKNOWN, AxisHints, check_depth, time_axis_of
from ...io.formats.ome_zarr.description import described
from ...io.formats.ome_zarr.pixels import ZarrPixels, guarded_pixels, marking_gaps
from ...io.formats.ome_zarr.reading import stored_group
from ...io.formats.ome_zarr.stores import remote_path
from ...io.image import Image, Source
from ...io.pixels import Region
from ...psfs import Blur, Search, Warn, by_channel, listed_psfs, on_finer_grid, pairings, require_fit
from ..output.checksums import digest
from ..output.picking import Picks, frame_warnings
from ..output.record import Record, plain, psf_path
from ..tiles.arguments import channel_blurs, with_encoding
from ..tiles.channel_recipe import Recipe, Recipes, Settings, channel_recipes, joined_settings, psf_faults
from ..tiles.reach import cropped
from .selection import Selection


@dataclass(frozen=True)
class Subject:
    """One image to restore. `image` is what is chosen of `arranged`, and is laid out as the output will be.

    `stored` has the axes in the input's own order. Images of one `kind` are calibrated together.
    Under ``upsample`` each pixel is repeated over its parts, so that a run is planned on the result's grid.
    """

    arranged: Image
    picks: Picks
    stored: str
    ndim: int
    kind: int = 0
    # Whether the channels are stored as a picture's colours are, and whether the file names them as stains.
    rgb: bool = False
    stains: bool = False

    @lazy_property
    def image(self) -> Image:
        return self.picks.of(self.arranged)

    @lazy_property
    def surroundings(self) -> Image:
        """The chosen planes or volumes, whole."""
        return self.picks.without(self.arranged.axes[-self.ndim :]).of(self.arranged)

    @property
    def region(self) -> Region:
        """The chosen part of each."""
        spans = (self.picks.indices.get(at, range(self.picks.sizes[at])) for at in self.arranged.axes)
        return tuple(slice(span[0], span[-1] + 1) for span in spans)[-self.ndim :]

    @property
    def channel_numbers(self) -> Sequence[int]:
        """Those of the chosen channels in the input, alpha aside."""
        return self.picks.indices.get("C", range(self.arranged.channels))[: self.image.channels]

    @property
    def well(self) -> str:
        """The well that it is a field of, or else its own path."""
        return self.arranged.path.rpartition("/")[0] or self.arranged.path

    @property
    def nature(self) -> str:
        """What images of one kind share."""
        image = self.image
        channels = f"{image.channel_axis} {image.channel_names} {image.alpha} {image.metadata.optics}"
        channels += f" {image.metadata.modes}" * bool(image.metadata.modes)
        encoded = "" if image.metadata.encoding == "linear" else f" {image.metadata.encoding}"
        return f"{channels} {image.dtype} {_spacing(image, self.ndim)}{encoded}"


@dataclass(frozen=True)
class Input:
    """An input as the caller gave it, which can be opened again."""

    given: Any
    hints: AxisHints
    pixel_size: Sequence[float] | None
    settings: Settings
    selection: Selection

    def open(self) -> Source:
        return self.selection.narrowed(open_source(self.given, self.hints))

    def subject(self, image: Image, ndim: int) -> Subject:
        hints = replace(self.hints, ndim=ndim)
        arranged = marking_gaps(replace(image, pixels=guarded_pixels(image.pixels))).arranged(hints)
        if (alpha := self.settings.get("alpha")) is not None:
            arranged = arranged.having(alpha=Layout.of(arranged.shape, 2, arranged.channel_axis, alpha).alpha)
        arranged = arranged.having(
            encoding=with_encoding(self.settings, image.metadata).get("encoding", "linear")
        )
        if self.pixel_size is not None:
            arranged = arranged.with_spacing(self.pixel_size)
        stored = hints.resolve(image.shape, image.axes).lower()
        rgb, stains = is_rgb(arranged.metadata) or stored[-1] == "c", names_stains(image.metadata)
        picks, upsample = self.selection.picks(arranged), self.settings.get("upsample", 1)
        arranged = finer(arranged, factors_by_axis(upsample, ndim))
        sizes = dict(zip(arranged.axes, arranged.shape, strict=True))
        return Subject(arranged, Picks(picks.resized(sizes), sizes), stored, ndim, rgb=rgb, stains=stains)


@dataclass(frozen=True)
class Request:
    """`opened` is the input as it is stored. `recipes` has those of each kind of its `subjects`."""

    input: Input
    opened: Source
    subjects: tuple[Subject, ...]
    settings: Settings
    recipes: Recipes
    psf_digest: str
    psf_warnings: tuple[str, ...]
    # Which PSF and settings each channel got, in words.
    pairings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        source: Any,
        psf: Any,
        settings: Settings,
        axes: str | None,
        pixel_size: Sequence[float] | None,
        selection: Selection,
        refine: bool = False,
        vary: bool = False,
        saved: bool = False,
    ) -> Self:
        """A list of PSFs follows the order in which the channels were chosen, unless it was `saved`."""
        if pixel_size is not None:
            settings = {name: value for name, value in settings.items() if name != "spacing"}
        hints = AxisHints(axes, settings.get("channel_axis"))
        given = Input(source, hints, pixel_size, settings, selection)
        opened = given.open()
        flags: list[Flag] = []
        lines: list[str] = []

        def load(subject: Subject) -> list[Blur]:
            order = selection.channel_order(subject.arranged)
            keyed = _keyed(psf, sorted(order) if saved else order, subject.arranged.channels)
            names = subject.arranged.channel_names
            lines.extend(pairings(keyed, settings.get("channels"), names, subject.channel_numbers))
            colours = _with_defaults(settings, subject).get("colours")
            return on_finer_grid(
                _blurs(keyed, subject, colours, refine, vary, flags.append), settings.get("upsample", 1)
            )

        first = load(given.subject(opened.images[0], hints.ndim))
        ndim, subjects = first[0].ndim, []
        if ndim != hints.ndim and isinstance(first[0], Search):
            # What was taken for depth may be time after all.
            flags.clear()
            lines.clear()
            first = load(given.subject(opened.images[0], ndim))
        kinds: dict[str, int] = {}
        recipes: list[tuple[Recipe, ...]] = []
        every_psf: list[Array | str] = []
        for image in opened.images:
            subject = given.subject(image, ndim)
            check_depth(subject.image.axes, ndim)
            # A field is for planes of one size.
            nature = subject.nature + str(subject.arranged.shape[-ndim:]) * vary
            if (kind := kinds.setdefault(nature, len(kinds))) == len(recipes):
                psfs = load(subject) if recipes else first
                if psfs[0].ndim != ndim:
                    raise ValueError(
                        "the PSF is 3-D for some of the series and 2-D for others; restore them apart"
                    )
                every_psf += [part for blur in psfs for part in _identity(blur)]
                recipes.append(_recipes(psfs, settings, subject, warn=flags.append))
            subjects.append(replace(subject, kind=kind))
            flags += frame_warnings(subject.picks.indices.get("T"), subject.arranged.metadata)
        for kind, own in enumerate(recipes):
            shapes = {at.arranged.shape[-ndim:] for at in subjects if at.kind == kind}
            for recipe in own:
                # A thumbnail among the series is no reason to refuse one PSF.
                varies = isinstance(recipe.psf, kc.psf.PsfField)
                for shape in shapes if varies else [max(shapes, key=lambda shape: min(shape[-2:]))]:
                    require_fit(recipe.psf, shape)
        psf_digest = f"{digest(*every_psf):016x}"
        said = tuple(flags), tuple(dict.fromkeys(lines))
        return cls(given, opened, tuple(subjects), plain(settings), tuple(recipes), psf_digest, *said)

    @lazy_property
    def source(self) -> Source:
        """The input as the output mirrors it."""
        return replace(self.opened, images=tuple(subject.image for subject in self.subjects))

    @property
    def places(self) -> list[Path | str]:
        """The paths and the remote stores that are the input."""
        pixels = (first := self.opened.images[0]).pixels
        root = stored_group(first, root=True)
        node = pixels.array if root is None and isinstance(pixels, ZarrPixels) else root
        remote = None if node is None else remote_path(node)
        return [*self.opened.places, *filter(None, [remote])]

    @property
    def axes_assumed(self) -> bool:
        axes = self.opened.images[0].axes
        return self.input.hints.axes is None and len(axes) > 2 and bool({UNKNOWN, FILES} & set(axes))

    @property
    def every_recipe(self) -> list[Recipe]:
        return [recipe for kind in self.recipes for recipe in kind]

    @property
    def ndim(self) -> int:
        return self.subjects[0].ndim

    def of_kind(self, kind: int) -> list[Subject]:
        return [subject for subject in self.subjects if subject.kind == kind]

    @lazy_property
    def warnings(self) -> tuple[str, ...]:
        """What is amiss with the input or the PSFs."""
        return tuple(dict.fromkeys((*self.source.notes, *self.psf_warnings, *psf_faults(self.every_recipe))))

    def calibrations(self, recipes: Recipes) -> dict[str, Any]:
        """The record's fields that say how each kind of image is restored."""
        entries = []
        for kind, own in enumerate(recipes):
            images = [subject.image for subject in self.of_kind(kind)]
            settings = joined_settings(own, images[0].channel_axis, images[0].alpha)
            psfs = [psf_path(kind, channel) for channel in range(len(own))]
            found = [recipe.blur for recipe in own] * any(recipe.blur for recipe in own)
            entries.append(
                {"images": [image.path for image in images], "settings": settings, "psf": psfs, "blur": found}
            )
        first, *others = entries
        return {name: first[name] for name in ("settings", "psf", "blur")} | {"other_calibrations": others}

    def with_psfs(self, kind: int, psfs: Sequence[Psf], words: Sequence[str]) -> tuple[Recipe, ...]:
        """The recipes for one kind of image, now that its PSFs have been found."""
        return _recipes(psfs, self.input.settings, self.of_kind(kind)[0], words)

    def with_edges_prior(self) -> Self:
        """The request as it was meant before format 3, whatever prior its file now suggests."""
        edges = {"prior": "edges"} if self.settings["method"] == "auto" else {}
        given = replace(self.input, settings=self.input.settings | edges)
        recipes = ((replace(at, settings=at.settings | edges) for at in own) for own in self.recipes)
        return replace(self, input=given, recipes=tuple(map(tuple, recipes)))

    def recorded_recipes(self, record: Record, load: Callable[[str], Psf]) -> Recipes:
        """The inverse of `calibrations`. `load` reads a PSF from the output."""
        return tuple(
            tuple(channel_recipes([*map(load, each["psf"])], each["settings"], each.get("blur", ())))
            for each in record.calibrations
        )

    def fingerprints(self) -> dict[str, Any]:
        """What must be the same for a run to resume."""
        chosen = {name: ",".join(words) for name, words in asdict(self.input.selection).items() if words}
        # The input's own fingerprint has the encoding that applies, whoever chose it.
        settings = {name: value for name, value in self.settings.items() if name != "encoding"}
        return chosen | {"input": _digest(self.subjects), "psf": self.psf_digest, "settings": settings}

    def still_holds(self) -> bool:
        """Whether the input, opened again, has the same images."""
        return _digest([self.input.subject(at, self.ndim) for at in self.input.open().images]) == _digest(
            self.subjects
        )


def _digest(subjects: Sequence[Subject]) -> str:
    lines = (
        f"{at.image.path} {at.stored} {at.image.shape} {described(at.image).scale} {at.nature}"
        for at in subjects
    )
    return f"{digest(*lines):016x}"


def _keyed(psf: Any, order: Sequence[int], channels: int) -> Any:
    """A list of PSFs by channel number. It may be for the chosen channels alone, or for all."""
    listed = listed_psfs(psf)
    for numbers in ([at for at in order if at < channels], range(channels)):
        if len(listed) == len(numbers) > 1:
            return dict(zip(numbers, listed, strict=True))
    return psf


def _blurs(
    psf: Any, subject: Subject, colours: bool | None, refine: bool, vary: bool, warn: Warn
) -> list[Blur]:
    """For the chosen channels. A file may hold PSFs for those alone, or for all of the input's."""
    image, arranged = subject.image, subject.arranged

    def of(own: Image, psf: Any = psf) -> list[Blur]:
        shape = (*own.shape[: -subject.ndim], *arranged.shape[-subject.ndim :])
        colour = bool(colour_grouping(own.channels, own.metadata.encoding, colours, rgb=subject.rgb))
        return channel_blurs(
            psf,
            own.metadata,
            own.channel_names,
            refine=refine,
            vary=vary,
            colour=colour,
            shape=shape,
            warn=warn,
        )

    numbers = subject.channel_numbers
    if isinstance(psf, Mapping):
        return of(image, by_channel(psf, arranged.channel_names, warn, numbers))
    if "C" not in subject.picks.indices:
        return of(image)
    try:
        every = of(arranged)
    except ValueError:
        return of(image)
    # Only all three colours are searched together.
    whole = len(numbers) == len(every)
    return [replace(at) if isinstance(at, Search) and not whole else at for at in (every[n] for n in numbers)]


def _identity(blur: Blur) -> list[Array | str]:
    """What resuming compares. A search is the same search whatever it finds."""
    if isinstance(blur, kc.psf.PsfField):
        return [blur.psfs, *blur.centres]
    if not isinstance(blur, Search):
        return [blur]
    return [
        f"{blur.model} {blur.spacing} {sorted(blur.optics.items())} {blur.vary}",
        *[blur.start] * blur.guided,
    ]


def _recipes(
    blurs: Sequence[Blur],
    settings: Settings,
    subject: Subject,
    words: Sequence[str] = (),
    warn: Warn = lambda _: None,
) -> tuple[Recipe, ...]:
    modest = [blur if isinstance(blur, Search) else cropped(blur) for blur in blurs]
    return tuple(channel_recipes(modest, _settings(settings, subject, warn), words))


def _spacing(image: Image, ndim: int) -> list[float] | None:
    sizes = image.metadata.sizes(image.axes[-ndim:])
    return None if sizes is None else list(sizes)


def _with_defaults(settings: Settings, subject: Subject) -> Settings:
    """With the encoding, the prior and the colours that the file suggests."""
    settings = with_encoding(settings, subject.image.metadata)
    settings = settings | prior_default(subject.image.metadata, settings)
    if subject.image.channels == subject.arranged.channels:
        settings |= colours_default(subject.arranged, settings, stains=subject.stains, rgb=subject.rgb)
    return settings


def _settings(settings: Settings, subject: Subject, warn: Warn) -> Settings:
    """With the file's defaults and the pixel's proportions, and for only the chosen channels."""
    settings = _with_defaults(settings, subject)
    each, names = settings.get("channels"), subject.arranged.channel_names
    if isinstance(each, list) and len(each) == len(names):
        each = dict(enumerate(each))
    if isinstance(each, Mapping):
        settings = settings | {"channels": by_channel(each, names, warn, subject.channel_numbers)}
    factors = checked_factors(settings.get("upsample", 1), subject.ndim)
    settings = settings | with_shifts(
        settings, subject.arranged, subject.ndim, subject.channel_numbers, warn, factors
    )
    settings.pop("align_channels", None)
    if settings.get("time_axis") is not None:
        axes = subject.image.axes
        layout = Layout(subject.image.shape, subject.ndim, subject.image.channel_axis, False)
        layout.in_stack(time := time_axis_of(axes, settings["time_axis"]))
        settings["time_axis"] = time % len(axes)
    spacing = _spacing(subject.image, subject.ndim)
    spacing = spacing and [size * k for size, k in zip(spacing, factors, strict=True)]
    uneven = spacing is not None and len(set(spacing)) > 1
    return settings | {"spacing": spacing} if uneven and settings.get("spacing") is None else settings
