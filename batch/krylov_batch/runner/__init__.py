"""The runner, which restores an image of any size tile by tile and can resume."""
