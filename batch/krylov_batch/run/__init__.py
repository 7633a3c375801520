"""A run from start to end: its plan, its tasks, and the Dask schedulers that perform them."""
