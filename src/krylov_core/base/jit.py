"""How kernels are compiled.

Kernels are serial and release the GIL; `parallel` spreads them over threads. numba's own
``parallel=True`` aborts under concurrent callers or after a fork, so it is never used. numba's cache
does not notice a change in another file: after editing code that other files' kernels use, delete the
``__pycache__`` folders. A kernel's docstring names its NumPy version in ``tests/plain.py``.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorize sums, while NaN and infinity keep their meaning.
_FLAGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache it on disk where some folder is writable."""
    try:
        return cast(Function, numba.njit(cache=True, **_FLAGS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_FLAGS)(function))


def inlined(function: Function) -> Function:
    """Compile a small helper that only kernels call: with no Python entry point it compiles sooner."""
    flags: dict[str, Any] = {**_FLAGS, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**flags)(function))
