import os
import subprocess
import sys

import pytest

from krylov_core.base import memory

JOB = "system.slice/slurmstepd.scope/job_7"
UNLIMITED = 2**63 - 4096


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            f"0::/{JOB}/step_0/user/task_0",
            {f"{JOB}/memory.max": 4e8, f"{JOB}/step_0/memory.max": "max", "memory.max": 9e8},
        ),
        (f"0::/{JOB}", {f"{JOB}/memory.max": 9e8, f"{JOB}/memory.high": 4e8}),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": 4e8,
                "memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED,
                "memory/slurm/job_8/memory.limit_in_bytes": 1e8,
            },
        ),
        ("0::/docker/a-name-that-only-the-host-sees", {"memory.max": 4e8}),
        ("", {"memory/memory.limit_in_bytes": 4e8}),
    ],
)
def test_the_lowest_limit_of_the_groups_above_the_process_holds(groups, files, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(groups)
    for name, limit in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit if limit == 'max' else int(limit)}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    assert memory.machine_memory.__wrapped__() == 4e8


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_what_ulimit_leaves_can_be_allocated_and_no_more():
    script = """
import mmap, resource, runpy, sys
resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))
room = runpy.run_path(sys.argv[1])["machine_memory"]()
mmap.mmap(-1, room - 2**22).close()
print("fits")
mmap.mmap(-1, room + 2**22)
"""
    ran = subprocess.run([sys.executable, "-c", script, memory.__file__], capture_output=True, text=True)
    assert (ran.stdout, "Cannot allocate" in ran.stderr) == ("fits\n", True)


def test_there_is_a_limit_where_the_system_has_none_of_linuxs_ways(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    assert 1e8 < memory.machine_memory.__wrapped__() < 1e15
