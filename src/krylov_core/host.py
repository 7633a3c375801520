"""What the runner, the commands and the plugin use of the engine, beyond its public names.

They import nothing else from inside it. This is no promise to users' programs.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .assess import assess_arrays
from .base import parallel
from .base.arrays import Array, Mask, Shape, real_array, unmasked
from .base.lazy import lazy_property
from .base.memory import machine_memory, require_memory
from .base.options import OptionSpec, suggestion
from .blind.find import ESTIMATES, find_psfs
from .blind.found import FoundPsf
from .blind.transmitted import TRANSMITTED, UNTOUCHED, is_bright_field, unblurred
from .combine import combine_quietly
from .engine.flaws import Piece
from .engine.job import Job, peak_memory
from .engine.pipeline import STOP_REASONS, prepare
from .engine.planes import restore_planes
from .engine.psfs import checked_psf, of_one_kind, psf_part
from .engine.result import Result
from .filters.temporal import BORROWING_REACH, borrowed, neighbours
from .iteration.driver import Callback, Cancelled, Monitor
from .measure.frames import compare_frames
from .measure.lamp import Lamp, lamp_window, measure_lamp
from .measure.regions import block_contrast, block_sides, crops_by_contrast
from .measure.registration import shift_between
from .measure.widths import fwhm
from .methods import find_method
from .methods.method import Method
from .model.flags import Flag
from .operators.binning import checked_factors, coarser_psf, repeated
from .operators.blur import BOUNDARIES, normalised_psf
from .operators.psf_field import Psf, PsfField
from .optics.checks import per_axis, require_narrower
from .optics.diagnosis import spacing_mismatch
from .optics.microscopes import MICROSCOPES, TITLES, assumed_light, sizing_light
from .optics.quantities import refractive_indices, typed_sizes
from .optics.spec import MODELS, model_name, spec_arguments, spec_parameters, spec_warning
from .pixels.amount import checked_amount, mixed
from .pixels.colours import are_colours, colour_regions, colours_are_open
from .pixels.dimensions import letters_of
from .pixels.layout import Grouping, Layout, colour_grouping
from .pixels.levels import WHITE, Levels
from .restore import calibrate_quietly, restore_quietly

# fmt: off
__all__ = [  # noqa: RUF022
    # Pixels
    "Array", "Mask", "Shape", "Layout", "Levels", "WHITE", "real_array", "block_contrast", "block_sides",
    "compare_frames", "crops_by_contrast", "letters_of", "unmasked",
    "Grouping", "colour_grouping", "are_colours", "colour_regions", "colours_are_open",
    "checked_amount", "mixed",
    "checked_factors", "coarser_psf", "repeated",
    # Methods and their options
    "Method", "OptionSpec", "BOUNDARIES", "STOP_REASONS", "find_method", "suggestion",
    # Running
    "Callback", "Cancelled", "Flag", "check_arguments", "is_calibrated", "restore_piece",
    "calibrate_quietly", "combine_quietly", "restore_quietly", "assess_arrays",
    "machine_memory", "peak_memory", "require_memory", "lazy_property",
    # Flaws and time-lapses
    "Piece", "Lamp", "lamp_window", "measure_lamp", "shift_between", "borrowed", "neighbours",
    "BORROWING_REACH", "TRANSMITTED", "UNTOUCHED", "is_bright_field", "unblurred",
    # PSFs
    "MODELS", "model_name", "spec_arguments", "spec_warning", "spec_parameters",
    "refractive_indices", "typed_sizes", "require_narrower",
    "fwhm", "normalised_psf", "per_axis", "spacing_mismatch",
    "MICROSCOPES", "TITLES", "assumed_light", "sizing_light",
    "ESTIMATES", "FoundPsf", "find_psfs",
    "Psf", "checked_psf", "psf_part", "of_one_kind",
]
# fmt: on

_SCRAP = 16


def check_arguments(image: Array, psf: Psf, **settings: Any) -> None:
    """Raise what `restore` would raise about its arguments, without restoring anything."""
    Job(image, psf, **settings)


def restore_piece(
    image: Array, psf: Psf, *, threads: int | None = None, callback: Callback | None = None, **settings: Any
) -> Result:
    """`restore_quietly` for one tile of a larger job, whose PSF has been checked already.

    Raises `Cancelled` if the callback cancels.
    """
    monitor = Monitor(callback)
    with parallel.limit(threads):
        result = restore_planes(Job(image, psf, **settings), monitor)
    if monitor.cancelled:
        raise Cancelled
    return result


def is_calibrated(psf: Psf, settings: Mapping[str, Any]) -> bool:
    """Whether one channel's settings leave nothing to measure or search for.

    An option of None may be open, or may mean "there is none". Only the method can tell, so it is
    shown a scrap of noise, and stopped if it starts to search.
    """
    if settings.get("data_range") is None:
        return False
    levels = Levels.parse(settings["data_range"])
    scrap = np.random.default_rng(0).uniform(levels.low, levels.high, (_SCRAP,) * psf.ndim)
    job = Job(scrap, psf.mean if isinstance(psf, PsfField) else psf, **settings)
    channel = job.channel(0, job.given[0])
    unset = {name for name, value in channel.options.settings().items() if value is None}
    if not unset or channel.model.untouched:
        return True
    try:
        tried = prepare(job.method, job.problem(channel, ()), channel.options, Monitor(lambda _: True))[1]
    except Cancelled:
        return False
    return all(tried.settings().get(name) is None for name in unset)
