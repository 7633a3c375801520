"""Lay out the report's entries: as a page, or as a document for programs."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import krylov_core as kc

from .entry import Entry, failed_entry
from .markup import Markup, framed, table, tag
from .methods import lengths
from .verdict import LEVELS

FORMAT, VERSION = "napari-krylov report", 1

_MARKS = {"passed": "✓", "noted": "✓", "warned": "!", "failed": "✗"}
_COUNTED = {
    "failed": "failed",
    "warned": "to be checked",
    "noted": "with notes",
    "passed": "passed every check",
}


def document(title: str, entries: Sequence[Entry], warnings: Sequence[str] = ()) -> dict[str, Any]:
    images = [{key: value for key, value in entry.items() if key != "pictures"} for entry in entries]
    head = {"format": FORMAT, "version": VERSION, "software": kc.__version__, "title": title}
    return head | {"verdict": _overall(entries, warnings), "images": images}


def page(title: str, entries: Sequence[Entry], warnings: Sequence[str] = ()) -> bytes:
    """The whole report. An entry that an earlier release stored has only its ``html`` and a level."""
    top = [tag("h1", title), _verdict(_overall(entries, warnings))]
    if len(entries) == 1:
        return framed(title, top, tag("section", _body(entries[0], alone=True)))
    sections = (
        tag("section", tag("h2", entry["title"]), _verdict(entry["verdict"]), _body(entry), id=f"s{at}")
        for at, entry in enumerate(entries)
    )
    index = _plate(entries) if entries and all("well" in entry for entry in entries) else _rows(entries)
    return framed(title, top, tag("nav", index), sections)


def _overall(entries: Sequence[Entry], warnings: Sequence[str]) -> dict[str, Any]:
    """One entry's own verdict, or a count of several. Either way it has the warnings that they share."""
    shared = failed_entry("", warnings)["verdict"]
    verdicts = [*(entry["verdict"] for entry in entries), shared]
    worst = max(verdicts, key=lambda each: LEVELS.index(each["level"]))
    if len(entries) == 1:
        own = verdicts[0]["findings"]
        return worst | {"findings": own + [each for each in shared["findings"] if each not in own]}
    counts = Counter(each["level"] for each in verdicts[:-1])
    words = ", ".join(f"{counts[level]:,} {said}" for level, said in _COUNTED.items() if counts[level])
    headline = f"Of {len(entries):,} images, {words}." + " Read what holds for all." * bool(warnings)
    return shared | {"level": worst["level"], "headline": headline}


def _verdict(verdict: Mapping[str, Any]) -> Markup:
    items = [
        tag(
            "li",
            each["problem"],
            ["; ", tag("em", each["remedy"])] * bool(each["remedy"]),
            " ",
            tag("small", each["flag"]),
        )
        for each in verdict["findings"]
    ]
    listed = [tag("ul", items)] * bool(items)
    return tag("div", tag("strong", verdict["headline"]), listed, class_=f"verdict {verdict['level']}")


def _link(at: int, entry: Entry, text: str) -> Markup:
    return tag("a", text, href=f"#s{at}", class_=entry["verdict"]["level"], title=entry["title"])


def _plate(entries: Sequence[Entry]) -> Markup:
    links = {
        tuple(each["well"]): _link(at, each, _MARKS[each["verdict"]["level"]])
        for at, each in enumerate(entries)
    }
    rows, columns = (
        sorted({well[at] for well in links}, key=lambda name: (len(name), name)) for at in (0, 1)
    )
    cells = ([tag("strong", row), *(links.get((row, column), "") for column in columns)] for row in rows)
    return table(["", *columns], cells, class_="plate")


def _rows(entries: Sequence[Entry]) -> Markup:
    def row(at: int, entry: Entry) -> list[str]:
        channels, flags = entry.get("channels", ()), (each["flag"] for each in entry["verdict"]["findings"])
        return [
            _link(at, entry, f"{_MARKS[entry['verdict']['level']]} {entry['title']}"),
            ", ".join(_share(each.get("light")) for each in channels),
            "; ".join(_resolution(each, entry["unit"]) for each in channels),
            ", ".join(dict.fromkeys(flags)),
        ]

    return table(
        ["Image", "Light kept", "Resolution of the data", "Flags"],
        (row(*each) for each in enumerate(entries)),
    )


def _share(value: float | None) -> str:
    return "–" if value is None else f"{value:.1%}"


def _resolution(channel: Mapping[str, Any], unit: str) -> str:
    return lengths(channel["resolution"], unit) if any(channel.get("resolution", ())) else "–"


def _body(entry: Entry, alone: bool = False) -> Iterator[Markup]:
    if "channels" not in entry:
        yield Markup(entry.get("html", ""))
        return
    pictures, unit = entry["pictures"], entry["unit"]
    facts = [f"{' × '.join(map(str, entry['shape']))} ({entry['axes']})"]
    facts += [f", with pixels of {lengths(entry['pixel_size'], unit)}." if entry["pixel_size"] else "."]
    if entry["sample"]:
        spans = ", ".join(
            f"{axis.lower()} = {start}:{stop}" for axis, (start, stop) in entry["sample"].items()
        )
        facts.append(f" The pictures and figures are of the sample {spans}.")
    yield tag("p", facts, class_="aside")
    maps = [_figure(address, caption) for caption, address in pictures["maps"].items()]
    maps += [_overview(pictures["overview"])] if "overview" in pictures else []
    labels = [_label(each, at, len(entry["channels"])) for at, each in enumerate(entry["channels"])]
    shared = all(views == pictures["psfs"][0] for views in pictures["psfs"])
    maps += [
        _figure(address, [caption] if shared else [label, ": ", caption], "psf" * ("place" not in caption))
        for label, views in zip(labels, pictures["psfs"][: 1 if shared else None], strict=False)
        for caption, address in views.items()
    ]
    sliders = tag("div", map(_slider, pictures["views"]))
    yield tag("div", sliders, tag("div", maps, class_="pictures"), class_="columns")
    yield from _figures(entry, labels)
    references = (tag("p", each, class_="aside") for each in entry["methods"]["references"])
    methods = tag("div", tag("p", entry["methods"]["text"]), references, class_="methods")
    yield tag("div", tag("h3", "Methods"), methods) if alone else _folded("Methods", methods)
    record = {key: entry[key] for key in ("input", "settings") if key in entry}
    yield _folded("The record", tag("pre", json.dumps(record, indent=2, ensure_ascii=False)))


def _folded(title: str, content: Markup) -> Markup:
    return tag("details", tag("summary", title), content)


def _label(channel: Mapping[str, Any], at: int, count: int) -> Markup:
    name = channel["name"] or (f"Channel {at}" if count > 1 else "")
    return tag("span", [tag("i", style=f"background: #{channel['colour']}"), name] * bool(name))


def _figures(entry: Entry, labels: Sequence[Markup]) -> Iterator[Markup]:
    channels, unit = entry["channels"], entry["unit"]
    rows = [
        ["Light kept", *(_share(each.get("light")) for each in channels)],
        ["Residual", *(f"{each['residual']:.2f} σ" if each.get("residual") else "–" for each in channels)],
        ["Resolution of the data", *(_resolution(each, unit) for each in channels)],
        ["FWHM of the PSF", *(lengths(each["psf_width"], unit) for each in channels)],
    ]
    if "deviation" in channels[0]:
        rows.append(["Median deviation", *(f"{each['deviation'] or 0:.3g}" for each in channels)])
    yield tag("div", table(["", *labels], rows), class_="scroll")
    order = " × ".join("xyz"[: len(channels[0]["psf_width"])])
    words = f"Lengths are {order}. A residual near 1 σ is what noise alone leaves. {entry['note']}"
    yield tag("p", words, class_="aside")
    tests = [
        [
            tag("span", label, f" {row['flux']:,.4g}" if row["flux"] < 1000 else f" {row['flux']:,.0f}"),
            f"{row['snr']:g}",
            _share(row["recovered"]),
            *(lengths(row[key], unit) for key in ("width_before", "width_after")),
        ]
        for label, each in zip(labels, channels, strict=True)
        for row in each.get("points", ())
    ]
    if tests:
        head = ["Test point's flux", "SNR", "Recovered", "FWHM before", "FWHM after"]
        yield tag("div", table(head, tests), class_="scroll", style="margin-bottom: 1rem")


def _slider(view: Mapping[str, Any]) -> Markup:
    stage = tag(
        "div",
        (tag("img", src=view[name], alt=f"{name}, {view['name']}") for name in ("before", "after")),
        (tag("span", name.title(), class_=name) for name in ("before", "after")),
        tag("span", view["bar_label"], class_="bar", style=f"width: {view['bar']:.2%}"),
        tag("input", type="range", step="any", autocomplete="off", aria_label="Before and after"),
        class_="slider",
        style=f"aspect-ratio: {view['aspect']:.5g}",
    )
    return tag(
        "figure",
        stage,
        tag("figcaption", f"{view['name']}, {view['scales']} of brightness. Drag to compare."),
    )


def _figure(address: str, caption: str | Sequence[str], kind: str = "") -> Markup:
    return tag("figure", tag("img", src=address, alt=""), tag("figcaption", caption), class_=kind)


def _overview(overview: Mapping[str, Any]) -> Markup:
    height, width = overview["shape"]
    boxes = [
        tag("rect", x=left, y=top, width=right - left, height=bottom - top, class_=level)
        for top, bottom, left, right, level in overview["boxes"]
    ]
    picture = tag("image", href=overview["picture"], width=width, height=height, preserveAspectRatio="none")
    caption = "The whole plane" + ", with the tiles that warned or failed" * bool(boxes)
    return tag(
        "figure", tag("svg", picture, boxes, viewBox=f"0 0 {width} {height}"), tag("figcaption", caption)
    )
