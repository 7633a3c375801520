"""Refuse a job that cannot fit in the memory that this process may use, before any of it is allocated."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_PROCESS = Path("/proc/self")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
# By the controller's name, which version 2 of Linux's control groups leaves empty.
_LIMIT_FILES = {"": ("memory.max", "memory.high"), "memory": ("memory.limit_in_bytes",)}


@cache
def machine_memory() -> float:
    """Bytes of physical memory, or the lowest limit that a container, a job scheduler or ``ulimit`` sets."""
    return min([psutil.virtual_memory().total, *_group_limits(), *_process_limits()])


def require_memory(needed: float, job: str, remedy: str) -> None:
    """Raise ValueError if `job` needs more bytes than the machine has."""
    if needed > machine_memory():
        raise ValueError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory and this machine has "
            f"{machine_memory() / 1e9:,.1f} GB; {remedy}"
        )


def _group_limits() -> Iterator[int]:
    """A limit on any group above the process binds it. SLURM sets one on the job, a few levels up."""
    own = dict.fromkeys(_LIMIT_FILES, "/")
    with suppress(OSError, ValueError):
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), path)
    for controller, names in _LIMIT_FILES.items():
        group = PurePosixPath(own[controller].lstrip("/"))
        for folder in (group, *group.parents):
            for name in names:
                with suppress(OSError, ValueError):
                    yield int((_CONTROL_GROUPS / controller / folder / name).read_text())


def _process_limits() -> Iterator[int]:
    """``ulimit -v`` and ``-d``, less what the interpreter and its libraries have already mapped."""
    try:
        import resource
    except ImportError:
        return
    for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            mapped = 0
            with suppress(OSError, ValueError, IndexError):
                mapped = int((_PROCESS / "statm").read_text().split()[column]) * resource.getpagesize()
            yield max(limit - mapped, 0)
