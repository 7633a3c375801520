"""HTML in which all text is escaped unless it is already `Markup`, and the page around it."""

import html
from collections.abc import Iterable, Sequence

SUFFIX = ".report.html"

_STYLE = """
:root { color-scheme: light dark; --line: #8884; --warn: #d97706; --fail: #dc2626 }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem;
  overflow-wrap: anywhere }
h1 { font-size: 1.5rem } h2 { font-size: 1.15rem; margin: 0 0 .4rem }
h3 { font-size: 1rem; margin: .8rem 0 0 }
p { margin: .2rem 0 } .summary { white-space: pre-line }
section { border-top: 1px solid var(--line); margin-top: 1.2rem; padding-top: .8rem }
nav { display: flex; flex-wrap: wrap; gap: .3rem; margin-top: 1rem }
nav a { border: 1px solid var(--line); border-radius: .3rem; padding: 0 .45rem; color: inherit;
  text-decoration: none }
nav a.warned { border-color: var(--warn); background: #d9770630 }
nav a.failed { border-color: var(--fail); background: #dc262630 }
ul.warned, ul.failed { list-style: none; margin: .6rem 0; padding: .1rem .8rem;
  border-left: 4px solid var(--warn) }
ul.failed { border-color: var(--fail) }
.pictures { display: flex; flex-wrap: wrap; gap: .7rem; margin-top: .4rem; align-items: start }
figure { margin: 0 } figcaption { font-size: .8rem; opacity: .75; max-width: 16rem }
img, svg { display: block; width: 256px; height: 256px; object-fit: contain; image-rendering: pixelated;
  background: #8882 }
img.psf { width: 96px; height: 96px }
rect { fill: #d9770630; stroke: var(--warn); stroke-width: 1.5; vector-effect: non-scaling-stroke }
rect.failed { fill: #dc262660; stroke: var(--fail) }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_EMPTY = ("img", "meta")


class Markup(str):
    """Text that is HTML."""


def tag(name: str, /, *children: str | Iterable[str], **attributes: object) -> Markup:
    """An element. An attribute's name loses a last underscore, and has hyphens for the others."""
    pairs = ((key.rstrip("_").replace("_", "-"), value) for key, value in attributes.items())
    opening = name + "".join(f' {key}="{html.escape(str(value))}"' for key, value in pairs)
    parts = (part for child in children for part in ([child] if isinstance(child, str) else child))
    inside = "".join(part if isinstance(part, Markup) else html.escape(part) for part in parts)
    return Markup(f"<{opening}>" if name in _EMPTY else f"<{opening}>{inside}</{name}>")


def listing(lines: Sequence[str], kind: str) -> Markup:
    """Lines that are ``warned`` or ``failed``; nothing if there are none."""
    return tag("ul", (tag("li", line) for line in lines), class_=kind) if lines else Markup()


def page(title: str, summary: str, warnings: Sequence[str], sections: Sequence[Sequence[str]]) -> bytes:
    """The whole report. Each of `sections` is a title, a state such as ``warned``, and its HTML."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width"),
        tag("title", title),
        tag("style", Markup(_STYLE)),
    )
    links = [tag("a", name, href=f"#s{at}", class_=state) for at, (name, state, _) in enumerate(sections)]
    body = tag(
        "body",
        tag("h1", title),
        tag("p", summary, class_="summary"),
        listing(warnings, "warned"),
        tag("nav", links if len(links) > 1 else ()),
        (
            tag("section", tag("h2", name), Markup(text), id=f"s{at}")
            for at, (name, _, text) in enumerate(sections)
        ),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n".encode(errors="backslashreplace")
