"""Distributed values in a file, in an order that does not depend on the number of ranks."""

import os
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.files import writing
from aedes_fem.base.parallel import Comm, shared_errors


class FileOrder:
    """Sorts values by distinct `keys` under `limit`. Each rank handles one stretch of the file.

    Everything here is collective, and no rank ever holds more than its share.
    """

    def __init__(self, comm: Comm, keys: Integers, limit: int) -> None:
        self._comm = comm
        destination = keys.astype(np.int64) * comm.size // limit
        self._leaving = np.argsort(destination, kind="stable").astype(np.int32)
        self._sent = np.bincount(destination, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        arrived = self._exchange(keys[self._leaving], self._sent, self._received)
        self._sorting = np.argsort(arrived).astype(np.int32)
        counts = comm.allgather(len(arrived))
        self._start: int = sum(counts[: comm.rank])
        self.length: int = sum(counts)

    def write(self, path: Path, offset: int, values: Floats, *, sync: bool = False) -> None:
        """Write doubles into the array that starts `offset` bytes into an existing file."""
        stretch = self._exchange(values[self._leaving], self._sent, self._received)[self._sorting]
        with shared_errors(self._comm), writing(path), path.open("r+b") as file:
            file.seek(offset + 8 * self._start)
            file.write(stretch.astype("<f8", copy=False).data)
            if sync:
                file.flush()
                os.fsync(file.fileno())

    def read(self, stored: Floats) -> Floats:
        """Return this rank's values from the whole array, of which it touches only its stretch."""
        arrived = np.empty(len(self._sorting))
        arrived[self._sorting] = stored[self._start : self._start + len(arrived)]
        values = np.empty(len(self._leaving))
        values[self._leaving] = self._exchange(arrived, self._received, self._sent)
        return values

    def _exchange(self, values: np.ndarray, sent: Integers, received: Integers) -> np.ndarray:
        if self._comm.size == 1:
            return values
        arrived = np.empty(received.sum(), dtype=values.dtype)
        self._comm.Alltoallv([values, sent], [arrived, received])
        return arrived
