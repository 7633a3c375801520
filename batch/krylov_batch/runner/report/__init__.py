"""The HTML report that a run leaves beside its output."""
