"""Zip archives, unpacked within the limits into a folder that is removed afterwards."""

import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from aedes_fem.base import limits
from aedes_fem.base.errors import InputError

_REMEDY = "Unpack it yourself, and name the file that you need."


def unpack(path: Path, folder: Path, endings: tuple[str, ...]) -> list[Path]:
    """Unpack the files with these endings from any depth of an archive, and return them."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            limits.refuse_above(limits.ARCHIVE_FILES, len(members), f"{path}: files", _REMEDY)

            wanted = {}
            for member in members:
                place = _place(member.filename, endings)
                if place is not None:
                    wanted[place] = member
            size = sum(member.file_size for member in wanted.values())
            limits.refuse_above(limits.ARCHIVE_BYTES, size, f"{path}: bytes unpacked", _REMEDY)
            if not wanted:
                names = ", ".join(member.filename for member in members[:8]) or "nothing"
                raise InputError(f"{path}: it holds no GIS layer, only {names}. {_REMEDY}")

            for place, member in wanted.items():
                (folder / place).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as source, (folder / place).open("wb") as target:
                    shutil.copyfileobj(source, target)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be unpacked ({error}). {_REMEDY}") from None
    return sorted(folder / place for place in wanted)


def _place(name: str, endings: tuple[str, ...]) -> Path | None:
    """Return the path to which a member is unpacked, which never leads out of the folder.

    Return None for a member that is not wanted, such as the extras that macOS adds.
    """
    parts = [part for part in PurePosixPath(name.replace("\\", "/")).parts if part.strip("./")]
    if not parts or "__MACOSX" in parts or parts[-1].startswith("."):
        return None
    place = Path(*parts)
    if place.suffix.lower() in endings:
        return place.with_suffix(place.suffix.lower())
    return place if place.parent.suffix.lower() == ".gdb" else None
