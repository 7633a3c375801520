"""Whether what an earlier run left in the output belongs to the job that is now asked for."""

import itertools
from typing import Any

import numpy as np

from krylov_core.host import Psf, Shape

from ..output.checksums import engine, stamp
from ..output.opening import psfs_of, stored_images
from ..output.record import Record, difference
from ..places import Target
from ..planning.plan import largest_plane
from ..planning.request import Request
from ..tiles.reach import cropped

# The share of a PSF's weight by which two releases may differ in making one spec.
_SAME_PSF = 1e-3


class OtherJob(ValueError):
    """The output holds the work of another job."""

    def __init__(self, name: str, complete: bool, difference: str) -> None:
        made, again = ("made", "") if complete else ("begun", "resume it as it was begun, ")
        super().__init__(
            f"{name} already exists, and was {made} with {difference}; {again}pass --overwrite "
            "to start again, or choose another output"
        )


class OtherInput(OtherJob):
    """The other job had another input."""


def earlier_record(
    target: Target, request: Request, asked: dict[str, Any], sizes: dict[str, Shape]
) -> Record | None:
    """The record of this same job, or None if the target is empty. Any other store is refused."""
    if not target.occupied:
        return None
    if (record := Record.read(target)) is None:
        raise FileExistsError(
            f"{target.name} already exists; pass --overwrite to replace it, or choose another output"
        )
    if "tile" in sizes:
        largest = largest_plane(request.subjects)
        sizes = sizes | {"tile": tuple(map(min, sizes["tile"], largest))}
    then = record.request | {name: record.sizes[name] for name in sizes}
    if then["input"] != asked["input"] and _described_otherwise(target, record, request):
        then["input"] = asked["input"]
    if then["psf"] != asked["psf"] and _made_otherwise(target, record, request):
        then["psf"] = asked["psf"]
    if words := difference(then, asked | sizes, one_prior=record.format < 3):
        raise (OtherJob if then["input"] == asked["input"] else OtherInput)(
            target.name, record.complete, words
        )
    return record


def _described_otherwise(target: Target, record: Record, request: Request) -> bool:
    """Whether the input may be the same, and only read otherwise by the release that began the output."""
    if record.engine == engine():
        return False
    input_stamp = stamp(request.source.pixel_files, record.format)
    same_files = input_stamp is not None and input_stamp == record.input_stamp
    if same_files and not record.complete:
        return True
    letters = "YX" if request.input.pixel_size else ""
    then, now = (
        [(at.path, at.axes, at.shape, letters and at.metadata.spacing(letters)) for at in images]
        for images in (stored_images(target), request.source.images)
    )
    if same_files and then != now:
        raise OtherJob(target.name, True, "another release, which read these files as other images or axes")
    return then == now


def _made_otherwise(target: Target, record: Record, request: Request) -> bool:
    """Whether the PSFs are the same, though another release rounded them or counted channels otherwise."""
    recipes = request.recipes[0]
    if record.engine == engine() or record.blur or any(recipe.search for recipe in recipes):
        return False
    then, now = [*map(cropped, psfs_of(target, record))], [recipe.psf for recipe in recipes]
    pairs = zip(then, now, strict=True) if len(then) == len(now) else itertools.product(then, now)
    return all(itertools.starmap(_alike, pairs))


def _alike(first: Psf, second: Psf) -> bool:
    if not (isinstance(first, np.ndarray) and isinstance(second, np.ndarray) and first.shape == second.shape):
        return False
    return bool(np.abs(first / first.sum() - second / second.sum()).sum() < _SAME_PSF)
