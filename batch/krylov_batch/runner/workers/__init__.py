"""The tasks of a run, and the threads or the cluster that perform them."""
