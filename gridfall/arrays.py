"""Array types, and the decorator that compiles a function over them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# Unsigned, so that compiled loops skip the test for a negative index.
Indices = NDArray[np.uint32]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with numba. A kernel frees the GIL and cannot allocate: callers pass its memory."""
    import numba  # Slow to import, and not needed for the array types.

    from gridfall.kernel_cache import KernelCache

    # Without numba's runtime, passing a tuple of arrays costs no reference counting.
    compiled = numba.njit(nogil=True, error_model="numpy", _nrt=False)(function)
    with suppress(RuntimeError):  # No folder is writable for the cache.
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)
