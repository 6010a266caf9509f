"""Synthetic towns. `python -m aedes_fem.meshing.towns meshes` writes the bundled maps."""

import json
import sys
from pathlib import Path

import numpy as np
import shapely
from shapely import affinity

from aedes_fem.base.files import write_text

type Town = list[tuple[str, shapely.Geometry]]  # each polygon with its zone, in metres


def grid_town(side: int = 200) -> Town:
    """Return 40 m blocks every 50 m, with streets between and around them."""
    corners = range(5, side, 50)
    blocks = [shapely.box(x, y, x + 40, y + 40) for x in corners for y in corners]
    streets = shapely.box(0, 0, side, side).difference(shapely.MultiPolygon(blocks))
    return [("street", streets), *(("house", block) for block in blocks)]


def neighbourhood(seed: int = 7) -> Town:
    """Return 1 km² of uneven blocks, with an avenue, a park, a pond and a small square."""
    random = np.random.default_rng(seed)
    window = shapely.box(0, 0, 1000, 1000)
    avenue = shapely.LineString([(-20, 330), (300, 420), (640, 610), (1020, 680)])
    park = shapely.Polygon([(610, 150), (850, 120), (900, 330), (800, 440), (590, 380)])
    turn = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    shore = 55 + 10 * np.sin(2 * turn + 1) + 6 * np.cos(3 * turn)
    pond = shapely.Polygon(
        np.column_stack([745 + shore * np.cos(turn), 270 + shore * np.sin(turn)])
    )

    reserved = shapely.union_all(
        [avenue.buffer(12, join_style="mitre"), park.buffer(9, join_style="mitre")]
    )
    quarters = shapely.get_parts(window.buffer(-4).difference(reserved))
    blocks = [block for quarter in quarters for block in _subdivide(quarter, random)]
    square = min(blocks, key=shapely.Point(260, 760).distance)

    town: Town = [("house", block) for block in blocks if block is not square]
    town += [("park", square), ("park", park.difference(pond)), ("water", pond)]
    town = [(zone, shapely.set_precision(shape, 0.01)) for zone, shape in town]
    streets = window.difference(shapely.union_all([shape for _, shape in town]))
    return [("street", streets), *town]


def _subdivide(land: shapely.Polygon, random: np.random.Generator) -> list[shapely.Polygon]:
    """Run a street across the long side of the land, until the blocks are small enough."""
    largest_block = random.uniform(4000, 11000) * (1.6 - land.centroid.y / 1200)  # less up north
    if land.area < largest_block:
        # Shrinking and swelling the block cuts off its sharp corners.
        block = land.buffer(-3, join_style="bevel").buffer(3, join_style="mitre", mitre_limit=1.5)
        parts = shapely.get_parts(block.intersection(land).simplify(1.5))
        return [part for part in parts if part.area > 300]

    corners = np.array(land.oriented_envelope.exterior.coords)
    long_side = max(corners[1] - corners[0], corners[2] - corners[1], key=np.linalg.norm)
    x, y = np.array(land.centroid.coords[0]) + random.uniform(-0.12, 0.12) * long_side
    angle = np.degrees(np.arctan2(long_side[1], long_side[0])) + random.normal(0, 3)
    half_width = 6 if land.area > 60000 else 4
    street = affinity.rotate(shapely.box(x - half_width, y - 2000, x + half_width, y + 2000), angle)
    parts = shapely.get_parts(land.difference(street))
    return [block for part in parts for block in _subdivide(part, random)]


def write_town(town: Town, path: Path) -> None:
    """Write GeoJSON in plain metres, one feature to a line."""
    features = [
        json.dumps(
            {"type": "Feature", "properties": {"zone": zone}, "geometry": shape.__geo_interface__},
            separators=(",", ":"),
        )
        for zone, shape in town
    ]
    crs = json.dumps({"type": "name", "properties": {"name": "local"}})
    lines = ",\n".join(features)
    write_text(path, f'{{"type": "FeatureCollection", "crs": {crs}, "features": [\n{lines}\n]}}\n')


if __name__ == "__main__":
    write_town(grid_town(), Path(sys.argv[1]) / "grid_town.geojson")
    write_town(neighbourhood(), Path(sys.argv[1]) / "neighbourhood.geojson")
