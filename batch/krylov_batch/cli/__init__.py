"""The ``krylov`` command.

A command's module imports only click when it loads, and the rest when it runs, so that
``krylov --help`` is quick.
"""

import click

from .batch import batch
from .combine import combine
from .compare import compare
from .demo import demo
from .group import Group
from .methods import methods
from .psf import psf
from .restore import restore


@click.group(cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="napari-krylov", prog_name="krylov")
def main() -> None:
    """Remove blur, and noise, from images.

    \b
    To begin:
      krylov demo
      krylov restore photo.jpg sharp.jpg
      krylov restore blurred.tif sharp.tif --psf gaussian:1.6
    """


main.add_command(batch)
main.add_command(combine)
main.add_command(compare)
main.add_command(demo)
main.add_command(methods)
main.add_command(psf)
main.add_command(restore)
