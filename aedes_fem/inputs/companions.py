"""The files that a reader opens besides the one that it is given."""

import glob
from pathlib import Path
from xml.etree import ElementTree

from aedes_fem.base.files import require_file

_RASTER = (
    ".tfw", ".tifw", ".tiffw", ".wld", ".tab", ".aux", "{}.aux", "{}.aux.xml", "{}.msk",
)  # fmt: skip
# What follows the stem in a companion's name, by the main file's ending, for which {} stands.
_ENDINGS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".gpkg": ("{}-wal",),  # edits that SQLite has not yet moved into the file
    ".tif": _RASTER,
    ".tiff": _RASTER,
}


def with_companions(path: Path) -> list[Path]:
    """Return a file, followed by the files that hold the rest of its content."""
    require_file(path)
    suffix = path.suffix.lower()
    candidates = _heavy_data(path) if suffix in (".xdmf", ".xmf") else _sidecars(path)
    companions = [file for file in candidates if file.is_file()]
    if suffix == ".gpkg":
        # A program that only looks at a GeoPackage leaves an empty log beside it.
        companions = [file for file in companions if file.stat().st_size]
    for file in companions:
        if file.stat().st_size:
            require_file(file)
    return [path, *companions]


def _sidecars(path: Path) -> list[Path]:
    """Return the files beside `path` that have its stem, and an ending that its format uses."""
    suffix = path.suffix.lower()
    if suffix not in _ENDINGS:
        return []
    endings = [ending.format(suffix) for ending in _ENDINGS[suffix]]
    same_stem = path.parent.glob(f"{glob.escape(path.stem)}.*")
    return sorted(file for file in same_stem if file.name[len(path.stem) :].lower() in endings)


def _heavy_data(path: Path) -> list[Path]:
    """Return the HDF5 and binary files in which an XDMF file keeps its arrays."""
    try:
        items = ElementTree.parse(path).iter("DataItem")
    except (ElementTree.ParseError, ValueError, LookupError):  # its reader says what is wrong
        return []
    names = []
    for item in items:
        location = (item.text or "").strip()
        if not location:
            continue
        if item.get("Format") == "HDF":
            names.append(location.rpartition(":")[0])  # it is written as file:dataset
        elif item.get("Format") == "Binary":
            names.append(location)
    return [path.parent / name for name in dict.fromkeys(names)]
