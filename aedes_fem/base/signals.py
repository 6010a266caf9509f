"""Signals that ask for a stop, kept until the work reaches a safe place to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
INTERRUPTED = "interrupted. What was saved is kept, and a run or a study continues with --resume."

_received: list[int] = []  # since the outermost `deferred` block began
_depth = 0  # how many `deferred` blocks are open


def is_deferring() -> bool:
    """Return whether a `deferred` block is open."""
    return _depth > 0


def is_stop_requested() -> bool:
    """Return whether a signal has come since the outermost `deferred` block began."""
    if not is_deferring():
        return False
    return bool(_received) or signal.SIGUSR1 in signal.sigpending()


@contextmanager
def deferred(*numbers: int) -> Iterator[None]:
    """Make these signals, of which SIGUSR1 must be one, do nothing but request a stop.

    A launcher signals a rank's whole process group. Child processes, such as gmsh and the compiler,
    inherit a blocked signal but no handler, so SIGUSR1 is blocked too, to let them finish.
    """
    global _depth
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    _depth += 1
    try:
        with _handled(numbers, _received.append):
            old_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1})
            try:
                yield
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, old_mask)
    finally:
        _depth -= 1
        if not is_deferring():
            _received.clear()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Delay any `KeyboardInterrupt` to the end of the block, in which a C library calls Python."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    raising = [n for n in STOP_SIGNALS if signal.getsignal(n) is signal.default_int_handler]
    received: list[int] = []
    with _handled(tuple(raising), received.append):
        yield
    if received:
        raise KeyboardInterrupt


@contextmanager
def _handled(numbers: tuple[int, ...], note: Callable[[int], None]) -> Iterator[None]:
    """Make these signals do nothing in the block but call `note` with their number."""
    previous = {n: signal.signal(n, lambda number, _: note(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
