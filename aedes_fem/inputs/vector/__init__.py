"""The one reader of vector layers, for maps, places, probes and exports. It uses no MPI."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import shapely

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_file
from aedes_fem.inputs.text import read_json, read_text, read_xml_text
from aedes_fem.inputs.vector.archives import unpack
from aedes_fem.inputs.vector.geojson import geojson_layer
from aedes_fem.inputs.vector.gis import gis_layer, gis_layer_names
from aedes_fem.inputs.vector.kml import one_ring_to_a_boundary
from aedes_fem.inputs.vector.layer import Layer, joined

type LayerReaders = dict[str, Callable[[], Layer]]  # by the layer's name

_JSON = (".geojson", ".json", ".topojson")
_XML = (".kml", ".gpx")
_FILES = (*_JSON, ".shp", ".gpkg", *_XML, ".fgb")
_ARCHIVES = (".zip", ".kmz")
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".gpkg-wal")
LAYER_ENDINGS = (*_FILES, *_ARCHIVES)


def read_layer(path: Path, name: str | None = None, key: str | None = "layer") -> Layer:
    """Read the only layer of a file, or the one of this `name`, which the user sets by `key`."""
    with open_layers(path) as readers:
        return read_chosen_layer(path, readers, name, key)


def read_lines(path: Path, name: str | None, key: str) -> Layer:
    """Read the features that are not points. A GPX file gives all its tracks and routes."""
    with open_layers(path) as readers:
        if name is None and path.suffix.lower() == ".gpx":
            layer = joined([readers[kind]() for kind in ("tracks", "routes")])
        else:
            layer = read_chosen_layer(path, readers, name, key)
    return layer.only(shapely.get_dimensions(layer.shapes) > 0, "points")


def read_chosen_layer(
    path: Path, readers: LayerReaders, name: str | None, key: str | None
) -> Layer:
    """Read one of the layers of an opened file. The folders of a KML file count as one layer.

    `name` is the layer that the user chose with the setting `key`, if there is such a setting.
    """
    if not readers:
        raise InputError(f"{path}: it holds no layer with shapes")
    listed = ", ".join(f"'{layer}'" for layer in readers)

    if name is not None:
        if name in readers:
            return readers[name]()
        in_other_case = [layer for layer in readers if layer.casefold() == name.casefold()]
        if len(in_other_case) != 1:
            raise InputError(f"{path}: unknown layer '{name}'. Set {key} to one of {listed}.")
        return readers[in_other_case[0]]()

    if path.suffix.lower() in (".kml", ".kmz"):
        return joined([read() for read in readers.values()])
    if path.suffix.lower() == ".gpx":
        for kind in ("waypoints", "route_points", "tracks"):
            layer = readers[kind]()
            if len(layer.shapes):
                return layer
        return readers["routes"]()
    if len(readers) > 1:
        remedy = f"set {key} to" if key else "save in a file of its own"
        raise InputError(f"{path}: {remedy} one of its layers, {listed}")
    (read_only_layer,) = readers.values()
    return read_only_layer()


@contextmanager
def open_layers(path: Path) -> Iterator[LayerReaders]:
    """Yield the name of each layer in a file, with a function that reads it."""
    require_file(path)
    if path.suffix.lower() not in LAYER_ENDINGS:
        raise InputError(f"{path}: a GIS layer ends in one of {', '.join(LAYER_ENDINGS)}")
    with tempfile.TemporaryDirectory(prefix="aedes-fem-") as scratch:
        readers: LayerReaders = {}
        files = _files(path, Path(scratch) / "unpacked")
        for number, (shown_path, file) in enumerate(files):
            copy = Path(scratch) / f"{number}{file.suffix}"
            for name, read in _layers(shown_path, file, copy):
                unique = name if name not in readers else f"{name} ({len(readers) + 1})"
                readers[unique] = partial(read, unique)
        yield readers


def _files(path: Path, folder: Path) -> list[tuple[Path, Path]]:
    """Return each file of layers, as messages name it and as it lies on the disk."""
    if path.suffix.lower() not in _ARCHIVES:
        return [(path, path)]
    unpacked = unpack(path, folder, (*_FILES, *_SIDECARS))
    files = [file for file in unpacked if file.suffix in _FILES]
    geodatabases = {file.parent for file in unpacked if file.parent.suffix.lower() == ".gdb"}
    files += sorted(geodatabases)
    if any(file.suffix != ".json" for file in files):  # beside another layer, JSON is metadata
        files = [file for file in files if file.suffix != ".json"]
    return [(path / file.relative_to(folder), file) for file in files]


def _layers(path: Path, file: Path, copy: Path) -> list[tuple[str, Callable[[str], Layer]]]:
    """Return the name of each layer in `file`, with a function that reads it under any name.

    Messages call the file `path`. Text that GDAL must read is first mended, and saved as `copy`.
    """
    if file.suffix.lower() in _JSON:
        content = read_json(file)
        match content:
            case {"type": "Topology"} | {"spatialReference": _, "features": _}:  # TopoJSON, Esri
                copy.write_text(read_text(file), encoding="utf-8")
                file = copy
            case _:
                return [(file.stem, partial(geojson_layer, path, content=content))]
    elif file.suffix.lower() in _XML:
        copy.write_text(one_ring_to_a_boundary(path, read_xml_text(file)), encoding="utf-8")
        file = copy
    names = gis_layer_names(path, file)
    return [(name, partial(gis_layer, path, file=file, index=name)) for name in names]
