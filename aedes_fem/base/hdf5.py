"""HDF5 files whose arrays are plain runs of bytes, read and written without the library.

Once such a file is laid out its metadata never changes, so a kill cannot corrupt it, viewers can
open it during a run, and all ranks can write into it at once.
"""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from aedes_fem.base.binding import own_libraries
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_file

with own_libraries():  # so import it from this module
    import h5py as h5py


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open a file that this program wrote."""
    require_file(path)
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or was not written by aedes-fem ({error})") from None


def reserve(group: h5py.Group, name: str, length: int, kind: str = "<f8") -> int:
    """Make room for an array of numbers without writing it. Return its offset in bytes."""
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    dataset = group.create_dataset(name, (length,), kind, dcpl=plan, fill_time="never")
    return dataset.id.get_offset()


def mapped(dataset: h5py.Dataset) -> np.ndarray:
    """Return an array that is read from disk only where it is indexed."""
    if dataset.size == 0:
        return dataset[()]
    handle = dataset.file.id.get_vfd_handle()  # by now the name may belong to a newer file
    skipped = (offset := dataset.id.get_offset()) % mmap.ALLOCATIONGRANULARITY
    length = skipped + dataset.nbytes
    pages = mmap.mmap(handle, length, access=mmap.ACCESS_READ, offset=offset - skipped)
    return np.ndarray(dataset.shape, dataset.dtype, pages, skipped)
