"""Readers of map files, one module to a format. Each returns a `CityMap`."""

from pathlib import Path

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_file
from aedes_fem.inputs.maps.attributes import read_gis
from aedes_fem.inputs.maps.city import CityMap, MapOptions
from aedes_fem.inputs.maps.osm import read_osm
from aedes_fem.inputs.vector import LAYER_ENDINGS

_READERS = {
    (".osm", ".osm.gz", ".osm.bz2", ".pbf", ".xml"): read_osm,
    LAYER_ENDINGS: read_gis,
}


def read_map(path: Path, domain: MapOptions) -> CityMap:
    """Read a map in the format that its name shows, with the options in `domain`."""
    require_file(path)
    for endings, reader in _READERS.items():
        if path.name.lower().endswith(endings):
            return reader(path, domain)
    known = ", ".join(ending for endings in _READERS for ending in endings)
    raise InputError(f"{path}: a map ends in one of {known}. For a mesh, use domain.mesh.")
