"""Write methods.md from the method table: ``python docs/generate_methods.py``."""

from itertools import groupby
from pathlib import Path

from krylov_core import METHODS

PAGE = Path(__file__).with_name("methods.md")

INTRODUCTION = """\
# Methods

<!-- Generated from the method table by `python docs/generate_methods.py`; do not edit. -->

Each name below is a value of `method=` and `--method`, and each option is a keyword of `restore`
and `solve`. [Choosing a method](choosing.md) says which to use, and [The papers](papers.md) says
where the code departs from the print.

Weights and thresholds refer to grey levels from 0 to 255, to which the data are scaled; `data_range`
fixes that scale. `noise_level`, and the brightnesses of `auto`, are in the data's own units. An
*automatic* default is chosen from the data. Unless the method revises it at each step,
`result.settings` holds the choice.
"""


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def default(spec):
    if spec.default is None:
        return "automatic"
    return (
        f"{spec.default:g}"
        if spec.type is float
        else f"`{spec.default}`"
        if spec.type is str
        else str(spec.default)
    )


def values(spec):
    return spec.allowed + (", or a function" if spec.accepts_callable else "")


def section(method, earlier):
    """A method's entry. Options that an `earlier` method has word for word are not repeated."""
    twin = next((other for other in earlier if other.option_specs == method.option_specs), None)
    rows = [[f"`{spec.name}`", default(spec), values(spec), spec.help] for spec in method.option_specs]
    options = table(["option", "default", "values", "meaning"], rows)
    return [
        f"### {method.name}",
        method.description,
        f"Source: {method.source}. Default boundary: `{method.boundary}`.",
        options if twin is None else f"The options are those of [`{twin.name}`](#{twin.name}).",
    ]


def render():
    methods = list(METHODS.values())
    families = [(family, list(rows)) for family, rows in groupby(methods, lambda method: method.family)]
    index = [[family, ", ".join(f"[`{row.name}`](#{row.name})" for row in rows)] for family, rows in families]
    parts = [INTRODUCTION.rstrip(), table(["family", "methods"], index)]
    for family, rows in families:
        parts.append(f"## {family}")
        for method in rows:
            parts += section(method, methods[: methods.index(method)])
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8", newline="\n")
