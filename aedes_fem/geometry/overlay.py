"""Exact overlaps of cells with polygons."""

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.geometry.mesh import measures


def overlaps(corners: Floats, pieces: np.ndarray) -> tuple[Integers, Integers, Floats, Floats]:
    """Return the cell, the piece, the size and the centroid of each of their overlaps."""
    dimension = corners.shape[2]
    if dimension == 2:
        shapes = shapely.polygons(corners)
    else:
        shapes = shapely.linestrings(np.concatenate([corners, 0 * corners], axis=2))
    piece, cell = shapely.STRtree(shapes).query(pieces, "intersects")
    size, centre = measures(corners[cell]), corners[cell].mean(axis=1)
    cut = np.flatnonzero(~shapely.covers(pieces[piece], shapes[cell]))
    parts = shapely.intersection(pieces[piece[cut]], shapes[cell[cut]])
    size[cut] = shapely.area(parts) if dimension == 2 else shapely.length(parts)
    real = size[cut] > 0
    centre[cut[real]] = shapely.get_coordinates(shapely.centroid(parts[real]))[:, :dimension]
    return cell, piece, size, centre
