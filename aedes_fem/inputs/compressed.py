"""Files that may be compressed. Their first bytes decide, and not their names."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from aedes_fem.base import limits
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import first_bytes

_CHUNK_BYTES = 1 << 24


def _only_member(path: Path) -> IO[bytes]:
    """Open the one file in a zip archive, not counting the extras that macOS adds."""
    with zipfile.ZipFile(path) as archive:
        names = [
            member.filename
            for member in archive.infolist()
            if not member.is_dir() and not member.filename.startswith("__MACOSX/")
        ]
        if len(names) != 1:
            raise InputError(
                f"{path}: this archive holds {len(names)} files. Unpack it, and name the one to "
                "read. Save a spreadsheet as .xlsx or CSV."
            )
        return archive.open(names[0])


_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"PK\3\4": _only_member,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


@contextmanager
def unpacked(path: Path, remedy: str = "Unpack it first.") -> Iterator[IO[bytes]]:
    """Yield the bytes of a plain file, or of one in gzip, bzip2, xz or zip, as an open file.

    `remedy` ends the error for a file that is too large when it is unpacked.
    """
    start = first_bytes(path, 8)
    opener = next((_OPENERS[mark] for mark in _OPENERS if start.startswith(mark)), None)
    if opener is None:
        with path.open("rb") as file:
            yield file
        return
    try:
        with opener(path) as file:
            while file.read(_CHUNK_BYTES):  # far quicker than parsing up to the limit
                limits.refuse_above(
                    limits.UNPACKED_BYTES, file.tell(), f"{path}: bytes, unpacked", remedy
                )
    except _DAMAGE as error:
        raise InputError(f"{path}: cannot be unpacked ({error}). Download it again.") from None
    with opener(path) as file:
        yield file
