"""Finding the C compiler, checking that it can do the job, and caching what it builds."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from aedes_fem.base.cache import cached_folder, digest, find_cached
from aedes_fem.base.errors import RunError

_CURE = (
    "Install GCC 9 or later, or Clang (Debian or Ubuntu: apt-get install gcc; conda: install "
    "c-compiler; a cluster: module load gcc), or set CC to one."
)
_PLAIN_C = "#include <math.h>\ndouble root(double x) { return sqrt(x); }\n"
# The newest feature that the kernels use.
_NEWEST_C = """
typedef float Narrow __attribute__((vector_size(8)));
typedef double Wide __attribute__((vector_size(16)));
void widen(const Narrow *from, Wide *to) { *to = __builtin_convertvector(*from, Wide); }
"""
_ROOM = 4 << 20  # bytes; more than any compiled file takes


@dataclass(frozen=True)
class Compiler:
    """A C compiler: its command, and the first line that `--version` prints."""

    command: tuple[str, ...]
    version: str

    def __str__(self) -> str:
        return f"{shlex.join(self.command)}: {self.version}"

    def run(self, words: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
        """Run the compiler in a folder with these arguments, and capture what it prints."""
        return _run([*self.command, *words], folder)

    @contextmanager
    def chosen_for_setuptools(self) -> Iterator[None]:
        """Make FFCx use this compiler in the block, and not the one that built Python."""
        previous = os.environ.get("CC")
        os.environ["CC"] = shlex.join(self.command)
        try:
            yield
        finally:
            if previous is None:
                del os.environ["CC"]
            else:
                os.environ["CC"] = previous


def compiled_folder(kind: str, key: str, build: Callable[[Path, Compiler], None]) -> Path:
    """Return the cache's entry for `key` and the compiler at hand, which `build` fills if need be.

    The nodes of a cluster may have no compiler. They take what any compiler has left in the cache.
    """
    named = os.environ.get("CC", "").strip()
    compiler = _find_compiler(named, os.environ.get("PATH", os.defpath))
    if compiler is None:
        if not named:
            cached = find_cached(kind, f"{key}-")
            if cached is not None:
                return cached
        raise RunError(
            f"no C compiler was found (tried {named or 'cc, gcc, clang'}), and models are "
            f"compiled on first use. {_CURE}"
        )

    def fill(folder: Path) -> None:
        (folder / "compiler.txt").write_text(f"{compiler}\n", encoding="utf-8")
        try:
            _require_capable(compiler)
            build(folder, compiler)
        except RunError:
            _require_room(folder)
            raise

    # The nodes may also have one compiler in different places, so its folder does not count.
    program, *options = compiler.command
    compiler_key = digest(Path(program).name, options, compiler.version)
    return cached_folder(kind, f"{key}-{compiler_key}", fill)


@cache
def _find_compiler(named: str, path: str) -> Compiler | None:
    """Return the compiler that is `named`, or else the first cc, gcc or clang on the `path`.

    A conda environment's compiler comes first, since the environment may not have been activated.
    """
    folders = path.split(os.pathsep)
    if Path(sys.prefix, "conda-meta").is_dir():
        folders.insert(0, str(Path(sys.prefix, "bin")))
    anywhere = os.pathsep.join(folders)

    if named:
        try:
            choices = [(shlex.split(named), anywhere)]
        except ValueError:  # an unclosed quote
            return None
    else:  # a cluster's module may put a new gcc before the system's old cc
        choices = [([name], folder) for folder in folders for name in ("cc", "gcc")]
        choices.append((["clang"], anywhere))

    for (name, *options), folder in choices:
        program = shutil.which(name, path=folder)
        if program is not None:
            command = (str(Path(program).absolute()), *options)
            printed = _run([*command, "--version"]).stdout.strip()
            first_line = printed.partition("\n")[0]
            return Compiler(command, first_line or "no version given")
    return None


@cache
def _require_capable(compiler: Compiler) -> None:
    """Raise a `RunError` if the compiler is too old or broken.

    This is checked early, since some code is first compiled only in the middle of a run.
    """
    with tempfile.TemporaryDirectory(prefix="aedes-fem-") as scratch:

        def attempt(source: str) -> subprocess.CompletedProcess[str]:
            Path(scratch, "trial.c").write_text(source, encoding="utf-8")
            return compiler.run(["-fPIC", "-shared", "trial.c", "-o", "trial.so"], Path(scratch))

        if attempt(_PLAIN_C + _NEWEST_C).returncode == 0:
            return
        plain = attempt(_PLAIN_C)
    if plain.returncode == 0:
        raise RunError(f"the C compiler is too old ({compiler}). {_CURE}")
    reason = plain.stderr.strip()[-500:] or "it gave no reason"
    raise RunError(f"the C compiler does not work ({compiler}): {reason}\n{_CURE}")


def _require_room(folder: Path) -> None:
    """Raise the disk's own error if that is why the compiler failed, as it does under a quota."""
    (folder / "room").write_bytes(bytes(_ROOM))


def _run(words: list[str], folder: Path | None = None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            words,
            cwd=folder,
            env=os.environ | {"LC_ALL": "C"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as error:  # such as a program for another processor
        return subprocess.CompletedProcess(words, 1, "", str(error))
