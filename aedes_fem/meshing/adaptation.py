"""Meshes in the cache that are refined from another, everywhere or where that is needed."""

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.cache import digest
from aedes_fem.geometry import refinement
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.meshing.mesh_cache import cached_mesh, opened_with_warnings

_MOST_HALVINGS_OF_AN_EDGE = 3  # at once, since a coarse solution says little of much finer ones


def with_edges_halved(stored: StoredMesh) -> StoredMesh:
    """Return a mesh with every edge halved."""

    def make() -> Mesh:
        return refinement.with_delaunay_edges(opened_with_warnings(stored).refined()).tidied()

    return cached_mesh(digest("halved", stored.path.parent.name), make)


def with_cells_bisected(stored: StoredMesh, halvings: Integers) -> StoredMesh:
    """Return a mesh in which the area of each cell has been halved at least so many times."""

    def make() -> Mesh:
        bisected = refinement.bisected(opened_with_warnings(stored), halvings)
        return refinement.with_delaunay_edges(bisected).tidied()

    pattern = halvings.astype(np.uint8).tobytes().hex()
    return cached_mesh(digest("bisected", stored.path.parent.name, pattern), make)


def halvings_for(errors: Floats, reduction: float, dimension: int) -> Integers:
    """Return how often to halve each cell, to divide the sum of their `errors` by a `reduction`.

    A cell's error goes with the square of its size. The fewest cells then reach a given sum when
    each has the same error, so cells are halved until their parts are all below one level.
    """
    gain = 2 ** (2 / dimension)  # of one halving, on the summed error of a cell's parts
    most = _MOST_HALVINGS_OF_AN_EDGE * dimension
    times = np.arange(most)[:, None]
    # Take all halvings in order of the error that they remove for each cell that they add.
    removed = errors * (1 - 1 / gain) / gain**times
    worth = (removed / 2.0**times).ravel()
    order = np.argsort(-worth, kind="stable")
    enough = np.searchsorted(np.cumsum(removed.ravel()[order]), errors.sum() * (1 - 1 / reduction))
    level = worth[order[min(int(enough), len(order) - 1)]]
    # Cells that are alike but for rounding get the same, whatever the ranks that summed them.
    is_taken = worth.reshape(most, -1) >= level * (1 - 1e-3)
    return np.count_nonzero(is_taken, axis=0)
