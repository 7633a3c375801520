"""Gather the provenance and the report of one file's restoration, series by series."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import krylov_core as kc
from krylov_core.host import Array, Flag

from ..io import Image, PathLike, Source, base_name
from ..provenance import origin, with_provenance
from ..psfs import family_of, found_words, known_optics, names_a_file
from ..report import Entry, describe, write_report
from .arrays import broadcast_mask
from .console import Console
from .inputs import Input, spec_in_full


@dataclass
class Evidence:
    """`asked` holds the flags that shape a result and are no settings, as text; None if not given."""

    source: Source
    asked: Mapping[str, str | None]
    console: Console
    _entries: list[Entry] = field(default_factory=list)
    _origin: dict[str, str] = field(default_factory=dict)
    _own: set[str] = field(default_factory=set)

    def require(self, earlier: Mapping[str, Any]) -> None:
        """Warn of what an output, which now gives the settings, was made with besides."""
        lacking = [
            f"--{name} {earlier[name]}" for name, now in self.asked.items() if name in earlier and not now
        ]
        if lacking:
            text = f"the earlier output was made with {', '.join(lacking)}; give that again to repeat it"
            self.console.warn(Flag("not-repeated", text))

    def note(self, given: Input, result: kc.Result) -> None:
        """Take the next series' result."""
        if "sha256" not in self._origin:
            # To hash a whole file for one of its series might take longer than restoring that.
            files = () if self.asked["series"] else self.source.pixel_files
            self._origin = origin(self.source.name, files, given.image)
        self._own.update(given.search_warnings, result.warnings)

    @property
    def _shared(self) -> list[Flag]:
        return [flag for flag in self.console.flags if flag not in self._own]

    def stamped(self, product: Image, given: Input, result: kc.Result) -> Image:
        flags, remarks = [*self._shared, *given.search_warnings, *result.warnings], {"blur": _blurs(given)}
        return with_provenance(
            product, self._origin, result.settings, given.psfs, flags, **remarks, **self.asked
        )

    def assess(self, given: Input, result: kc.Result, mask: Array | None, **how: Any) -> None:
        title = base_name(self.source.name) + given.name.removeprefix(self.source.name)
        parts = (result.image, given.psfs, result.settings, [*given.search_warnings, *result.warnings], title)
        mask = None if mask is None else broadcast_mask(mask, given.image)
        with self.console.progress("assessing") as show:
            entry = describe(given.image, *parts, blurs=_blurs(given), mask=mask, callback=show, **how)
        self._entries.append(entry | {"input": self._origin})

    def write(self, path: PathLike, overwrite: bool) -> None:
        write_report(path, base_name(self.source.name), self._entries, self._shared, overwrite)
        self.console.say(f"Wrote {path}.")


def _blurs(given: Input) -> list[str]:
    """Where each channel's PSF came from, with no path."""

    def words(channel: int) -> str:
        if given.found and (found := given.found[channel]):
            return f"estimated from the image: {found_words(found)}"
        if not isinstance(argument := given.argument(channel), str) or family_of(argument):
            return ""
        if names_a_file(argument):
            return f"from {base_name(argument)}"
        return spec_in_full(argument, known_optics(given.image.metadata, channel))

    return [*map(words, range(len(given.blurs)))]
