"""Warnings, which are data of a run. The log only shows them, so its level cannot lose one."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from aedes_fem.base.errors import log

_records: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_is_shown: ContextVar[bool] = ContextVar("is_shown", default=True)


def warn(message: str) -> None:
    """Add a warning to every record that is open, and show it in the log."""
    for record in _records.get():
        record.append(message)
    if _is_shown.get():
        log.warning(message)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that gets the warnings of the block, whether or not they are shown."""
    record: list[str] = []
    token = _records.set((*_records.get(), record))
    try:
        yield record
    finally:
        _records.reset(token)


@contextmanager
def without_warnings() -> Iterator[None]:
    """Keep the block's warnings from the log, and from the records that are open around it.

    This is for work that is done on behalf of something else, which decides what to pass on.
    """
    records, is_shown = _records.set(()), _is_shown.set(False)
    try:
        yield
    finally:
        _is_shown.reset(is_shown)
        _records.reset(records)
