"""Compiling C source into a cached shared library, and passing NumPy arrays to it."""

import platform
import re
import string
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import cffi

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import RunError
from aedes_fem.solver.backend.toolchain import Compiler, compiled_folder

ffi = cffi.FFI()
_DOUBLES = ffi.typeof("double[]")  # parsed once, as a step asks for it a hundred times
_FLAGS = ["-O3", "-fPIC", "-shared", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
# Tried in turn, as not every compiler knows each. GCC's threading of jumps makes branches out of a
# chain of maxima, as in the rates of `thermal`, and the loop is then not vectorised.
_TUNINGS = [["-march=native", "-fno-thread-jumps"], ["-march=native"], []]
# GCC would spend a third to a half of its time on copies of each loop for its last few elements.
# These limits were chosen by hand, and the benchmarks would slow down if they were too tight.
_FLAGS += ["--param=vect-epilogues-nomask=0", "--param=max-completely-peel-times=4"]


def pointer(array: Floats) -> Any:
    """Return a C pointer to a contiguous array of doubles, which it keeps alive."""
    return ffi.from_buffer(_DOUBLES, array)


def optional(array: Floats | None) -> Any:
    """Return a `pointer`, or NULL for None."""
    return ffi.NULL if array is None else pointer(array)


def integers(array: Integers) -> Any:
    """Return a C pointer to a contiguous array of 32-bit integers, which it keeps alive."""
    return ffi.from_buffer("int32_t[]", array)


@cache
def template(path: Path) -> string.Template:
    """Return a C file as a template, with the text of each `#include "NAME.c"` put in place."""

    def included(directive: re.Match[str]) -> str:
        return template(path.parent / directive[1]).template

    text = path.read_text("utf-8")
    return string.Template(re.sub(r'#include "([\w./]+\.c)"\n', included, text))


def load_library(key: str, source: Callable[[], str]) -> Any:
    """Return the library that `key` identifies. `source` is called only if it must be built."""

    def build(folder: Path, compiler: Compiler) -> None:
        (folder / "library.c").write_text(source(), encoding="utf-8")
        for tuning in _TUNINGS:
            arguments = [*_FLAGS, *tuning, "library.c", "-o", "library.so", "-lm"]
            process = compiler.run(arguments, folder)
            if process.returncode == 0:
                return
        raise RunError(f"the C compiler ({compiler}) failed:\n{process.stderr.strip()[-1000:]}")

    folder = compiled_folder("kernels", digest(key, _FLAGS, _TUNINGS, _processor()), build)
    return ffi.dlopen(str(folder / "library.so"))


@cache
def _processor() -> str:
    """Return the processor's architecture and features, as a part of the cache's key.

    The nodes of a cluster may share the cache without sharing an instruction set.
    """
    try:
        with Path("/proc/cpuinfo").open() as file:
            features = re.findall(r"^(?:flags|Features).*", file.read(8192), re.MULTILINE)[:1]
    except OSError:
        features = [platform.processor()]
    return " ".join([platform.machine(), *features])
