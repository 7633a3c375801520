"""The docks that the manifest lists, one a file."""
