"""``python -m napari_krylov [FILE...]``: napari with the Restore dock, and the files or else a sample."""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import Any

from . import DISPLAY_NAME, PLUGIN


def open_viewer(files: Sequence[str] = (), sample: str = "gaussian") -> Any:
    """A new viewer, ready for a press of Restore."""
    import napari

    from krylov_batch.io import SUFFIXES

    from .reader import open_layers
    from .widgets.restore import RestorePanel

    viewer = napari.Viewer()
    # Under the name that the menus know it by.
    viewer.window.add_dock_widget(RestorePanel(viewer), name=f"{RestorePanel.title} ({DISPLAY_NAME})")
    for path in files:
        if not os.path.isfile(path) or path.lower().endswith(tuple(SUFFIXES)):
            open_layers(viewer, path)
        else:
            viewer.open(path, plugin="napari")
    if not files:
        viewer.open_sample(PLUGIN, sample)
    return viewer


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m napari_krylov", description="Open napari with the Restore dock."
    )
    parser.add_argument("files", nargs="*", metavar="FILE", help="images to open in place of a sample")
    parser.add_argument(
        "--sample", default="gaussian", choices=["gaussian", "salt-and-pepper", "mixed", "stack"]
    )
    chosen = parser.parse_args(arguments)
    for path in chosen.files:
        if "://" not in path and not os.path.exists(path):
            parser.error(f"there is no file {path!r}; check the path, or leave it out to open a sample")
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        sys.exit("napari needs a display; run this on a desktop, or try `krylov demo`, which needs none.")
    try:
        import napari.qt
    except ImportError as error:
        sys.exit(f'napari cannot start ({error}); add it and Qt with: pip install "napari-krylov[napari,qt]"')
    try:
        open_viewer(chosen.files, chosen.sample)
    except (OSError, ValueError) as error:
        sys.exit(str(error))
    napari.run()


if __name__ == "__main__":
    main()
