"""Large maps are meshed in pieces. The limits are lowered here, so that a small map is too."""

import os
import sys

import numpy as np
import pytest
import shapely
from shapely.affinity import rotate
from support import command, write_map

from aedes_fem import InputError
from aedes_fem.geometry import gmsh_process
from aedes_fem.geometry.mesh import measures, outline
from aedes_fem.meshing.triangles import pieces, seams, triangulation
from aedes_fem.meshing.zones.zoning import zone_map
from aedes_fem.scenario.domain import Domain

RELEASE = shapely.box(60, 60, 80, 80)


@pytest.fixture
def in_pieces(monkeypatch):
    monkeypatch.setattr(triangulation, "_MOST_AT_ONCE", 0)
    monkeypatch.setattr(pieces, "_LARGEST_WHOLE", 100)
    monkeypatch.setattr(pieces, "_TASK", 300)
    monkeypatch.setattr(seams, "_TILE", 12)


def town(folder):
    """Blocks at angles that graze the seams, two that touch at a corner, and a coarse pond."""
    blocks = [rotate(shapely.box(20, y, 130, y + 25), turn) for y, turn in ((25, 1), (105, -8))]
    blocks += [shapely.box(30, 150, 60, 170), shapely.box(60, 170, 90, 190)]
    shapes = {"house": shapely.union_all(blocks), "water": shapely.box(150, 0, 300, 200)}
    shapes["street"] = shapely.box(0, 0, 150, 200).difference(shapes["house"])
    path = write_map(folder / "map.geojson", [(s, {"zone": z}) for z, s in shapes.items()])
    domain = Domain(map=path, cell_size=4, zone_cell_size={"water": 20}, release_cell_size=2)
    return zone_map(path, domain), domain, [RELEASE], "the town"


def test_pieces_join_into_a_mesh_as_good_as_a_whole_one(tmp_path, request):
    whole = triangulation.triangulate(*town(tmp_path)).tidied()
    request.getfixturevalue("in_pieces")
    joined = triangulation.triangulate(*town(tmp_path)).tidied()
    assert len(joined.points) != len(whole.points)
    ends = joined.points[outline(joined.cells)]
    assert np.hypot(*(ends[:, 0] - ends[:, 1]).T).sum() == pytest.approx(1000, rel=1e-12)
    ours = joined.facts()
    theirs = whole.facts()
    assert ours["zone_areas"] == pytest.approx(theirs["zone_areas"], rel=1e-12)
    assert ours["quality"]["mean"] > theirs["quality"]["mean"] - 0.02
    assert ours["quality"]["lowest"] > 0.46  # no worse than a triangle with an angle of 120°
    # The pond's sizes are interpolated, by the seams in one way and gmsh in another.
    margins = {
        RELEASE: 0.1,
        shapely.box(0, 150, 150, 200): 0.1,
        shapely.box(150, 0, 300, 200): 0.25,
    }
    for area, margin in margins.items():
        sizes = [
            measures(corners[shapely.contains_xy(area, corners.mean(axis=1))]).mean()
            for corners in (joined.points[joined.cells], whole.points[whole.cells])
        ]
        assert sizes[0] == pytest.approx(sizes[1], rel=margin)


def test_a_face_is_cut_into_its_tiles_without_a_new_point_on_its_boundary(in_pieces):
    face = shapely.box(0, 0, 144, 96).difference(rotate(shapely.box(20, 20, 120, 47), 2))
    face = face.segmentize(4)
    parts = seams.cut_into_tiles(face, 4, None, 4)
    assert len(parts) >= 6 and shapely.area(parts).sum() == pytest.approx(face.area)
    points = shapely.points(np.unique(shapely.get_coordinates(parts), axis=0))
    on_boundary = shapely.dwithin(face.boundary, points, 2).sum()
    assert on_boundary == len(np.unique(shapely.get_coordinates(face), axis=0))


@pytest.mark.slow
def test_the_mesh_is_the_same_on_any_number_of_cores(tmp_path, monkeypatch, in_pieces):
    meshes = []
    for cores in (1, 3):
        monkeypatch.setattr(gmsh_process, "core_count", lambda cores=cores: cores)
        meshes.append(triangulation.triangulate(*town(tmp_path)))
    assert np.array_equal(meshes[0].points, meshes[1].points)
    assert np.array_equal(meshes[0].cells, meshes[1].cells)


def test_a_piece_that_gmsh_cannot_fill_is_an_error():
    bow_tie = shapely.Polygon([(0, 0), (10, 11), (10, 0), (0, 12)])
    faces = np.array([shapely.box(20, 0, 30, 10), bow_tie])
    with pytest.raises(InputError, match=r"no mesh \(gmsh: "):
        pieces.mesh_in_pieces(faces, np.full(2, 4.0), None, "no mesh")


BOUND = """
import os
from mpi4py import MPI
from aedes_fem.base.parallel import cores_lent_to_root

comm, cores = MPI.COMM_WORLD, sorted(os.sched_getaffinity(0))[:2]
os.sched_setaffinity(0, own := {cores[comm.rank]})
with cores_lent_to_root(comm):
    assert os.sched_getaffinity(0) == (own if comm.rank else set(cores))
assert os.sched_getaffinity(0) == own
"""


@pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="one core")
def test_rank_0_borrows_the_cores_of_bound_ranks_and_gives_them_back():
    command(ranks=2, program=("-c", BOUND))
