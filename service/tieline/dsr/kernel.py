"""Compilation of the inner loops."""

from collections.abc import Callable
from typing import TypeVar

from numba import njit

from tieline.grid.jit import compiled

_Function = TypeVar("_Function", bound=Callable[..., object])

_HELPER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}

UNLIMITED = 1e12
"""Stands in for infinity, which compiled code may assume it never meets."""


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk."""
    return compiled(function, nogil=True, fastmath=True, error_model="numpy")


def inner(function: _Function) -> _Function:
    """Compile a helper of kernels that allocates nothing.

    Without the runtime Numba counts no references, which would otherwise cost more than the work itself.
    """
    return njit(fastmath=True, error_model="numpy", **_HELPER)(function)


def inlined(function: _Function) -> _Function:
    """Like `inner`, but compiled into each caller.

    A constant argument then unrolls its loops. It also saves the call, for which Numba copies every field of
    every array in the arguments: hundreds of words for a circuit and a walk.
    """
    return njit(fastmath=True, error_model="numpy", forceinline=True, **_HELPER)(function)
