"""Find the PSFs of an input once, from samples of it."""

import itertools
from collections.abc import Callable

import numpy as np

from krylov_core.host import FoundPsf

from ..psfs import Search, found_words
from ..tiles.channel_recipe import Recipe, Recipes
from .request import Request
from .survey import Survey, sizeable

# As much of a plane or a volume as the engine's search looks at.
_WINDOW = {2: (1024, 1024), 3: (96, 256, 256)}
_MOST_PROBES = 256


def is_waiting(recipes: Recipes) -> bool:
    """Whether any PSF is yet to be found."""
    return any(recipe.search for own in recipes for recipe in own)


def estimated_recipes(
    request: Request, threads: int | None, watch: Callable[[float], None], note: Callable[[str], None]
) -> Recipes:
    """The request's recipes with every PSF found. `watch` and `note` are as for `calibrated_recipes`."""
    total = len({recipe.search for recipe in request.every_recipe} - {None})
    turns = itertools.count()

    def find(search: Search, kind: int) -> FoundPsf:
        turn, subjects = next(turns), sizeable(request.of_kind(kind))
        channels = [at for at, recipe in enumerate(request.recipes[kind]) if recipe.search is search]
        planes = (subject.image.shape[-search.ndim :] for subject in subjects)
        shape = tuple(map(min, _WINDOW[search.ndim], *planes))
        reader = Recipe(search.start, {"method": "auto"}, len(channels))
        survey = Survey(subjects, channels[0], reader, shape, lambda: watch(turn / total))
        name = subjects[0].image.channel_names[channels[0]] or f"channel {channels[0]}"
        if not (samples := [sample.data for sample in survey.samples(_MOST_PROBES)]):
            raise OSError(f"too little of {name} can be read to find its blur; mend the input, or give --psf")
        settings = request.recipes[kind][channels[0]].settings
        found = search.run(
            np.stack(samples, 1) if len(channels) > 1 else np.stack(samples)[None],
            encoding=settings.get("encoding", "linear"),
            data_range=settings.get("data_range"),
            callback=lambda at: watch((turn + at.fraction) / total),
            threads=threads,
        )
        for doubt in found.doubts:
            note(f"{name}: " * (total > 1) + doubt)
        return found

    def of_kind(kind: int) -> tuple[Recipe, ...]:
        own = request.recipes[kind]
        found = {search: find(search, kind) for search in dict.fromkeys(at.search for at in own) if search}
        psfs = [found[at.search].psf if at.search else at.psf for at in own]
        return request.with_psfs(
            kind, psfs, [found_words(found[at.search]) if at.search else "" for at in own]
        )

    return tuple(map(of_kind, range(len(request.recipes))))
