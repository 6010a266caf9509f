from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import Delaunay

from aedes_fem.geometry.linear_field import LinearFields
from aedes_fem.geometry.mesh import Mesh


def square(points_inside, seed):
    """Return a mesh of the unit square, with slivers along its edges."""
    inside = np.random.default_rng(seed).uniform(size=(points_inside, 2))
    points = np.vstack([[[0, 0], [1, 0], [0, 1], [1, 1]], inside])
    cells = Delaunay(points).simplices
    return Mesh(points, cells, np.zeros(len(cells), dtype=int))


def interval(nodes):
    cells = np.arange(len(nodes) - 1)[:, None] + [0, 1]
    return Mesh(np.array(nodes, dtype=float)[:, None], cells, np.zeros(len(cells), dtype=int))


def interpolant(mesh, function):
    return LinearFields(mesh, mesh.cells, function(*mesh.points.T)[:, None])


def test_the_norms_of_a_plane_are_exact_on_meshes_that_do_not_nest():
    steep = interpolant(square(300, seed=1), lambda x, y: 4 * x + 4 * y)
    gentle = interpolant(square(100, seed=2), lambda x, y: x)
    assert np.ravel(gentle.norms()) == pytest.approx([3**-0.5, 1])
    assert np.ravel(steep.distance_to(gentle)) == pytest.approx([(3 + 6 + 16 / 3) ** 0.5, 5])


@pytest.mark.parametrize(
    "mesh", [square(200, seed=3), interval([*np.linspace(0, 0.01, 30), 1])], ids=["2D", "1D"]
)
def test_every_point_is_read_in_its_own_cell_beside_much_smaller_ones(mesh):
    """The field is another constant in each cell, and the finer mesh has the same field."""
    numbers = np.arange(len(mesh.cells))
    fine = replace(mesh, cell_zones=numbers).refined().refined()

    def constants(on, cell_numbers):
        nodes = np.broadcast_to(cell_numbers[:, None], on.cells.shape)
        return LinearFields(on, nodes, numbers[:, None].astype(float))

    distance = constants(fine, fine.cell_zones).distance_to(constants(mesh, numbers))
    assert np.ravel(distance) == pytest.approx([0, 0], abs=1e-8)


def test_the_distance_between_two_interpolants_of_a_parabola_is_a_hat():
    coarse = interpolant(interval([0, 1]), np.square)
    fine = interpolant(interval([0, 0.5, 1]), np.square)
    assert np.ravel(fine.distance_to(coarse)) == pytest.approx([48**-0.5, 0.5])
