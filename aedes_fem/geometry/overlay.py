"""Exact overlaps of cells with polygons."""

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.geometry.mesh import measures


def overlaps(corners: Floats, pieces: np.ndarray) -> tuple[Integers, Integers, Floats, Floats]:
    """Return the cell, the piece, the size and the centroid of each overlap of the two.

    Cells are given by their `corners`, and the `pieces` are polygons. The size is an area, or on
    an interval a length.
    """
    dimension = corners.shape[2]
    if dimension == 2:
        shapes = shapely.polygons(corners)
    else:
        shapes = shapely.linestrings(np.concatenate([corners, 0 * corners], axis=2))
    piece, cell = shapely.STRtree(shapes).query(pieces, "intersects")

    # Only the cells that a piece's outline cuts need the costly intersection.
    sizes = measures(corners[cell])
    centroids = corners[cell].mean(axis=1)
    cut = np.flatnonzero(~shapely.covers(pieces[piece], shapes[cell]))
    parts = shapely.intersection(pieces[piece[cut]], shapes[cell[cut]])
    sizes[cut] = shapely.area(parts) if dimension == 2 else shapely.length(parts)
    has_size = sizes[cut] > 0
    part_centroids = shapely.get_coordinates(shapely.centroid(parts[has_size]))
    centroids[cut[has_size]] = part_centroids[:, :dimension]
    return cell, piece, sizes, centroids
