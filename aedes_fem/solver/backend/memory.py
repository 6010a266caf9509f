"""Arrays for the passes of a step, laid out to suit the processor."""

import math
import mmap
from contextlib import suppress
from itertools import count

import numpy as np
from numpy.typing import DTypeLike

_CACHE_LINE, _HUGE_PAGE = 64, 2**21  # bytes
_LARGE = _HUGE_PAGE // 8
_STAGGER, _STARTS = 67 * _CACHE_LINE, 31  # or the arrays would all compete for one set of the cache
_made = count()


def aligned(shape: tuple[int, ...], kind: DTypeLike = np.float64) -> np.ndarray:
    """Return zeros that start a line of the processor's cache, so that no vector straddles two.

    A vector may be read from any place in them: there is room for that past their end. Large ones
    ask for huge pages, since a step reads more small ones than a processor keeps the addresses of.
    """
    size = math.prod(shape) * np.dtype(kind).itemsize
    if size < _LARGE or not hasattr(mmap, "MADV_HUGEPAGE"):
        room = np.zeros(size + 2 * _CACHE_LINE, np.uint8)
        start = -room.ctypes.data % _CACHE_LINE
    else:
        pages = mmap.mmap(-1, size + 3 * _HUGE_PAGE, mmap.MAP_PRIVATE)
        with suppress(OSError):  # not every kernel has them
            pages.madvise(mmap.MADV_HUGEPAGE)
        room = np.frombuffer(pages, np.uint8)
        start = -room.ctypes.data % _HUGE_PAGE + next(_made) % _STARTS * _STAGGER
    return room[start : start + size].view(kind).reshape(shape)


def aligned_copy(array: np.ndarray) -> np.ndarray:
    """Return the same values in an array that is `aligned`."""
    copy = aligned(array.shape, array.dtype)
    copy[...] = array
    return copy
