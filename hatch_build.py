"""Put napari.yaml where npe2 looks for it: inside the package."""

import shutil
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

MANIFEST = "napari.yaml"


class ManifestHook(BuildHookInterface):
    """Copies the manifest into a wheel; links it into the source tree for an editable install."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        manifest = Path(self.root, MANIFEST)
        if version != "editable":
            build_data["force_include"][str(manifest)] = f"napari_krylov/{MANIFEST}"
            return
        link = Path(self.root, "src", "napari_krylov", MANIFEST)
        link.unlink(missing_ok=True)
        try:
            link.symlink_to(Path("..", "..", MANIFEST))
        except OSError:  # Windows reserves links for administrators.
            shutil.copyfile(manifest, link)
