"""The cores of this machine, for work that is not shared out by MPI."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor


def core_count() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads[T, R](work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Return `work(item)` for each item. Threads gain only if it frees the GIL, as Shapely does."""
    pool = ThreadPoolExecutor(core_count())
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
