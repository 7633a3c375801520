"""HTML in which all text is escaped unless it is already `Markup`, and the frame of the page."""

import base64
import hashlib
import html
from collections.abc import Iterable

_STYLE = """
:root { color-scheme: light dark; --line: #8884 }
.passed, .noted { --tone: #16a34a } .warned { --tone: #d97706 } .failed { --tone: #dc2626 }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 66rem; margin: 1.5rem auto; padding: 0 1rem;
  overflow-wrap: anywhere }
h1 { font-size: 1.5rem; margin: 0 } h2 { font-size: 1.25rem; margin: 0 }
h3 { font-size: 1rem; margin: 1.2rem 0 .3rem } p, ul { margin: .3rem 0 } pre { white-space: pre-wrap }
a { color: inherit } small, figcaption, .aside { font-size: .85rem; opacity: .75 } summary { cursor: pointer }
section + section, nav + section { border-top: 1px solid var(--line); margin-top: 1.5rem; padding-top: 1rem }
.verdict, nav a { background: color-mix(in srgb, var(--tone) 14%, transparent) }
.verdict { border-left: 5px solid var(--tone); padding: .5rem .9rem; margin: .8rem 0 }
.verdict ul { padding-left: 1.1rem }
nav, .scroll { overflow-x: auto } .scroll { white-space: nowrap; margin-top: .8rem }
table { border-collapse: collapse; overflow-wrap: normal }
th, td { text-align: left; padding: .25rem .9rem .25rem 0; border-bottom: 1px solid var(--line) }
nav a { display: block; padding: .1rem .4rem; border-radius: .3rem; border: 1px solid var(--tone);
  text-decoration: none; overflow-wrap: anywhere; min-width: 5rem }
.plate th, .plate td { border: 0; padding: 2px; text-align: center }
.plate a { min-width: 0; width: 1.7rem; line-height: 1.7rem; padding: 0; border-radius: 50% }
.columns, .pictures { display: flex; flex-wrap: wrap; gap: .8rem 1.2rem; align-items: start }
.columns > :first-child { flex: 3 1 22rem } .columns > * { flex: 2 1 16rem; min-width: 0 }
figure { margin: 0 0 .5rem } .pictures figure { width: 15rem } .pictures .psf { width: 6.5rem }
img, svg { display: block; width: 100%; image-rendering: pixelated }
.pictures img, svg { max-height: 15rem; object-fit: contain; object-position: left }
.slider { position: relative; background: #000; --at: 50%; max-height: 90vh }
.slider img, .slider input { position: absolute; inset: 0; width: 100%; height: 100%; margin: 0 }
.slider img + img { clip-path: inset(0 0 0 var(--at)) } .slider input { opacity: 0; cursor: ew-resize }
.slider:focus-within { outline: 2px solid Highlight }
.slider::after { content: ""; position: absolute; inset: 0 auto 0 var(--at); border-left: 2px solid #fff;
  pointer-events: none }
.slider span { position: absolute; top: .3rem; color: #fff; font-size: .8rem; background: #0007;
  white-space: nowrap }
.slider .before { left: .5rem } .slider .after { right: .5rem }
.slider .bar { top: auto; bottom: .5rem; right: .5rem; border-bottom: 3px solid; text-align: center }
i { display: inline-block; width: .7em; height: .7em; margin-right: .4em; border: 1px solid #888 }
rect { fill: var(--tone); fill-opacity: .25; stroke: var(--tone); vector-effect: non-scaling-stroke }
.methods { user-select: all }
"""
_SCRIPT = 'oninput = event => event.target.parentNode.style.setProperty("--at", event.target.value + "%")'
_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{_HASH}'"
_EMPTY = ("img", "meta", "input")


class Markup(str):
    """Text that is HTML."""


def tag(name: str, /, *children: str | Iterable[str], **attributes: object) -> Markup:
    """An element. An attribute's name loses a last underscore, and has hyphens for the others."""
    pairs = ((key.rstrip("_").replace("_", "-"), value) for key, value in attributes.items())
    opening = name + "".join(f' {key}="{html.escape(str(value))}"' for key, value in pairs)
    parts = (part for child in children for part in ([child] if isinstance(child, str) else child))
    inside = "".join(part if isinstance(part, Markup) else html.escape(part) for part in parts)
    return Markup(f"<{opening}>" if name in _EMPTY else f"<{opening}>{inside}</{name}>")


def table(head: Iterable[str], rows: Iterable[Iterable[str]], **attributes: object) -> Markup:
    lines = (tag("tr", (tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("tr", (tag("th", cell) for cell in head)), lines, **attributes)


def framed(title: str, *body: str | Iterable[str]) -> bytes:
    """A whole page, which can load nothing and runs no script but the slider's."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width"),
        tag("title", title),
        tag("style", Markup(_STYLE)),
    )
    whole = tag("html", head, tag("body", *body, tag("script", Markup(_SCRIPT))), lang="en")
    return f"<!doctype html>\n{whole}\n".encode(errors="backslashreplace")
