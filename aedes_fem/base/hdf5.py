"""HDF5 files whose arrays are plain runs of bytes, read and written without the library.

Once such a file is laid out its metadata never changes, so a kill cannot corrupt it, viewers can
open it during a run, and all ranks can write into it at once.
"""

import io
import mmap
import os
from collections.abc import Buffer, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base import signals
from aedes_fem.base.binding import own_libraries
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_file

with own_libraries():  # other modules take h5py from here, so that it is loaded this way
    import h5py as h5py

# HDF5's number for each `opened` file, by the descriptor of a plain handle on the same file.
_file_numbers: dict[int, object] = {}


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open any HDF5 file for reading, whoever else has it open.

    Within a process, HDF5 refuses to open a file again with other options, unless the driver
    differs too. Users and viewers take the default driver, so this takes another.
    """
    while True:
        with path.open("rb") as plain, h5py.File(path, "r", "stdio", locking=False) as file:
            if not os.path.samestat(os.fstat(plain.fileno()), path.stat()):
                continue  # it was replaced between the two openings
            _file_numbers[plain.fileno()] = file.id.fileno
            try:
                yield file
            finally:
                del _file_numbers[plain.fileno()]
            return


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open a file that this program wrote."""
    require_file(path)
    try:
        with opened(path) as file:
            yield file
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or was not written by aedes-fem ({error})") from None


@contextmanager
def creating(path: Path, **options: Any) -> Iterator[h5py.File]:
    """Make a file, with h5py's `options`. If the disk fails, raise one `OSError` at the end."""
    with _ShieldedFile(path, "w+") as disk, disk.as_hdf5("w", **options) as file:
        yield file


@contextmanager
def extending(path: Path) -> Iterator[h5py.File]:
    """Open a file to add to it. If the disk fails, raise one `OSError` at the end."""
    with _ShieldedFile(path, "r+") as disk, disk.as_hdf5("r+") as file:
        yield file


class _ShieldedFile(io.FileIO):
    """A file that keeps a failure of the disk from HDF5, and drops all that is written after it.

    HDF5 cannot close a file after a failed write: it reports each object in turn, and may crash.
    """

    _failure: OSError | None = None

    @contextmanager
    def as_hdf5(self, mode: str, **options: Any) -> Iterator[h5py.File]:
        """Yield HDF5's view of this file, and afterwards raise the failure if there was one."""
        try:
            with signals.uninterrupted(), h5py.File(self, mode, **options) as file:
                yield file
        finally:
            if self._failure is not None:
                raise self._failure from None

    def write(self, data: Buffer, /) -> int:
        whole = memoryview(data).cast("B")
        remaining = whole
        try:
            while remaining and self._failure is None:  # one call may take only a part
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self._failure = error.with_traceback(None)  # a traceback would hold HDF5's buffer
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            if self._failure is None:
                self._failure = error
            return 0


def reserve(group: h5py.Group, name: str, length: int, kind: str = "<f8") -> int:
    """Make room for an array of numbers without writing it. Return its offset in bytes."""
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    dataset = group.create_dataset(name, (length,), kind, dcpl=plan, fill_time="never")
    return dataset.id.get_offset()


def mapped(dataset: h5py.Dataset) -> np.ndarray:
    """Return an array of an `opened` file that is read from disk only where it is indexed."""
    if dataset.size == 0:
        return dataset[()]
    # By now the file's name may belong to a newer one, so the open handle is mapped.
    descriptor = next(
        descriptor
        for descriptor, number in _file_numbers.copy().items()
        if number == dataset.id.fileno
    )
    offset = dataset.id.get_offset()
    skipped = offset % mmap.ALLOCATIONGRANULARITY  # a mapping must start at a whole page
    length = skipped + dataset.nbytes
    pages = mmap.mmap(descriptor, length, access=mmap.ACCESS_READ, offset=offset - skipped)
    return np.ndarray(dataset.shape, dataset.dtype, buffer=pages, offset=skipped)
