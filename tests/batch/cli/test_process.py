"""What only a process of its own can show."""

import os
import signal
import subprocess
import sys

import pytest

START = "from krylov_batch.cli import main; main()"
RESTORE = ["restore", "noisy.png", "a.tif", "--psf", "gaussian:1.5"]
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | environment)


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "numba", "tqdm"}),
        (
            RESTORE,
            {"dask", "zarr", "matplotlib", "skimage"}
            | {f"scipy.{part}" for part in ("interpolate", "ndimage", "signal", "stats")},
        ),
    ],
)
def test_a_command_imports_only_what_it_needs(folder, arguments, unwanted):
    loaded = python(f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {START}", *arguments)
    assert "krylov_batch.cli" in loaded.stdout.split()
    assert not unwanted & set(loaded.stdout.split())


def test_compiling_is_announced_only_when_the_cache_misses(tmp_path):
    code = """
import numpy as np
from krylov_batch.cli.console import announcing_compilation
from krylov_core.base.arrays import norm
with announcing_compilation():
    norm(np.ones(3)), norm(np.ones(3, "f4"))
"""
    first, second = (python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2))
    assert (first.count("Compiling"), second) == (1, "")


@on_posix
def test_a_terminal_shows_a_bar_and_ctrl_c_is_clean(folder):
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [sys.executable, "-c", START, *RESTORE, "--mu", "5", "--max-iterations", "1000000"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal)
    os.close(terminal)
    try:
        shown = b""
        while b"solving" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        while b"Interrupted" not in shown:
            shown += os.read(screen, 4096)
        assert process.wait(60) == 130
    finally:
        process.kill()
        os.close(screen)
    assert b"%|" in shown
    assert b"Traceback" not in shown
    assert sorted(os.listdir()) == ["noisy.png", "truth.png"]
