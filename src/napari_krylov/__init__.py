"""The napari plugin. napari imports this package to find the manifest, so it imports nothing itself."""
