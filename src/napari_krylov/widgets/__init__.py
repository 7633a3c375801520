"""The docks that the manifest lists, one a file, and what Restore and Batch share."""
