"""What the finished tiles have to say, for the whole run and for each well or series."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from krylov_core.host import Flag, Levels

from ..output.journal import Done, Look
from ..tiles.grid import extent
from ..workers.tile import Tile
from .work import Work

# Beyond the calibrated range by this part of it, or this many times narrower, a well is named.
_BEYOND, _FAINTER = 0.5, 16


@dataclass
class Well:
    """The tiles of one well, or of one image that is in none."""

    name: str
    ends: list[tuple[Tile, Done]] = field(default_factory=list)
    failures: list[tuple[Tile, str]] = field(default_factory=list)

    def channels(self) -> dict[tuple[int, int], list[tuple[Tile, Look]]]:
        """The tiles that hold pixels, by their kind and channel."""
        found: dict[tuple[int, int], list[tuple[Tile, Look]]] = {}
        for tile, done in self.ends:
            if done.look and done.look.blank < 1 and tile.channel < tile.part.image.channels:
                found.setdefault((tile.part.kind, tile.channel), []).append((tile, done.look))
        return found


def wells_of(work: Work) -> list[Well]:
    """In the input's order."""
    wells = {part.subject.well: Well(part.title) for part in work.plan.parts}
    for number in sorted({*work.tiles, *work.failures}):
        well = wells[(tile := Tile.of(work.plan, number)).part.subject.well]
        if number in work.failures:
            well.failures.append((tile, work.failures[number]))
        else:
            well.ends.append((tile, work.tiles[number]))
    return list(wells.values())


def run_warnings(work: Work, wells: list[Well]) -> list[str]:
    """What the input's gaps, its unusual wells and the solver give cause to say."""
    said = gap_warnings(end for well in wells for end in well.ends)
    if len(wells) > 1:
        outside = [
            f"{well.name} ({', '.join(how)})" for well in wells if (how := [*outside_range(work, well)])
        ]
        text = (
            f"outside the calibrated range, and so restored less well: {'; '.join(outside)}. Restore "
            "these apart with --wells or --series"
        )
        said += [Flag("outside-calibration", text)] * bool(outside)
    return said + solver_warnings(work.tiles.values())


def blank_fraction(ends: Iterable[tuple[Tile, Done]]) -> float:
    """The part of these tiles' pixels that lies in chunks which the input does not hold."""
    sizes = [(math.prod(extent(tile.core)), (done.look or Look()).blank) for tile, done in ends]
    return sum(size * blank for size, blank in sizes) / max(sum(size for size, _ in sizes), 1)


def gap_warnings(ends: Iterable[tuple[Tile, Done]]) -> list[str]:
    if not (fraction := blank_fraction(ends)):
        return []
    text = (
        f"{100 * fraction:.3g}% of the input lies in chunks that its store does not hold. They were taken as "
        "never acquired, and left blank; if the input is not yet whole, repeat the command once it is"
    )
    return [Flag("chunks-missing", text)]


def solver_warnings(ends: Iterable[Done]) -> list[str]:
    """Each kind of warning once, with the number of tiles that gave it."""
    counts: Counter[str] = Counter()
    first: dict[str, str] = {}
    for done in sorted(ends, key=lambda done: done.number):
        counts.update(first.setdefault(re.sub(r"\d[\d.e+-]*", "", text), text) for text in done.warnings)
    return [Flag.of(text).about(f"in {count} tile{'s' * (count > 1)}") for text, count in counts.items()]


def outside_range(work: Work, well: Well) -> Iterator[str]:
    """For each channel whose values the calibration did not foresee, how."""
    for (kind, channel), tiles in well.channels().items():
        levels = Levels.parse(work.recipes[kind][channel].settings["data_range"])
        span, image = levels.high - levels.low, tiles[0][0].part.image
        low, high = min(look.low for _, look in tiles), max(look.high for _, look in tiles)
        shows = any(look.contrast > look.noise for _, look in tiles)
        if max(high - levels.high, levels.low - low) > _BEYOND * span or (
            shows and _FAINTER * (high - low) < span
        ):
            name = f"{image.channel_names[channel] or f'channel {channel}'}: " * (image.channels > 1)
            yield f"{name}{low:.5g} to {high:.5g}, against {levels.low:.5g} to {levels.high:.5g}"
