"""``krylov methods``."""

from itertools import groupby
from typing import TYPE_CHECKING

import click

from .console import say
from .options import flag, metavar

if TYPE_CHECKING:
    from krylov_core.host import Method, OptionSpec


@click.command(short_help="List the methods and their options.")
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.pass_context
def methods(ctx: click.Context, names: tuple[str, ...]) -> None:
    """List the methods with the names of their options, or explain each option of the methods NAME."""
    from krylov_core import METHODS
    from krylov_core.host import find_method

    page = ctx.make_formatter()
    for method in [find_method(name) for name in names]:
        with page.section(method.name):
            page.write_text(
                f"{method.description}\n\nSource: {method.source}\n\nDefault boundary: {method.boundary}"
            )
            page.write_paragraph()
            page.write_dl(
                [(f"{flag(spec.name)} {metavar(spec)}", _explained(spec)) for spec in method.option_specs]
            )
    if not names:
        for family, members in groupby(METHODS.values(), lambda method: method.family):
            with page.section(family):
                page.write_dl([(method.name, _listed(method)) for method in members])
        page.write_paragraph()
        page.write_text(
            "`krylov methods NAME` explains a method's options. Write max_iterations as --max-iterations."
        )
    say(page.getvalue().rstrip())


def _listed(method: "Method") -> str:
    return f"{method.description} Options: {', '.join(spec.name for spec in method.option_specs)}."


def _explained(spec: "OptionSpec") -> str:
    default = "automatic" if spec.default is None else str(spec.default).lower()
    limits = f"{spec.allowed}; " if spec.type in (int, float) else ""
    return f"{spec.help}  [{limits}default: {default}]"
