"""Views that numba does not count references to.

It counts them atomically, for every array of a tuple and at every call. On a series of 40 steps
that took a third of the time.
"""

from typing import Any

import numba

from ..types import Array


@numba.njit(locals={"address": numba.types.voidptr})
def borrowed(owner: Array) -> Array:
    """Of a contiguous array. The view does not keep it alive, so something else must."""
    address: Any = owner.ctypes.data
    return numba.carray(address, owner.shape, owner.dtype)
