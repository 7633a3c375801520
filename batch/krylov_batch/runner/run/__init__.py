"""A run from start to end: its stages, resuming them, and what it tells its caller."""
