"""Restoring an image piece by piece: the grid, the calibration and the solve of one tile."""
