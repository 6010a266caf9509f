"""One writer to a folder, across the nodes of a cluster.

The holder creates a file, locks it and keeps a count rising in it. NFS carries the lock of a file
between nodes, though not that of a folder. Where locks are missing or local to a node, the rising
count shows that the holder is alive, so no two clocks need agree.
"""

import fcntl
import itertools
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from aedes_fem.base.errors import InputError, RunError, log
from aedes_fem.base.files import writing

LOCK = ".aedes-fem.lock"

_HEARTBEAT_SECONDS = 1.0
_EXIT_SECONDS = 3.0  # the ranks of a killed run may take a moment to go
_LEASE_SECONDS = 30.0  # a holder that is silent for so long, and has no lock, is taken for dead


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder, which is made if need be, or refuse it as in use. For one rank to call."""
    path = folder / LOCK
    name = f"{socket.gethostname()} {os.getpid()} {uuid.uuid4().hex}"
    with ExitStack() as stack:
        try:
            with writing(folder):
                if not folder.exists():
                    stack.callback(_remove_if_empty, folder)  # so that bad input leaves no folder
                folder.mkdir(parents=True, exist_ok=True)
                handle = _acquire(path)
                stack.callback(_release, path, handle)
                _write_heartbeat(handle, name, 0)
        except RunError as error:
            raise InputError(str(error)) from None
        stack.enter_context(_heartbeat(handle, name))
        yield


def holder(folder: Path) -> str:
    """Return the line that names the run which holds a folder, or nothing if none does."""
    with writing(folder), suppress(FileNotFoundError):
        return (folder / LOCK).read_text(errors="replace").partition("\n")[0]
    return ""


def _acquire(path: Path) -> int:
    """Return the handle of a new lock file, once any earlier one is gone or abandoned."""
    started = time.monotonic()
    first_record = ""
    has_announced = False
    while True:
        with suppress(FileExistsError):
            handle = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(handle, fcntl.LOCK_EX)  # a waiting run may hold it for a moment
            return handle

        waited = time.monotonic() - started
        # It is opened anew each time, which makes an NFS client ask the server.
        with suppress(FileNotFoundError), open(path, "r+b", opener=_open_no_follow) as file:
            is_unlocked = _try_lock(file.fileno())
            record = file.read().decode(errors="replace")
            if not first_record:
                first_record = record
            is_silent = record == first_record  # the count has not risen
            if is_unlocked and (_has_ended(record) or (is_silent and waited > _LEASE_SECONDS)):
                _unlink_if_same(path, file.fileno())
                started = time.monotonic()
                first_record = ""
                continue
            if waited > _EXIT_SECONDS and not (is_unlocked and is_silent):
                host, process = _host_and_process(record)
                who = f" (process {process} on {host})" if process else ""
                raise InputError(f"{path.parent} is in use by another run{who}")

        if waited > _EXIT_SECONDS and not has_announced:
            has_announced = True
            log.info(f"Waiting {_LEASE_SECONDS:g} s to see that the last run in this folder ended")
        time.sleep(0.1)


def _open_no_follow(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_NOFOLLOW)  # a dangling link would be waited for without end


def _try_lock(handle: int) -> bool:
    """Lock a file if that can be done at once. Return False if another process has it locked."""
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # some cluster file systems have no locks
        pass
    return True


def _host_and_process(record: str) -> tuple[str, int]:
    with suppress(ValueError):
        host, process, *_ = record.split()
        return host, int(process)
    return "", 0


def _has_ended(record: str) -> bool:
    """Return whether the holder was a process of this node that no longer exists."""
    host, process = _host_and_process(record)
    if host == socket.gethostname() and process > 0:
        try:
            os.kill(process, 0)  # signal 0 is never delivered
        except (OSError, OverflowError) as error:
            return not isinstance(error, PermissionError)
    return False


def _write_heartbeat(handle: int, name: str, count: int) -> None:
    os.pwrite(handle, f"{name}\n{count}\n".encode(), 0)


@contextmanager
def _heartbeat(handle: int, name: str) -> Iterator[None]:
    """Keep the count in the lock file rising, from a thread, until the block ends."""
    stop = threading.Event()

    def repeat() -> None:
        for count in itertools.count(1):
            with suppress(OSError):  # the run's own writes report a failing disk
                os.fsync(handle)
            if stop.wait(_HEARTBEAT_SECONDS):
                return
            with suppress(OSError):
                _write_heartbeat(handle, name, count)

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _unlink_if_same(path: Path, handle: int) -> None:
    """Remove a lock file, unless another run has put its own in its place."""
    if os.path.samestat(path.stat(), os.fstat(handle)):
        path.unlink()


def _release(path: Path, handle: int) -> None:
    with suppress(OSError):
        _unlink_if_same(path, handle)
    with suppress(OSError):
        os.close(handle)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
