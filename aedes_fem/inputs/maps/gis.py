"""Shapefiles, zipped or not, and GeoPackages."""

import warnings
from pathlib import Path

import shapely

from aedes_fem.base.errors import InputError, require_known
from aedes_fem.inputs.maps.attributes import city_from_rows
from aedes_fem.inputs.maps.city import CityMap, MapOptions


def read_gis(path: Path, domain: MapOptions) -> CityMap:
    """Read one layer through GDAL."""
    import pyogrio.errors
    import pyogrio.raw

    try:
        with warnings.catch_warnings(action="ignore"):
            layers = [name for name, kind in pyogrio.list_layers(path) if kind is not None]
            if domain.layer is not None:
                require_known(domain.layer, layers, "layer", str(path))
            elif len(layers) != 1:
                raise InputError(f"{path}: set domain.layer to one of its layers, {layers}")
            meta, _, shapes, columns = pyogrio.raw.read(path, layer=domain.layer or layers[0])
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as a GIS layer ({error})") from None
    crs = domain.crs or meta["crs"]
    if crs is None:
        raise InputError(
            f"{path} names no coordinate system (is its .prj file missing?). "
            'Set domain.crs, such as "EPSG:31983", or "local" for plain metres.'
        )
    table = dict(zip(meta["fields"], (column.tolist() for column in columns), strict=True))
    rows = [
        (geometry, {name: values[row] for name, values in table.items()})
        for row, geometry in enumerate(shapely.from_wkb(shapes, on_invalid="fix"))
    ]
    return city_from_rows(path, rows, crs, domain)
