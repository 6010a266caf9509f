"""Distributed values in a file, in an order that does not depend on the number of ranks.

A client of a network file system sends back whole pages, so two nodes that write into one page
can undo each other's bytes. Here a page that lies wholly inside an array is written by one rank.
Every other page, which an array shares with its neighbours or with metadata, is left to rank 0.
"""

import os
import zlib
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.files import writing
from aedes_fem.base.parallel import Comm, shared_errors

PAGE = 1 << 16  # bytes; the largest page of memory in common use, and a multiple of the others
_CHECKSUM_BLOCK = 1 << 16  # bytes; part of the checkpoint's format


class FileOrder:
    """Sorts values by distinct `keys` under `limit`. Each rank handles one stretch of the array.

    Everything here is collective, and no rank holds more than its share and two pages.
    """

    def __init__(self, comm: Comm, keys: Integers, limit: int) -> None:
        self._comm = comm
        # Each value travels to the rank whose stretch holds its key, and is sorted there.
        destination = keys.astype(np.int64) * comm.size // limit
        self._leaving = np.argsort(destination, kind="stable").astype(np.int32)
        self._sent = np.bincount(destination, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        arrived = self._exchange(keys[self._leaving], self._sent, self._received)
        self._sorting = np.argsort(arrived).astype(np.int32)
        self._edges = np.cumsum([0, *comm.allgather(len(arrived))])  # of the ranks' stretches
        self.length = int(self._edges[-1])

    def write(self, path: Path, offset: int, values: np.ndarray, *, sync: bool = False) -> None:
        """Write into the array of their type that starts `offset` bytes into an existing file."""
        rank = self._comm.rank
        stretch = self._stretch(values)

        # The stretches are cut again at whole pages. What lies in the last page goes to rank 0.
        edges = offset + values.itemsize * self._edges
        last_page = max(offset, int(edges[-1]) // PAGE * PAGE)
        cuts = np.minimum(_round_up(edges, PAGE), last_page)
        cuts[0] = offset
        pages = self._recut(stretch, edges, cuts)
        tails = self._comm.gather(stretch[max(0, last_page - edges[rank]) :].tobytes())

        # Closing the file sends the pages to the server, and opening it drops stale ones.
        with shared_errors(self._comm), writing(path), path.open("r+b", buffering=0) as file:
            _write_at(file.fileno(), pages.data, int(cuts[rank]))
            if tails is not None:
                _write_at(file.fileno(), memoryview(b"".join(tails)), last_page)
            if sync:
                os.fsync(file.fileno())

    def read(self, stored: Floats) -> Floats:
        """Return this rank's values from the whole array, of which it touches only its stretch."""
        arrived = np.empty(len(self._sorting))
        start = self._edges[self._comm.rank]
        end = self._edges[self._comm.rank + 1]
        arrived[self._sorting] = stored[start:end]
        values = np.empty(len(self._leaving))
        values[self._leaving] = self._exchange(arrived, self._received, self._sent)
        return values

    def checksum(self, values: Floats) -> int:
        """Return the CRC-32 of the CRC-32s of the stored array's blocks, whatever the ranks."""
        edges = 8 * self._edges
        cuts = np.minimum(_round_up(edges, _CHECKSUM_BLOCK), edges[-1])
        blocks = self._recut(self._stretch(values), edges, cuts).data
        block_sums = b"".join(
            zlib.crc32(blocks[start : start + _CHECKSUM_BLOCK]).to_bytes(4, "little")
            for start in range(0, len(blocks), _CHECKSUM_BLOCK)
        )
        return zlib.crc32(b"".join(self._comm.allgather(block_sums)))

    def _stretch(self, values: np.ndarray) -> np.ndarray:
        """Return the bytes of this rank's stretch."""
        stretch = self._exchange(values[self._leaving], self._sent, self._received)[self._sorting]
        return stretch.astype(stretch.dtype.newbyteorder("<"), copy=False).view(np.uint8)

    def _recut(self, stretch: np.ndarray, edges: Integers, cuts: Integers) -> np.ndarray:
        """Given the bytes from edges[rank] to edges[rank + 1], return those between its `cuts`."""
        rank = self._comm.rank
        sent = np.diff(cuts.clip(edges[rank], edges[rank + 1]))
        received = np.diff(edges.clip(cuts[rank], cuts[rank + 1]))
        return self._exchange(stretch[: sent.sum()], sent, received)

    def _exchange(self, values: np.ndarray, sent: Integers, received: Integers) -> np.ndarray:
        """Send each rank its count in `sent` of the values, and return those that arrive."""
        if self._comm.size == 1:
            return values
        arrived = np.empty(received.sum(), dtype=values.dtype)
        self._comm.Alltoallv([values, sent], [arrived, received])
        return arrived


def _round_up(positions: Integers, size: int) -> Integers:
    return -(-positions // size) * size


def _write_at(handle: int, data: memoryview, position: int) -> None:
    while data:  # one call may take only a part
        written = os.pwrite(handle, data, position)
        data = data[written:]
        position += written
