"""Restore an image that fits in memory, from its file to the result's."""
