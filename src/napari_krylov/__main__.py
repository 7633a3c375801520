"""``python -m napari_krylov [FILE...]``: napari with the Restore dock, and the files or else a sample."""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import Any

from .notes import PLUGIN


def open_viewer(files: Sequence[str] = (), sample: str = "gaussian") -> Any:
    """A new viewer, ready for a press of Run."""
    import napari

    viewer = napari.Viewer()
    viewer.window.add_plugin_dock_widget(PLUGIN, "Restore")
    if files:
        viewer.open(list(files))
    else:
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
        import napari
    except ImportError:
        sys.exit('napari is not installed; add it with: pip install "napari-krylov[napari]"')
    open_viewer(chosen.files, chosen.sample)
    napari.run()


if __name__ == "__main__":
    main()
