"""Collecting what happens inside a block of code, without passing a list down every call."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Recorder[T]:
    """Hands each entry to every `recording` block that is open around the code that adds it.

    Blocks may be nested. Each rank and each thread has blocks of its own. Create a recorder
    once, at the top of a module, since Python never frees the context variable behind it.
    """

    def __init__(self, name: str) -> None:
        self._open_records: ContextVar[tuple[list[T], ...]] = ContextVar(name, default=())

    def add(self, entry: T) -> None:
        """Append an entry to every open record. It is dropped if none is open."""
        for record in self._open_records.get():
            record.append(entry)

    @contextmanager
    def recording(self) -> Iterator[list[T]]:
        """Yield a list that gets the entries that are added in the block."""
        record: list[T] = []
        token = self._open_records.set((*self._open_records.get(), record))
        try:
            yield record
        finally:
            self._open_records.reset(token)

    @contextmanager
    def isolated(self) -> Iterator[None]:
        """Keep the block's entries from the records that are open around it."""
        token = self._open_records.set(())
        try:
            yield
        finally:
            self._open_records.reset(token)
