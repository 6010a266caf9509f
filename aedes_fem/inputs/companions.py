"""The files that a reader opens besides the one that it is given."""

import glob
from pathlib import Path
from xml.etree import ElementTree

from aedes_fem.base.files import require_file

_RASTER = (
    ".tfw", ".tifw", ".tiffw", ".wld", ".tab", ".aux", "{}.aux", "{}.aux.xml", "{}.msk",
)  # fmt: skip
# What follows the stem in their names. {} stands for the file's own ending.
_ENDINGS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".gpkg": ("{}-wal",),  # edits that SQLite has not yet moved into the file
    ".tif": _RASTER,
    ".tiff": _RASTER,
}


def with_companions(path: Path) -> list[Path]:
    """Return a file, and those that hold the rest of its content."""
    require_file(path)
    own = path.suffix.lower()
    if own in (".xdmf", ".xmf"):
        others = _heavy_data(path)
    else:
        endings = [ending.format(own) for ending in _ENDINGS.get(own, ())]
        beside = path.parent.glob(f"{glob.escape(path.stem)}.*") if endings else ()
        others = sorted(file for file in beside if file.name[len(path.stem) :].lower() in endings)
    # A program that only looks at a GeoPackage leaves an empty log beside it.
    others = [file for file in others if file.is_file() and (own != ".gpkg" or file.stat().st_size)]
    for file in others:
        if file.stat().st_size:
            require_file(file)
    return [path, *others]


def _heavy_data(path: Path) -> list[Path]:
    try:
        items = ElementTree.parse(path).iter("DataItem")
    except (ElementTree.ParseError, ValueError, LookupError):  # its reader says what is wrong
        return []
    names = [
        text.rpartition(":")[0] if item.get("Format") == "HDF" else text
        for item in items
        if item.get("Format") in ("HDF", "Binary") and (text := (item.text or "").strip())
    ]
    return [path.parent / name for name in dict.fromkeys(names)]
