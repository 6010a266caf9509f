"""GeoJSON, which is read here so that any encoding works and a broken feature is named."""

from pathlib import Path
from typing import Any

import numpy as np
from shapely.errors import ShapelyError
from shapely.geometry import shape

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.vector.layer import Layer


def geojson_layer(path: Path, name: str, content: Any) -> Layer:
    """Return the features in the parsed content of a file."""
    match content:
        case {"features": list(features)}:
            pass
        case {"geometry": _}:
            features = [content]
        case {"coordinates": _} | {"geometries": _}:
            features = [{"geometry": content}]
        case _:
            raise InputError(f"{path}: not GeoJSON, which has a list of features")

    shapes = []
    rows = []
    for number, feature in enumerate(features, start=1):
        try:
            with np.errstate(invalid="ignore"):
                shapes.append(shape(feature["geometry"]) if feature["geometry"] else None)
            rows.append(dict(feature.get("properties") or {}))
        except (ShapelyError, ValueError, TypeError, LookupError, AttributeError) as error:
            raise InputError(f"{path}, feature {number}: its shape is broken ({error})") from None
    keys = dict.fromkeys(key for row in rows for key in row)
    return Layer.of(
        path,
        name,
        shapes,
        {key: [row.get(key) for row in rows] for key in keys},
        crs=_declared_crs(path, content.get("crs")),
        usually_degrees=True,
        credit=str(content.get("attribution") or content.get("copyright") or ""),
    )


def _declared_crs(path: Path, member: Any) -> str | None:
    """Return the coordinate system that a file's member "crs" names, in any of its old forms."""
    match member:
        case None:
            return None
        case str(name) | {"properties": {"name": str(name)}} | {"properties": {"urn": str(name)}}:
            return name
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
    raise InputError(
        f"{path}: its crs, {member!s:.80}, is not understood. Write it as "
        '{"type": "name", "properties": {"name": "EPSG:31983"}}, with the right code.'
    )
