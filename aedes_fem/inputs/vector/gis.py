"""The formats that GDAL reads: Shapefile, GeoPackage, KML, GPX and others."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import warn
from aedes_fem.inputs.text import decoded
from aedes_fem.inputs.vector.layer import Layer

# What a GeoPackage names in place of a coordinate system.
_UNDEFINED = ("Undefined geographic SRS", "Undefined Cartesian SRS", "Undefined SRS")
# Programs write these marks of a code page into a .dbf file whatever its text is.
_DEFAULT_CODE_PAGES = (b"\x00", b"\x03", b"\x57")


def gis_layer_names(path: Path, file: Path) -> list[str]:
    """Return the layers with shapes in `file`, which messages call `path`."""
    import pyogrio

    with _reading(path):
        return [name for name, kind in pyogrio.list_layers(file) if kind is not None]


def gis_layer(path: Path, name: str, file: Path, index: str | int) -> Layer:
    """Read the layer `index` of `file`. Messages call the file `path`, and the layer `name`."""
    import pyogrio.raw

    encoding = _shapefile_encoding(path, file) if file.suffix.lower() == ".shp" else None
    with _reading(path):
        meta, _, shapes, arrays = pyogrio.raw.read(
            file, layer=index, encoding=encoding, datetime_as_string=True
        )
        shapes = shapely.from_wkb(shapes, on_invalid="fix")
    columns = dict(zip(meta["fields"], map(_values, arrays), strict=True))
    crs = meta["crs"]
    if crs is not None and any(words in crs for words in _UNDEFINED):
        crs = None
    return Layer.of(path, name, shapes, columns, crs=crs)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Silence GDAL's warnings in the block, and turn its errors into an `InputError`."""
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (DataSourceError, DataLayerError, UnicodeError, shapely.errors.ShapelyError) as error:
        reason = str(error).split("; It might help")[0]
        raise InputError(f"{path}: cannot be read as a GIS layer ({reason})") from None


def _values(array: np.ndarray) -> list[Any]:
    """Return the cells of a column as Python's own types, with None for a null."""
    cells = []
    for value in array.tolist():
        if isinstance(value, np.ndarray):
            value = value.tolist()
        is_null = value != value  # GDAL's nulls come as NaN
        cells.append(None if is_null else value)
    return cells


def _shapefile_encoding(path: Path, file: Path) -> str | None:
    """Return the encoding of a Shapefile's table, or None if GDAL can tell it."""
    beside = {part.suffix.lower(): part for part in file.parent.iterdir() if part.stem == file.stem}
    if ".dbf" not in beside:
        warn(f"{path}: {file.stem}.dbf is missing, so the shapes have no columns")
        return None
    table = beside[".dbf"].read_bytes()
    code_page = table[29:30]
    if ".cpg" in beside or code_page not in _DEFAULT_CODE_PAGES:
        return None
    # After 32 bytes, the header has 32 for each column, of which the first 11 are its name.
    header_size = int.from_bytes(table[8:10], "little")
    names = [table[start : start + 11] for start in range(32, header_size - 1, 32)]
    text = b" ".join([*names, table[header_size:]]).replace(b"\0", b" ")
    return "CP1252" if decoded(text, path).encoding == "cp1252" else "UTF-8"
