"""Array types, and the decorator that compiles kernels."""

import inspect
import sys
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]
"""A structured array. Kernels read its fields as attributes."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Numba compiles a function again for each literal constant that a kernel passes to it. Wrapping the constant in one
# of these gives it an ordinary type, so the function is compiled once.
plain_int = cast(Callable[[int], int], np.int64)
plain_bool = cast(Callable[[bool], bool], np.bool_)


def plain(array: NDArray[Any]) -> NDArray[Any]:
    """Contiguous and writable. For any other array, numba would compile a kernel again."""
    return array if array.flags.carray else array.copy()


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk where a folder is writable.

    The cache watches the kernel's own file only, so it calls none in another file. A `joining_kernel` may.
    """
    return _compile(function)


def joining_kernel(
    *parts: Callable[..., Any], compiled_as: Callable[[Any], Any] = kernel
) -> Callable[[_Function], _Function]:
    """A kernel that calls steps of other files. `parts` are one step from each of those files.

    The files' checksum goes into the name under which it is cached, so a change to any of them compiles it anew.
    """
    checksum = zlib.crc32("".join(inspect.getsource(sys.modules[part.__module__]) for part in parts).encode())

    def compile_joined(function: _Function) -> _Function:
        function.__qualname__ += f"_{checksum:08x}"
        return cast(_Function, compiled_as(function))

    return compile_joined


def lean_kernel(function: _Function) -> _Function:
    """A kernel that allocates nothing, and so needs no reference counting when another calls it in a loop."""
    return _compile(function, _nrt=False)


def step(function: _Function) -> _Function:
    """Compile a part of a kernel. Python cannot call it, and it must not allocate.

    Leaving out the wrapper and the reference counting halves its compile time and speeds up calls.
    """
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def _compile(function: _Function, **options: bool) -> _Function:
    import numba

    settings = {"error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        return cast(_Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # there is no writable folder for the cache
        return cast(_Function, numba.njit(**settings)(function))


def inlined_step(function: _Function) -> _Function:
    """A `step` that is called often with large records. A real call would copy each of their fields."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)
