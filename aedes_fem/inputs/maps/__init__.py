"""Readers of map files. Each returns a `CityMap`."""

from pathlib import Path

import shapely

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_file
from aedes_fem.inputs.maps.attributes import read_gis
from aedes_fem.inputs.maps.city import CityMap, MapOptions
from aedes_fem.inputs.maps.osm import read_osm
from aedes_fem.inputs.maps.osm_text import is_osm_json
from aedes_fem.inputs.vector import LAYER_ENDINGS, read_layer
from aedes_fem.inputs.vector.layer import Layer

_OSM_ENDINGS = (".osm", ".osm.gz", ".osm.bz2", ".pbf", ".xml")


def read_map(path: Path, domain: MapOptions) -> CityMap:
    """Read a map in the format that its name shows, with the options in `domain`."""
    if not _is_osm(path):
        return read_gis(path, domain)
    needless_keys = domain.given("columns", "zone_column", "layer", "gaps")
    if needless_keys:
        raise InputError(f"domain.{needless_keys[0]} does not apply to an OpenStreetMap file")
    return read_osm(path)


def read_outline(path: Path) -> Layer:
    """Read the polygons that bound a domain."""
    if _is_osm(path):
        city = read_osm(path)
        shapes = [feature.geometry for feature in city.features]
        layer = Layer.of(path, path.stem, shapes, columns={}, crs=city.crs)
    else:
        layer = read_layer(path, key=None)
    return layer.only(shapely.get_dimensions(layer.shapes) == 2, "points and lines")


def _is_osm(path: Path) -> bool:
    """Return whether a map is in one of OpenStreetMap's own formats. Refuse an unknown ending."""
    require_file(path)
    name = path.name.lower()
    endings = (*_OSM_ENDINGS, *LAYER_ENDINGS)
    if not name.endswith(endings):
        raise InputError(
            f"{path}: a map ends in one of {', '.join(endings)}. For a mesh, use domain.mesh."
        )
    return name.endswith(_OSM_ENDINGS) or (name.endswith("json") and is_osm_json(path))
