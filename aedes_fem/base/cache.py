"""A cache of folders, keyed by content, that survives kills, damage and concurrent use.

An entry is built in a private folder and renamed into place, so there are no lock files to go
stale: of two builders, the first to finish wins. A manifest exposes entries damaged later.
"""

import hashlib
import json
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path

from aedes_fem.base.files import writing

_MANIFEST = "manifest.json"
_CHECKED_BYTES = 1 << 22  # of each file; the rest of a large one is checked by its size


def cache_root() -> Path:
    """Return `$AEDES_FEM_CACHE`, or `aedes-fem` in the user's cache folder."""
    if chosen := os.environ.get("AEDES_FEM_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "aedes-fem"


def digest(*parts: object) -> str:
    """Return a short hash of the parts. A `Path` stands for the content of its file."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            with part.open("rb") as file:
                state.update(hashlib.file_digest(file, "sha256").digest())
        else:
            state.update(repr(part).encode() + b"\0")
    return state.hexdigest()[:24]


def cached_folder(kind: str, key: str, build: Callable[[Path], object]) -> Path:
    """Return the entry for `key`, calling `build` on an empty folder if there is no sound one."""
    folder = cache_root() / kind / key
    if _is_sound(folder):
        return folder

    with writing(Path(f"{cache_root()} (the cache; AEDES_FEM_CACHE moves it)")):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".building-", dir=folder.parent) as scratch:
            private = Path(scratch) / "new"
            private.mkdir()
            build(private)
            manifest = {file.name: _checksum(file) for file in private.iterdir() if file.is_file()}
            (private / _MANIFEST).write_text(json.dumps(manifest))

            if folder.exists() and not _is_sound(folder):
                shutil.rmtree(folder, ignore_errors=True)
            try:
                private.rename(folder)
            except OSError:
                if not _is_sound(folder):  # else another builder finished first
                    raise
    return folder


def find_cached(kind: str, prefix: str) -> Path | None:
    """Return a sound entry whose key begins with `prefix`, if there is one."""
    for folder in sorted((cache_root() / kind).glob(f"{prefix}*")):
        if _is_sound(folder):
            return folder
    return None


def _checksum(path: Path) -> list[int]:
    with path.open("rb") as file:
        return [path.stat().st_size, zlib.crc32(file.read(_CHECKED_BYTES))]


def _is_sound(folder: Path) -> bool:
    """Return whether an entry exists, and its files are as its manifest says."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_text())
        return all(_checksum(folder / name) == check for name, check in manifest.items())
    except (OSError, ValueError):
        return False
