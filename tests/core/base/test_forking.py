"""A child inherits every lock that another thread holds at the fork, and nobody to release it."""

import ast
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import krylov_core
from krylov_core.base.lazy import lazy_property
from krylov_core.base.parallel import DEFERRED_IMPORTS

# A new interpreter, in which no kernel is loaded yet. Its thread lingers at the first call that meets the
# condition, and the main thread forks there.
SCRIPT = """
import os, signal, sys, threading
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
import krylov_core as kc

blocks = np.kron(np.random.default_rng(0).uniform(20, 230, (8, 8)), np.ones((9, 9)))
image = np.random.default_rng(1).normal(blocks, 2)
image = sum(np.roll(image, step, (0, 1)) for step in np.ndindex(3, 3)) / 9
inside, forked = threading.Event(), threading.Event()

def linger(frame, event, argument):
    if event == "call" and ({condition}):
        sys.setprofile(None)
        inside.set()
        forked.wait(0.5)

def estimate():
    sys.setprofile(linger)
    kc.restore(image, threads=1)

thread = threading.Thread(target=estimate, daemon=True)
thread.start()
while not inside.wait(0.05):
    assert thread.is_alive(), "the estimate never came to that point"
if not (child := os.fork()):
    signal.alarm({patience})
    os._exit(0 if np.isfinite(kc.restore(image, threads=1).image).all() else 1)
forked.set()
status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
print("the child hangs" if status == -signal.SIGALRM else status, flush=True)
os._exit(0)
"""
POINTS = {
    "computing an attribute": "frame.f_back and frame.f_back.f_code.co_name == '__get__' "
    "and frame.f_globals.get('__name__', '').startswith('krylov_core')",
    "loading a kernel": "global_compiler_lock.is_locked()",
    "importing": "frame.f_globals.get('__name__', '').startswith('scipy.ndimage')",
}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.parametrize("point", POINTS)
def test_a_child_forked_during_another_threads_estimate_finishes_its_own(point):
    # Long enough to compile every kernel.
    script = SCRIPT.format(condition=POINTS[point], patience=400)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "0", done.stderr


def test_a_fork_finishes_every_import_that_the_engine_defers():
    deferred = set()
    for path in Path(krylov_core.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and node.col_offset:
                deferred.add(ast.unparse(node))
    script = f"""
        import sys, krylov_core, {", ".join(DEFERRED_IMPORTS)}
        loaded = set(sys.modules)
        {"; ".join(line for line in deferred if not line.startswith("from ."))}
        print(*set(sys.modules) - loaded)
    """
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True, check=True)
    assert deferred
    assert done.stdout.split() == []


def test_a_lazy_attribute_is_computed_once_for_each_instance():
    calls = iter(range(9))

    class Counted:
        @lazy_property
        def value(self):
            return next(calls)

    first, second = Counted(), Counted()
    assert (first.value, second.value, first.value) == (0, 1, 0)
