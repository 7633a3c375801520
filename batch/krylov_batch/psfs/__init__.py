"""From ``--psf`` to what the engine takes: PSFs that are given or to be found, and their files."""

from .files import check_psf_target, psf_channels, write_psfs
from .given import (
    known_optics,
    load_psf,
    load_psfs,
    names_a_file,
    spec_knowns,
    spec_spacing,
    specs_from_optics,
    with_spec_spacing,
)
from .searches import Blur, Search, blurs_for, family_of, found_words, is_colour, stand_in

__all__ = [
    "Blur",
    "Search",
    "blurs_for",
    "check_psf_target",
    "family_of",
    "found_words",
    "is_colour",
    "known_optics",
    "load_psf",
    "load_psfs",
    "names_a_file",
    "psf_channels",
    "spec_knowns",
    "spec_spacing",
    "specs_from_optics",
    "stand_in",
    "with_spec_spacing",
    "write_psfs",
]
