"""h5py, bound to its own HDF5. Import it from here.

The DOLFINx wheel makes the symbols of another HDF5 global, and an h5py loaded after it would call
those and fail. Deep binding makes h5py prefer its own, whichever was imported first.
"""

import os
import sys

import numpy  # noqa: F401 (h5py needs it, and it is to be loaded in the usual way)

_usual = sys.getdlopenflags()
sys.setdlopenflags(_usual | getattr(os, "RTLD_DEEPBIND", 0))
try:
    import h5py
finally:
    sys.setdlopenflags(_usual)

__all__ = ["h5py"]
