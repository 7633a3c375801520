"""Refuse a job that cannot fit in this machine's memory, before any of it is allocated."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def machine_memory() -> float:
    """Bytes of physical memory, or a container's limit if lower; infinite where the system does not say."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(needed: float, job: str, remedy: str) -> None:
    """Raise ValueError if `job` needs more bytes than the machine has."""
    if needed > machine_memory():
        raise ValueError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory and this machine has "
            f"{machine_memory() / 1e9:,.1f} GB; {remedy}"
        )
