"""Output to the terminal. Only the first process prints."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from aedes_fem.base.errors import log

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
_SECONDS_TO_FIRST_LINE = 10.0

type Progress = Callable[[float, float], None]


def is_first_process() -> bool:
    """Return whether this is rank 0.

    Before MPI has started, or under another MPI's launcher, only the environment can tell.
    """
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.COMM_WORLD.size > 1:
        return mpi.COMM_WORLD.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def say(text: str) -> None:
    """Print a result."""
    if is_first_process():
        print(text, flush=True)


class _Notes(logging.Handler):
    """Prints each message once, around the progress bar."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._seen and is_first_process():
            self._seen.add(message)
            stream = sys.stdout
            if record.levelno >= logging.WARNING:
                stream = sys.stderr
                message = f"warning: {message}"
            tqdm.write(message, stream, nolock=True)
            stream.flush()


@contextmanager
def show_log() -> Iterator[None]:
    """Print the program's notes and warnings."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # m² and Q₀ must not fail in an ASCII locale
    handler = _Notes()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def progress_bar(unit: str) -> Iterator[Progress]:
    """Yield a function of the work done and its total. It shows a bar, or in a log a few lines."""
    if not is_first_process():
        yield lambda done, total: None
        return
    display = _bar if sys.stderr.isatty() else _lines
    with display(unit) as update:
        yield update


@contextmanager
def _lines(unit: str) -> Iterator[Progress]:
    """Print a line whenever the time taken has tripled, and one at the end."""
    began = time.monotonic()
    next_line = _SECONDS_TO_FIRST_LINE
    unprinted = None  # the work done, if the closing line has yet to show it

    def show(done: float, total: float) -> None:
        elapsed = tqdm.format_interval(time.monotonic() - began)
        print(f"{unit} {done:.0f} of {total:.0f} [{elapsed}]", file=sys.stderr, flush=True)

    def update(done: float, total: float) -> None:
        nonlocal next_line, unprinted
        unprinted = done
        elapsed = time.monotonic() - began
        if elapsed >= next_line:
            show(done, total)
            next_line = 3 * elapsed
            if done >= total:
                unprinted = None

    yield update
    if unprinted is not None:
        show(unprinted, unprinted)


@contextmanager
def _bar(unit: str) -> Iterator[Progress]:
    """Draw a bar, which appears when there is first something to show."""
    bar: tqdm | None = None
    # No time left is shown: steps differ a thousandfold in length, so a guess would mislead.
    layout = "{percentage:3.0f}%|{bar}| {unit} {n:.0f} of {total:.0f} [{elapsed}]"
    tqdm.monitor_interval = 0
    tqdm.set_lock(threading.RLock())  # its own lock is a semaphore, which a kill would leak

    def update(done: float, total: float) -> None:
        nonlocal bar
        if bar is None:
            bar = tqdm(
                total=total,
                initial=done,
                unit=unit,
                bar_format=layout,
                ncols=72,
                mininterval=1,
                miniters=0,
            )
        bar.total = total * (1 + 1e-12)  # rounding must not carry it past the end
        bar.update(done - bar.n)

    try:
        yield update
        if bar is not None and bar.n:
            bar.total = bar.n  # a search may end before the runs that it expected
    finally:
        if bar is not None:
            bar.close()
