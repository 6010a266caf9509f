"""A limit on the processor time of one case, which a busy machine does not shorten."""

import signal
from contextlib import contextmanager

SECONDS = 20  # for a reference
RUN_SECONDS = 240  # for a run, which makes several solutions to measure its error


@contextmanager
def time_limit(seconds=SECONDS):
    def expire(*_):
        raise TimeoutError(f"over {seconds} s of processor time")

    previous = signal.signal(signal.SIGPROF, expire)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
