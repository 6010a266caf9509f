"""Importing a package that bundles a library of which DOLFINx has another version."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def own_libraries() -> Iterator[None]:
    """Make the packages that are imported in the block prefer their own libraries.

    DOLFINx may make the symbols of its HDF5 global, as it does wherever Numba is installed. An h5py
    or a netCDF4 that is loaded afterwards would call those, and fail on every file.
    """
    usual = sys.getdlopenflags()
    sys.setdlopenflags(usual | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        yield
    finally:
        sys.setdlopenflags(usual)
