"""Helpers for MPI, so that an error on one rank never leaves the others waiting.

Every rank of the communicator must call each function here, except `warn_from_root` and
`abort_on_surprise`, which do not communicate.
"""

import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

from mpi4py import MPI

import numpy as np

from aedes_fem.base import signals
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import AedesError, Interrupted
from aedes_fem.base.notices import warn

type Comm = MPI.Intracomm

_SECONDS_TO_FAIL_TOGETHER = 10
_SECONDS_OF_SPINNING = 0.02  # before a wait starts to sleep, so that a short one ends promptly


def wait_quietly(comm: Comm) -> None:
    """Wait for every rank without spinning, so that the cores are free for the busy one."""
    request = comm.Ibarrier()
    started = time.monotonic()
    while not request.Test():
        if time.monotonic() - started > _SECONDS_OF_SPINNING:
            time.sleep(0.002)


@contextmanager
def shared_errors(comm: Comm) -> Iterator[None]:
    """Raise on every rank the first `AedesError` that any rank raises in the block.

    The block must not communicate.
    """
    failure = None
    try:
        yield
    except AedesError as error:
        failure = error
    wait_quietly(comm)
    for shared in comm.allgather(failure):
        if shared is not None:
            raise shared


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0; return its result, or raise its error, on every rank."""
    with shared_errors(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


@contextmanager
def cores_lent_to_root(comm: Comm) -> Iterator[None]:
    """Let rank 0 use the cores to which the launcher bound the ranks on its node. Collective."""
    if comm.size == 1 or not hasattr(os, "sched_getaffinity"):
        yield
        return

    node = MPI.Get_processor_name()
    own_cores = os.sched_getaffinity(0)
    bindings = comm.gather((node, own_cores))
    if bindings is None:  # on every rank but 0
        yield
        return

    node_cores = set()
    for other_node, cores in bindings:
        if other_node == node:
            node_cores |= cores
    with suppress(OSError):  # a scheduler may forbid it
        os.sched_setaffinity(0, node_cores)
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setaffinity(0, own_cores)


def root_driven[**P, R, T](
    comm: Comm, collective: Callable[P, R], work: Callable[[Callable[P, R]], T]
) -> T:
    """Do `work` on rank 0, while the other ranks serve it. Return its result on every rank.

    `work` is given a stand-in for `collective`, which makes every rank call that function with the
    same arguments. So a serial library, such as an optimizer, can drive parallel runs.
    """

    def broadcast(call: object) -> Any:
        wait_quietly(comm)
        return comm.bcast(call)

    def call_on_all_ranks(*arguments: P.args, **keywords: P.kwargs) -> R:
        broadcast((arguments, keywords))
        return collective(*arguments, **keywords)

    result = None
    failure = None
    if comm.rank == 0:
        try:
            result = work(call_on_all_ranks)
        except AedesError as error:
            failure = error
        broadcast(None)  # there are no more calls
    else:
        while call := broadcast(None):
            arguments, keywords = call
            with suppress(AedesError):  # rank 0 has it too, and decides
                collective(*arguments, **keywords)

    result, failure = comm.bcast((result, failure))
    if failure is not None:
        raise failure
    return cast(T, result)


def root_first[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 and then on the others, which find the cache filled."""
    with shared_errors(comm):
        if comm.rank == 0:
            result = work()
    with shared_errors(comm):
        if comm.rank != 0:
            result = work()
    return result


def reduce(comm: Comm, values: object, operation: MPI.Op = MPI.SUM) -> Floats:
    """Return `values` combined over the ranks, element by element."""
    combined = np.array(values, dtype=float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, combined, operation)
    return combined


def gathered(comm: Comm, values: Floats) -> Floats:
    """Return the `values` of every rank, along a new first axis."""
    if comm.size == 1:
        return values[None]
    all_values = np.empty((comm.size, *values.shape))
    comm.Allgather(np.ascontiguousarray(values), all_values)
    return all_values


def warn_from_root(comm: Comm, message: str) -> None:
    """Give a warning from rank 0 alone, so that one which every rank has is given once."""
    if comm.rank == 0:
        warn(message)


@contextmanager
def abort_on_surprise(comm: Comm) -> Iterator[None]:
    """End every rank if this one meets an exception that the others may not share."""
    try:
        yield
    except AedesError:
        raise
    except (Exception, KeyboardInterrupt) as error:
        if comm.size == 1:
            raise
        if isinstance(error, KeyboardInterrupt):
            if comm.rank == 0:
                print(f"error: {signals.INTERRUPTED}", file=sys.stderr, flush=True)
        else:
            if not isinstance(error, MemoryError):
                traceback.print_exc()
            print(f"error: rank {comm.rank} failed: {error!r}", file=sys.stderr, flush=True)
        time.sleep(0.2)  # the launcher drops output that it has not yet forwarded
        comm.Abort(1)


def abort_unless_shared(comm: Comm, error: BaseException) -> None:
    """End the job unless every rank soon makes this call. `comm` must serve for nothing else."""
    request = comm.Ibarrier()
    deadline = time.monotonic() + _SECONDS_TO_FAIL_TOGETHER
    while not request.Test():
        if time.monotonic() > deadline:
            with abort_on_surprise(comm):
                raise RuntimeError("the other ranks did not fail with it") from error
        time.sleep(0.01)


def is_stop_requested(comm: Comm) -> bool:
    """Return whether any rank has a signal that waits to be acted on. Collective."""
    return bool(reduce(comm, signals.is_stop_requested()))


@contextmanager
def stop_requests(comm: Comm) -> Iterator[Callable[[], bool]]:
    """Defer SIGINT, SIGTERM and SIGUSR1. Yield a collective function that says if any rank got one.

    Open MPI kills its ranks soon after the first two, but only passes the third on to them.
    """
    with signals.deferred(*signals.STOP_SIGNALS):
        yield lambda: is_stop_requested(comm)


@contextmanager
def held_stop_request(comm: Comm) -> Iterator[None]:
    """Keep SIGUSR1 for the next of the block's `stop_requests`. Collective.

    If none of them takes the signal, the block raises `Interrupted` at its end, so that a script
    with more to do does not miss it.
    """
    is_outermost = not signals.is_deferring()
    with signals.deferred(signal.SIGUSR1):
        yield
        if reduce(comm, is_outermost and signals.is_stop_requested()):
            raise Interrupted("stopped after the results were written. Continue with --resume.")
