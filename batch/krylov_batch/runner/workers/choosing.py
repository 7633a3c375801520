"""Choose between this machine's threads and a cluster."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .executor import Executor
from .threads import LocalThreads


@contextmanager
def executor_for(scheduler: Any) -> Iterator[Executor]:
    """The executor for a scheduler's address or file, a `Client` or a cluster; by default the current one."""
    if scheduler is None and "distributed" in sys.modules:
        try:
            scheduler = sys.modules["distributed"].default_client()
        except ValueError:
            scheduler = None
    if scheduler is None or scheduler == "threads":
        yield LocalThreads()
        return
    from .cluster import Cluster, connected

    with connected(scheduler) as client, Cluster(client) as cluster:
        yield cluster
