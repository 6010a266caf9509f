"""GeoJSON files."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import WGS84
from aedes_fem.inputs.maps.attributes import Row, city_from_rows
from aedes_fem.inputs.maps.city import CityMap, MapOptions
from aedes_fem.inputs.text import read_json


def read_geojson(path: Path, domain: MapOptions) -> CityMap:
    """Read a map, which is in longitude and latitude unless it or the scenario says otherwise."""
    content = read_json(path)
    rows = geojson_rows(path, content)
    match content:
        case {"crs": {"properties": {"name": str(crs)}}}:
            pass
        case _:
            crs = WGS84
    city = city_from_rows(path, rows, domain.crs or crs, domain)
    credit = content.get("attribution") or content.get("copyright") or city.credit
    return dataclasses.replace(city, credit=str(credit))


def geojson_rows(path: Path, content: Any) -> list[Row]:
    """Return the shape and the properties of each feature."""
    match content:
        case {"features": list(features)}:
            pass
        case {"geometry": _}:
            features = [content]
        case {"coordinates": _} | {"geometries": _}:
            features = [{"geometry": content}]
        case _:
            raise InputError(f"{path}: not GeoJSON, which has a list of features")
    rows: list[Row] = []
    for number, feature in enumerate(features, start=1):
        try:
            with np.errstate(invalid="ignore"):
                geometry = shape(feature["geometry"]) if feature["geometry"] else None
            if not np.isfinite(shapely.get_coordinates(geometry)).all():
                raise ValueError("a coordinate is not finite")
            rows.append((geometry, dict(feature.get("properties") or {})))
        except (ShapelyError, ValueError, TypeError, LookupError, AttributeError) as error:
            raise InputError(f"{path}, feature {number}: its shape is broken ({error})") from None
    return rows
