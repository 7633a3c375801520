"""Find the PSFs of an input once, from samples of it."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from krylov_core.host import Array, Flag, FoundPsf, Shape, compare_frames

from ...psfs import Search, found_words, stand_in
from ..tiles.calibration import Sample
from ..tiles.channel_recipe import Recipe, Recipes
from .plan import PROCESS_BYTES
from .request import Request, Subject
from .windows import Sampler, sizeable

# As much of a plane or a volume as the engine's search looks at.
_WINDOW = {2: (1024, 1024), 3: (96, 256, 256)}
_MOST_PROBES, _MOST_PLANES = 256, 8
# The frames whose sharpness is compared, and the pixels that they may hold between them.
_MOST_FRAMES, _FRAME_PIXELS = 32, 2**23
# For each pixel of a whole plane: the few that are compared, and the copies that the search makes.
_PLANE_BYTES = 64


def is_waiting(recipes: Recipes) -> bool:
    """Whether any PSF is yet to be found."""
    return any(recipe.search for own in recipes for recipe in own)


def estimated_recipes(
    request: Request,
    memory: float,
    threads: int | None,
    watch: Callable[[float], None],
    note: Callable[[str], None],
) -> Recipes:
    """The request's recipes with every PSF found. `watch` and `note` are as for `calibrated_recipes`."""
    total = len({recipe.search for recipe in request.every_recipe} - {None})
    turns = itertools.count()

    def find(search: Search, kind: int) -> FoundPsf:
        turn, subjects = next(turns), sizeable(request.of_kind(kind))
        channels = [at for at, recipe in enumerate(request.recipes[kind]) if recipe.search is search]
        if search.vary:
            subjects = [replace(at, picks=at.picks.without(at.arranged.axes[-at.ndim :])) for at in subjects]
        shape = _window(search, subjects, (memory - PROCESS_BYTES) / len(channels))
        reader = Recipe(stand_in(search), {"method": "auto"}, len(channels))
        sampler = Sampler(subjects, channels[0], reader, shape, lambda: watch(turn / total))
        name = subjects[0].image.channel_names[channels[0]] or f"channel {channels[0]}"
        if not (best := sampler.samples(_MOST_PROBES if not search.vary else _MOST_PLANES)):
            raise OSError(f"too little of {name} can be read to find its blur; mend the input, or give --psf")
        samples, flags = _typical(sampler, best)
        settings = request.recipes[kind][channels[0]].settings
        samples = [*map(request.recipes[kind][channels[0]].own_pixels, samples)]
        found = search.run(
            np.stack(samples, 1) if len(channels) > 1 else np.stack(samples)[None],
            encoding=settings.get("encoding", "linear"),
            data_range=settings.get("data_range"),
            callback=lambda at: watch((turn + at.fraction) / total),
            threads=threads,
        )
        # The samples' own numbers mean nothing to the user.
        for flag in (*flags, *(each for each in found.warnings if each.name != "frames-differ")):
            note(flag.about(name) if total > 1 else flag)
        return found

    def of_kind(kind: int) -> tuple[Recipe, ...]:
        own = request.recipes[kind]
        found = {search: find(search, kind) for search in dict.fromkeys(at.search for at in own) if search}
        psfs = [found[at.search].psf if at.search else at.psf for at in own]
        words = [found_words(found[at.search]) if at.search else "" for at in own]
        return tuple(
            replace(recipe, non_parametric=found[at.search].rough, spec=found[at.search].spec)
            if at.search
            else recipe
            for recipe, at in zip(request.with_psfs(kind, psfs, words), own, strict=True)
        )

    return tuple(map(of_kind, range(len(request.recipes))))


def _typical(sampler: Sampler, best: Sequence[Sample]) -> tuple[list[Array], tuple[Flag, ...]]:
    """The `best` samples; or a typical frame's if the frames differ, since contrast favours sharp ones."""
    most = min(_MOST_FRAMES, _FRAME_PIXELS // best[0].data.size)
    series = sampler.through_series(best[0], most) if len(sampler.subjects) == 1 and most > 2 else {}
    if series:
        planes = list(series)
        frames = compare_frames(np.stack(list(series.values())), None, (len(planes),))
        if frames.excess:
            typical = planes[frames.typical[0]]
            excess = {planes[at]: variance for (at,), variance in frames.excess.items()}
            return [series[typical]], replace(frames, typical=typical, excess=excess).flags
    return [sample.data for sample in best], ()


def _window(search: Search, subjects: Sequence[Subject], memory: float) -> Shape:
    """How a PSF varies shows only in the whole of a plane, or the whole depth of a volume."""
    whole = [subject.image.shape[-search.ndim :] for subject in subjects]
    shape = tuple(map(min, _WINDOW[search.ndim], *whole))
    if not search.vary:
        return shape
    shape = whole[0] if search.ndim == 2 else (whole[0][0], *shape[1:])
    if (needed := _PLANE_BYTES * math.prod(shape)) > memory:
        raise ValueError(
            f"finding how the PSF varies needs {'×'.join(map(str, shape))} pixels at once, about "
            f"{needed / 1e9:,.1f} GB for each channel; raise --memory, or give a stored field with --psf"
        )
    return shape
