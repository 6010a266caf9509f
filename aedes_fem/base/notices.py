"""Warnings, which are data of a run. The log only shows them, so its level cannot lose one."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from aedes_fem.base.errors import log
from aedes_fem.base.recorder import Recorder

_warnings: Recorder[str] = Recorder("warnings")
_is_shown: ContextVar[bool] = ContextVar("is_shown", default=True)


def warn(message: str) -> None:
    """Add a warning to every record that is open, and show it in the log."""
    _warnings.add(message)
    if _is_shown.get():
        log.warning(message)


def recorded_warnings() -> AbstractContextManager[list[str]]:
    """Open a block whose list gets the warnings given in it, whether or not they are shown."""
    return _warnings.recording()


@contextmanager
def without_warnings() -> Iterator[None]:
    """Keep the block's warnings from the log, and from the records that are open around it.

    This is for work that is done on behalf of something else, which decides what to pass on.
    """
    token = _is_shown.set(False)
    try:
        with _warnings.isolated():
            yield
    finally:
        _is_shown.reset(token)
