"""What files' names say: which channel, plane and time each holds, and which image it belongs to."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

# For each name, the text of each field. "c", "z" and "t" are axes, and "number" is one that is not named.
Fields = list[dict[str, str]]

NUMBER = "number"

_SCHEMES = {
    "CellVoyager": r"(?P<plate>.*)_(?P<well>[A-Z]+\d+)_"
    r"T(?P<t>\d+)F(?P<site>\d+)L(?P<line>\d+)A\d+Z(?P<z>\d+)C(?P<c>\d+)",
    "Opera": r"(?P<plate>.*)(?P<well>r\d+c\d+)f(?P<site>\d+)p(?P<z>\d+)-"
    r"ch(?P<c>\d+)(?:sk|t)(?P<t>\d+)(?:fk\d+fl\d+)?",
    "ScanR": r"(?P<well>.*)--W\d+--P(?P<site>\d+)--Z(?P<z>\d+)--T(?P<t>\d+)--(?P<c>.+)",
    "IN Cell": r"(?P<well>.*[A-Z] - \d+)\((?:fld (?P<site>\d+) ?)?(?:wv (?P<c>.+?))?(?: z (?P<z>\d+))?"
    r"(?: time (?P<t>\d+).*)?\)",
    "Cellomics": r"(?P<plate>.*)_(?P<well>[A-Z]\d\d)f(?P<site>\d+)d(?P<c>\d)",
    "Micro-Manager": r"(?P<site>(?:.*/)?)img_(?P<t>\d{9})_(?P<c>.*)_(?P<z>\d{3,})",
}
_LABELS = {
    "c": "channel|chan|ch|c|wavelength|wave|w",
    "z": "zstep|zslice|zplane|slice|plane|zs|z",
    "t": "timepoint|time|tp|t",
    "site": "position|pos|site|stage|field|fld|fov|tile|series|scene|xy|s",
}
# These are as often a frame or a page, unless something else in the name is an axis.
_PERHAPS_SITE = "f|p|m"
_DYES = (
    r"dapi|hoechst|[em]?[gryc]fp|fitc|tritc|m?cherry|tdtomato|(?:tx|texas ?)red|cy[2357]"
    r"|(?:alexa|af|atto) ?\d{3}|bf|brightfield|dic|phase|trans|red|green|blue"
    r"|(?:405|488|561|594|640|647) ?nm"
)
_WELL = r"(?<![A-Za-z\d])[A-P](?:0[1-9]|1\d|2[0-4])(?![A-Za-z\d])"
_IDENTIFIER = r"[\dA-F]{8}(?:-[\dA-F]{4}){3}-[\dA-F]{12}"
_FIELD = r"\{([A-Za-z]\w*)\}"
_ALIASES = {"channel": "c", "ch": "c", "plane": "z", "slice": "z", "time": "t"}


@dataclass(frozen=True)
class Reading:
    """The `fields` that vary among the names, and the name of the `scheme` that gave them."""

    scheme: str
    fields: Fields


def is_pattern(text: str) -> bool:
    return re.search(_FIELD, text) is not None


def split_existing(name: str) -> tuple[Path, str]:
    """The deepest folder in a name that exists, whose brackets and braces are only text, and the rest."""
    path = Path(name).expanduser().absolute()
    folder = next(each for each in path.parents if os.path.isdir(each) or each == each.parent)
    return folder, path.relative_to(folder).as_posix()


def matching(name: str) -> list[Path]:
    """What a folder holds, or what a glob matches. Brackets are text if they match as text."""
    if os.path.isdir(path := Path(name).expanduser().absolute()):
        return list(path.iterdir())
    folder, rest = split_existing(name)
    found = (glob.glob(each, root_dir=folder, recursive=True) for each in (rest.replace("[", "[[]"), rest))
    return [folder / each for each in next(filter(None, found), ())]


def as_glob(pattern: str) -> str:
    return re.sub(r"\*+", "*", re.sub(_FIELD, "*", pattern.replace("[", "[[]")))


def matched(pattern: str, name: str) -> dict[str, str] | None:
    """The fields of a name by a pattern such as ``{well}_w{c}_z{z}.tif``, in which ``*`` is any text."""
    expression, seen = "", set()
    for index, part in enumerate(re.split(_FIELD, pattern)):
        key = _ALIASES.get(part.lower(), part.lower())
        if index % 2 == 0:
            expression += re.escape(part).replace(r"\*", "[^/]*?").replace(r"\?", "[^/]")
        elif key in seen:
            expression += f"(?P={key})"
        else:
            expression += f"(?P<{key}>{r'[-+]?[0-9.]+' if key in ('z', 't') else '[^/]+?'})"
            seen.add(key)
    found = re.fullmatch(expression, name)
    return found.groupdict() if found else None


def read_names(names: Sequence[str]) -> Reading:
    """Read names, which have no suffix, by the first scheme that fits them all."""
    for scheme, expression in _SCHEMES.items():
        found = [re.fullmatch(expression, name) for name in names]
        fields = [match.groupdict("") for match in found if match]
        if len(fields) == len(names) and distinct(fields):
            return Reading(f"{scheme}'s scheme", varying(fields))
    return Reading("their labels", varying(_by_labels(names)))


def varying(fields: Fields) -> Fields:
    keys = [key for key in fields[0] if len({each[key] for each in fields}) > 1]
    return [{key: each[key] for key in keys} for each in fields]


def distinct(fields: Fields) -> bool:
    return len({tuple(each.values()) for each in fields}) == len(fields)


def natural(text: str) -> tuple[list[int | str], str]:
    """A key that sorts 2 before 10."""
    runs = re.split(r"(\d+)", text.casefold())
    return [int(run) if index % 2 else run for index, run in enumerate(runs)], text


def _by_labels(names: Sequence[str]) -> Fields:
    rests = [re.sub(_IDENTIFIER, "", name, flags=re.IGNORECASE) for name in names]
    # NIS-Elements runs its labels on from the name, as in "cellst01xy2z03c1".
    rests = [re.sub(r"(?<=[A-Za-z])(?=(?:(?:xy|[tzc])\d+){2,}$)", "_", rest) for rest in rests]
    fields: Fields = [{} for _ in names]

    def take(key: str, expression: str, which: int = -1) -> None:
        """Move a match out of every name, if each has one."""
        found = [[*re.finditer(expression, rest)] for rest in rests]
        if all(found) and key not in varying(fields)[0]:
            for index, match in enumerate(each[which] for each in found):
                fields[index][key] = match[match.lastindex or 0]
                rests[index] = f"{rests[index][: match.start()]}_{rests[index][match.end() :]}"

    # "C01" and "C02" alone are channels, but beside "D01", or before a channel's own label, they are wells.
    rows = {well[0] for rest in rests for well in re.findall(_WELL, rest)[:1]}
    if rows != {"C"} or all(
        re.search(_label(_LABELS["c"]), re.sub(_WELL, "", rest, count=1)) for rest in rests
    ):
        take("well", _WELL, 0)
    # MetaMorph runs a channel's name on from its number.
    take("c", r"(?<=_)w(\d[A-Za-z][^_/]*)")
    for key, labels in _LABELS.items():
        take(key, _label(labels))
    dyes = f"(?i)(?<![a-z])(?:{_DYES})(?![a-z])"
    if "c" in varying(fields)[0]:
        rests[:] = [re.sub(dyes, "", rest) for rest in rests]
    take("c", dyes)
    if varying(fields)[0]:
        take("site", _label(_PERHAPS_SITE))
    if not distinct(fields):
        # What is left tells the files apart: numbers count an image's frames, and words name images.
        worded = varying(fields)[0] and len({re.sub(r"\d+", "", rest) for rest in rests}) > 1
        for each, rest in zip(fields, rests, strict=True):
            each["name" if worded else NUMBER] = rest.strip("_- ")
    return fields


def _label(labels: str) -> str:
    return rf"(?i)(?<![a-z])(?:{labels})[-_ =]?(\d+)"
