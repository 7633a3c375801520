"""From ``--psf`` to what the engine takes: PSFs that are given or to be found, and their files."""

from .channels import ByName, are_distinct, by_channel, channel_label, pairings
from .embedded import embedded_name, packed
from .fields import node_views, read_fields
from .files import check_psf_target, psf_channels, same_psf, write_psfs
from .given import (
    SPECS,
    Warn,
    issue,
    known_optics,
    load_psf,
    load_psfs,
    names_a_file,
    require_fit,
    spec_knowns,
    spec_spacing,
    specs_from_optics,
    with_spec_spacing,
)
from .searches import (
    Blur,
    Search,
    blurs_for,
    family_of,
    found_words,
    is_line_scan,
    listed_psfs,
    on_finer_grid,
    stand_in,
)

__all__ = [
    "SPECS",
    "Blur",
    "ByName",
    "Search",
    "Warn",
    "are_distinct",
    "blurs_for",
    "by_channel",
    "channel_label",
    "check_psf_target",
    "embedded_name",
    "family_of",
    "found_words",
    "is_line_scan",
    "issue",
    "known_optics",
    "listed_psfs",
    "load_psf",
    "load_psfs",
    "names_a_file",
    "node_views",
    "on_finer_grid",
    "packed",
    "pairings",
    "psf_channels",
    "read_fields",
    "require_fit",
    "same_psf",
    "spec_knowns",
    "spec_spacing",
    "specs_from_optics",
    "stand_in",
    "with_spec_spacing",
    "write_psfs",
]
