"""A least-recently-used cache in memory, for what the runs of a study share."""

from collections.abc import Callable, Hashable


class Recent[T]:
    """Keeps the values that were last asked for, up to a `count`. They must never be changed."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._values: dict[Hashable, T] = {}  # the least recently used first

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the value of a key. `make` is called only if that is not kept."""
        value = self._values.pop(key) if key in self._values else make()
        self._values[key] = value
        if len(self._values) > self._count:
            del self._values[next(iter(self._values))]
        return value
