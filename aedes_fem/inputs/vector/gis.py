"""The formats that GDAL reads: Shapefile, GeoPackage, KML, GPX and others."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import warn
from aedes_fem.inputs.vector.layer import Layer

_UNDEFINED = ("Undefined geographic SRS", "Undefined Cartesian SRS", "Undefined SRS")


def gis_layer_names(path: Path, file: Path) -> list[str]:
    """Return the layers with shapes in `file`, which messages call `path`."""
    import pyogrio

    with _reading(path):
        return [name for name, kind in pyogrio.list_layers(file) if kind is not None]


def gis_layer(path: Path, name: str, file: Path, index: str | int) -> Layer:
    """Read one layer of `file`."""
    import pyogrio.raw

    with _reading(path):
        meta, _, shapes, arrays = pyogrio.raw.read(file, layer=index, datetime_as_string=True)
        shapes = shapely.from_wkb(shapes, on_invalid="fix")
    columns = dict(zip(meta["fields"], map(_values, arrays), strict=True))
    if file.suffix.lower() == ".shp":
        beside = {
            other.suffix.lower() for other in file.parent.iterdir() if other.stem == file.stem
        }
        if ".dbf" not in beside:
            warn(f"{path}: {file.stem}.dbf is missing, so the shapes have no columns")
        if ".cpg" not in beside:
            columns = {_unmangled(k): list(map(_unmangled, v)) for k, v in columns.items()}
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


def _unmangled(value: Any) -> Any:
    """Decode again the UTF-8 that GDAL took for Latin-1, which is hardly ever valid UTF-8."""
    with suppress(UnicodeError):
        return value.encode("latin-1").decode() if isinstance(value, str) else value
    return value
