"""Forms compiled into our cache, since FFCx's own stays locked after a process is killed."""

import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import ffcx
import ufl

from aedes_fem.base.cache import digest
from aedes_fem.base.errors import RunError
from aedes_fem.solver.backend.toolchain import Compiler, compiled_folder


def cached_jit(form: ufl.Form, what: str) -> dict[str, Path]:
    """Compile a form unless the cache has it. Return the options under which DOLFINx finds it.

    `what` names the form in an error message.
    """

    def build(folder: Path, compiler: Compiler) -> None:
        try:
            with compiler.chosen_for_setuptools():
                dolfinx.fem.compile_form(MPI.COMM_SELF, form, jit_options={"cache_dir": folder})
        except OSError:
            raise
        except Exception as error:  # cffi and setuptools each raise errors of their own types
            raise RunError(
                f"FFCx could not compile {what} with {compiler} ({error}). It needs Python's "
                "headers (Debian or Ubuntu: apt-get install python3-dev)."
            ) from None

    key = digest(form.signature(), ffcx.__version__, dolfinx.__version__, sys.version, sys.prefix)
    return {"cache_dir": compiled_folder("forms", key, build)}
