"""A stored mesh on the ranks, and places on it."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import shapely

from aedes_fem import InputError
from aedes_fem.meshing.shapes import rectangle
from aedes_fem.solver.space.overlap import coverage, locate
from aedes_fem.solver.space.space import Space


@pytest.fixture(scope="module")
def space():
    """More cells than are measured at once."""
    return Space(rectangle(130, 110, 1).tidied(), MPI.COMM_SELF)


@pytest.mark.parametrize(
    "area",
    [
        shapely.Point(70, 60).buffer(45).difference(shapely.Point(60.2, 50.3).buffer(0.4)),
        shapely.box(-50, 20.5, 500, 500),
        shapely.box(3.1, 3.1, 3.3, 3.2),
    ],
)
def test_coverage_has_the_size_and_the_centroid_of_an_area(space, area):
    share = coverage(space, area, np.array([True]))
    on_map = area & shapely.box(0, 0, 130, 110)
    assert share.integral(space) == pytest.approx(on_map.area, rel=1e-11)
    moments = [share.integral(space, axis[space.site_vertex]) for axis in space.points.T]
    assert np.divide(moments, on_map.area) == pytest.approx(on_map.centroid.coords[0], rel=1e-11)


@pytest.mark.parametrize("area", [shapely.Polygon(), shapely.LineString([(1, 1), (9, 9)])])
def test_a_shape_without_an_area_covers_nothing(space, area):
    assert not len(coverage(space, area, np.array([True])).sites)


def test_every_point_on_the_mesh_is_found(space):
    points = np.random.default_rng(0).uniform(0, (130, 110), (200, 2))
    location = locate(space, np.vstack([points, [(130, 110), (130.01, 50)]]))
    assert location.on_mesh.tolist() == [True] * 201 + [False]
    assert location.sample(space, space.points[:, 1])[:200] == pytest.approx(points[:, 1])


def test_a_mesh_with_a_vertex_that_no_cell_uses_is_refused():
    mesh = rectangle(3, 2, 1).tidied()
    with pytest.raises(InputError, match="damaged"):
        Space(
            replace(mesh, points=np.vstack([[9, 9], mesh.points]), cells=mesh.cells + 1),
            MPI.COMM_SELF,
        )
