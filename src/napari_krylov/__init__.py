"""The napari plugin. napari imports this package to find the manifest, so it imports nothing itself."""

PLUGIN = "napari-krylov"
# napari's menus put this after the name of each dock that they open.
DISPLAY_NAME = "Krylov"
