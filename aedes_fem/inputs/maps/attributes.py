"""From the layers of a GIS file, whatever its format, to a `CityMap`."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import WGS84, converted, in_degrees, unwrapped
from aedes_fem.inputs.maps import tags as meaning
from aedes_fem.inputs.maps.city import BUILDING, CityMap, Feature, MapOptions
from aedes_fem.inputs.maps.tagged import tagged_features
from aedes_fem.inputs.tables.columns import plain_name
from aedes_fem.inputs.vector import chosen, opened
from aedes_fem.inputs.vector.layer import Layer, as_text, simple_parts
from aedes_fem.inputs.zone_names import MERGED, spellings

# Words in a layer's name, and columns, that show its polygons to be buildings.
_BUILDING_WORDS = re.compile(r"building|footprint|edific|construc|batiment|bangunan")
_BUILDING_COLUMNS = ("building", "building levels", "num floors", "area in meters", "confidence")


def read_gis(path: Path, domain: MapOptions) -> CityMap:
    """Read a map from one layer, or from all the layers of an OpenStreetMap export."""
    with opened(path) as readers:
        if domain.layer is None and len(readers) > 1 and not _wants_polygons(domain):
            layers = (read() for read in readers.values())
            if (city := _tagged_map(layers, domain)) is not None:
                return city
        layer = chosen(path, readers, domain.layer, "domain.layer")
    has_lines = (shapely.get_dimensions(layer.shapes) == 1).any()
    polygons = domain.zone_column or (domain.columns and not has_lines)
    if polygons or (city := _tagged_map([layer], domain)) is None:
        return _polygon_map(layer, domain)
    if not city.street_map and not domain.columns:
        return city
    if _wants_polygons(domain) and not (has_lines and city.street_map):
        return _polygon_map(layer, domain)
    for key in domain.given("columns", "gaps"):
        raise InputError(f"domain.{key} does not apply to {path}, which is a map of streets")
    return city


def gaps_under(column: str) -> str:
    """Return the words of the note that counts and names the polygons without a number."""
    return f"gaps under '{column}'"


def speaks_of_buildings(name: str) -> bool:
    """Return whether the name of a file or a layer suggests footprints."""
    return bool(_BUILDING_WORDS.search(plain_name(name)))


def _wants_polygons(domain: MapOptions) -> bool:
    return bool(domain.given("zone_column", "columns", "gaps"))


def _crs(layer: Layer, domain: MapOptions) -> str:
    crs = domain.crs or layer.crs or (WGS84 if layer.usually_degrees else None)
    if crs is None:
        raise InputError(
            f"{layer.path} names no coordinate system (is its .prj file missing?). "
            'Set domain.crs, such as "EPSG:31983", or "local" for plain metres.'
        )
    return crs


def _tagged_map(layers: Iterable[Layer], domain: MapOptions) -> CityMap | None:
    """Return the map in layers that all come from OpenStreetMap, or else None."""
    features: list[Feature] = []
    repairs: Counter[str] = Counter()
    crs, credit, has_lines = None, "", False
    for layer in layers:
        repairs += layer.dropped
        dimensions = shapely.get_dimensions(layer.shapes)
        if not dimensions.any():
            repairs[meaning.POINTS] += len(dimensions)
            continue
        if layer.header().get("zone") is not None:
            return None
        if (found := tagged_features(layer, repairs)) is None:
            return None
        own = _crs(layer, domain)
        crs, credit = crs or own, credit or layer.credit
        has_lines |= (dimensions == 1).all()
        if own != crs:
            change = partial(converted, source=own, target=crs)
            found = [replace(f, geometry=shapely.transform(f.geometry, change)) for f in found]
        features += found
    zoned = [feature for feature in features if feature.zone is not None]
    if crs is None or not (zoned or has_lines):  # districts, which have tags but no zone
        return None
    credit, plain = credit or meaning.CREDIT, len(features) - len(zoned)
    if plain and zoned and _are_the_land(features):
        repairs["polygons whose tags make no zone, taken for house"] += plain
        return CityMap(_in_one_piece(features, crs), crs, False, None, credit, repairs)
    repairs["polygons whose tags make no zone, left out"] += plain
    return CityMap(_in_one_piece(zoned, crs), crs, True, None, credit, repairs)


def _are_the_land(features: list[Feature]) -> bool:
    """Return whether these are districts or uses of land: polygons, and not mostly buildings."""
    polygons = all(shapely.get_dimensions(feature.geometry) == 2 for feature in features)
    return polygons and 2 * sum(feature.zone == BUILDING for feature in features) <= len(features)


def _polygon_map(layer: Layer, domain: MapOptions) -> CityMap:
    """Read zoned polygons and lines, or plain polygons."""
    crs, repairs = _crs(layer, domain), layer.dropped.copy()
    columns = layer.header()
    zone = columns.get("zone")
    if domain.zone_column:
        zone = columns.named(domain.zone_column, "domain.zone_column")
    parts = [(row, part) for row, shape in enumerate(layer.shapes) for part in simple_parts(shape)]
    lines = [row for row, part in parts if shapely.get_dimensions(part) == 1]
    widths = {}
    if zone is not None and lines and (width := columns.get("width")) is not None:
        widths = dict(zip(lines, layer.numbers_in(width, lines), strict=True))
    kept = []
    for row, part in parts:
        if (dimension := shapely.get_dimensions(part)) == 2:
            kept.append((row, part, 0.0))
        elif dimension == 1 and widths.get(row, 0) > 0:
            kept.append((row, part, widths[row]))
        else:
            repairs["points, and lines without a zone and a width, left out"] += 1
    rows = list(dict.fromkeys(row for row, _, _ in kept))
    zones = {} if zone is None else _zones(layer, zone, rows, repairs)
    table = []
    for name in domain.columns or ():
        numbers = layer.numbers_in(columns.named(name, "domain.columns"), rows)
        if empty := [rows[index] for index in np.flatnonzero(np.isnan(numbers))]:
            repairs[f"{gaps_under(name)} ({layer.named(empty)})"] += len(empty)
        repairs[f"negative values under '{name}', which may be codes"] += int((numbers < 0).sum())
        table.append(dict(zip(rows, numbers.tolist(), strict=True)))
    features = [
        Feature(part, zones.get(row), width, tuple(values[row] for values in table))
        for row, part, width in kept
    ]
    named = speaks_of_buildings(f"{layer.name} {layer.path.name}")
    return CityMap(
        _in_one_piece(features, crs),
        crs,
        credit=layer.credit,
        repairs=repairs,
        mentions_buildings=named or any(name in columns.plain for name in _BUILDING_COLUMNS),
    )


def _zones(layer: Layer, column: int, rows: list[int], repairs: Counter[str]) -> dict[int, str]:
    title, cells = layer.column(column)
    names = {}
    for row in rows:
        text = unicodedata.normalize("NFC", as_text(cells[row]))
        names[row] = "".join(letter for letter in " ".join(text.split()) if letter.isprintable())
        if not names[row]:
            raise layer.error(row, f"its '{title}' is empty. Every polygon needs a zone.")
    spelled = spellings(names.values())
    repairs[MERGED] += len(spelled) - len(set(spelled.values()))
    return {row: spelled[name] for row, name in names.items()}


def _in_one_piece(features: list[Feature], crs: str) -> list[Feature]:
    if not features or not in_degrees(crs):
        return features
    shapes = shapely.transform([feature.geometry for feature in features], unwrapped)
    return [replace(f, geometry=shape) for f, shape in zip(features, shapes, strict=True)]
