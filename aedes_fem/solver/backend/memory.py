"""Arrays for the passes of a step, laid out to suit the processor."""

import math
import mmap
from contextlib import suppress
from itertools import count

import numpy as np
from numpy.typing import DTypeLike

_CACHE_LINE = 64  # bytes
_HUGE_PAGE = 2**21  # bytes
_LARGE = _HUGE_PAGE // 8  # bytes, from which an array asks for huge pages

# Large arrays start at different offsets from their pages, or they would all compete for one set
# of the processor's cache. The offsets repeat after `_OFFSET_COUNT` arrays.
_OFFSET_STEP = 67 * _CACHE_LINE
_OFFSET_COUNT = 31
_large_array_numbers = count()


def aligned(shape: tuple[int, ...], kind: DTypeLike = np.float64) -> np.ndarray:
    """Return zeros that start a line of the processor's cache, so no SIMD vector straddles two.

    The memory extends past the array's end, so a whole vector may be read from any element. Large
    arrays ask for huge pages, since a step reads more ordinary pages than the processor's TLB
    keeps the addresses of.
    """
    size = math.prod(shape) * np.dtype(kind).itemsize
    if size < _LARGE or not hasattr(mmap, "MADV_HUGEPAGE"):
        buffer = np.zeros(size + 2 * _CACHE_LINE, np.uint8)
        start = -buffer.ctypes.data % _CACHE_LINE
    else:
        pages = mmap.mmap(-1, size + 3 * _HUGE_PAGE, mmap.MAP_PRIVATE)
        with suppress(OSError):  # not every operating system has huge pages
            pages.madvise(mmap.MADV_HUGEPAGE)
        buffer = np.frombuffer(pages, np.uint8)
        first_page = -buffer.ctypes.data % _HUGE_PAGE
        offset = next(_large_array_numbers) % _OFFSET_COUNT * _OFFSET_STEP
        start = first_page + offset
    return buffer[start : start + size].view(kind).reshape(shape)


def aligned_copy(array: np.ndarray) -> np.ndarray:
    """Return the same values in an array that is `aligned`."""
    copy = aligned(array.shape, array.dtype)
    copy[...] = array
    return copy
