"""Importing a package that bundles a library of which DOLFINx has another version."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

_BUNDLES = {"h5py": "h5py.libs", "netCDF4": "netcdf4.libs"}  # where their wheels keep an HDF5


@contextmanager
def own_libraries() -> Iterator[None]:
    """Make h5py or netCDF4, imported in the block, prefer its own HDF5 where another is in the way.

    DOLFINx may make the symbols of its HDF5 global, as it does wherever Numba is installed. A wheel
    that is loaded afterwards would call those, and fail on every file. Deep binding is kept to that
    case: conda's HDF5 brings in MPI and UCX, which crash if they are loaded in that way.
    """
    flags = sys.getdlopenflags()
    if _has_global_hdf5() and any(_is_wheel(package) for package in _BUNDLES):
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        yield
    finally:
        sys.setdlopenflags(flags)


def _has_global_hdf5() -> bool:
    return hasattr(ctypes.CDLL(None), "H5open")


def _is_wheel(package: str) -> bool:
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        return False
    return Path(spec.origin).parent.with_name(_BUNDLES[package]).is_dir()
