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

_UNDEFINED = ("Undefined geographic SRS", "Undefined Cartesian SRS", "Undefined SRS")
_DEFAULT_CODE_PAGES = (b"\x00", b"\x03", b"\x57")  # which programs write whatever the text is


def gis_layer_names(path: Path, file: Path) -> list[str]:
    """Return the layers with shapes in `file`, which messages call `path`."""
    import pyogrio

    with _reading(path):
        return [name for name, kind in pyogrio.list_layers(file) if kind is not None]


def gis_layer(path: Path, name: str, file: Path, index: str | int) -> Layer:
    """Read one layer of `file`."""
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
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (DataSourceError, DataLayerError, UnicodeError, shapely.errors.ShapelyError) as error:
        reason = str(error).split("; It might help")[0]
        raise InputError(f"{path}: cannot be read as a GIS layer ({reason})") from None


def _values(array: np.ndarray) -> list[Any]:
    values = (v.tolist() if isinstance(v, np.ndarray) else v for v in array.tolist())
    return [None if value != value else value for value in values]  # GDAL's nulls come as NaN


def _shapefile_encoding(path: Path, file: Path) -> str | None:
    """Return the encoding of a Shapefile's table, or None if GDAL can tell it."""
    beside = {part.suffix.lower(): part for part in file.parent.iterdir() if part.stem == file.stem}
    if ".dbf" not in beside:
        warn(f"{path}: {file.stem}.dbf is missing, so the shapes have no columns")
        return None
    table = beside[".dbf"].read_bytes()
    if ".cpg" in beside or table[29:30] not in _DEFAULT_CODE_PAGES:
        return None
    records = int.from_bytes(table[8:10], "little")
    names = [table[start : start + 11] for start in range(32, records - 1, 32)]
    text = b" ".join([*names, table[records:]]).replace(b"\0", b" ")
    return "CP1252" if decoded(text, path).encoding == "cp1252" else "UTF-8"
