"""Meshes cut open along barriers."""

import numpy as np
import pytest
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from support import GRID_TOWN, real_file, write_map

from aedes_fem.base.errors import InputError
from aedes_fem.geometry.mesh import measures, outline
from aedes_fem.meshing.barriers import cracks
from aedes_fem.meshing.build import stored_mesh
from aedes_fem.meshing.places.shapes import zone_area
from aedes_fem.scenario.barrier_section import Barrier
from aedes_fem.scenario.domain import Domain

SQUARE = Domain(rectangle=[100, 100], cell_size=10)
TOWN = Domain(map=GRID_TOWN, cell_size=10)
SLANT = [[-10, 3], [210, 135]]


def cut(domain, *barriers, permeability=1):
    tables = [Barrier(permeability=permeability, **barrier) for barrier in barriers]
    return stored_mesh(domain, {}, tables)


def part_areas(mesh):
    """Return the areas of the parts that share no vertex, the largest first."""
    links = mesh.cells.ravel(), np.roll(mesh.cells, 1, axis=1).ravel()
    part = connected_components(coo_array((np.ones(mesh.cells.size), links)), directed=False)[1]
    return sorted(np.bincount(part[mesh.cells[:, 0]], measures(mesh.points[mesh.cells])))[::-1]


def length(mesh, facets):
    return shapely.length(shapely.linestrings(mesh.points[facets])).sum()


def lowest_coupling(mesh):
    """Return the least sum, over an edge, of the cotangents of the angles opposite it."""
    sums = {}
    points = mesh.points @ [1, 1j]
    for turn in range(3):
        for a, b, c in np.roll(mesh.cells, turn, axis=1):
            product = np.conj(points[a] - points[c]) * (points[b] - points[c])
            ends = frozenset((a, b))
            sums[ends] = sums.get(ends, 0) + product.real / abs(product.imag)
    return min(sums.values())


def test_a_slanted_line_parts_a_town_and_keeps_its_zones():
    bare = cut(TOWN).open()
    mesh = cut(TOWN, {"line": SLANT}).open()
    assert part_areas(mesh) == pytest.approx([26_200, 13_800], abs=10)
    assert mesh.facts()["zone_areas"] == pytest.approx(bare.facts()["zone_areas"], rel=1e-12)
    assert zone_area(mesh, ["house"]).symmetric_difference(zone_area(bare, ["house"])).area < 1e-6
    (facets,) = mesh.barriers.values()
    np.testing.assert_array_equal(mesh.points[facets[:, 0]], mesh.points[facets[:, 1]])
    assert length(mesh, facets[:, 0]) == pytest.approx(np.hypot(200, 120), rel=1e-3)
    edge = outline(mesh.cells)
    assert length(mesh, edge[~mesh.is_cut(edge)]) == pytest.approx(800)


def test_crossings_junctions_and_free_ends_get_their_number_of_copies():
    lines = [[-5, 33], [105, 33]], [[47, -5], [47, 105]], [[47.2, 72], [83, 76]]
    stored = cut(SQUARE, *({"line": line} for line in lines))
    mesh = stored.open()
    for point, copies in {(47, 33): 4, (47, 72): 3, (83, 76): 1, (0, 33): 2}.items():
        assert (np.hypot(*(mesh.points - point).T) < 1e-6).sum() == copies
    assert part_areas(mesh) == pytest.approx([53 * 67, 47 * 67, 53 * 33, 47 * 33])
    assert [length(mesh, side) for side in mesh.boundaries.values()] == pytest.approx([100] * 4)
    assert lowest_coupling(mesh) > -1e-8
    assert stored.facts()["quality"]["lowest"] > 0.2
    assert mesh.notes[2].endswith("mosquitoes can fly around its ends at [83, 76]")


def test_a_line_shorter_than_a_cell_still_opens_the_mesh():
    mesh = cut(SQUARE, {"line": [[42, 44], [45, 45]]}).open()
    (facets,) = mesh.barriers.values()
    assert length(mesh, facets[:, 0]) == pytest.approx(10**0.5)
    assert (facets[:, 0] != facets[:, 1]).any(axis=1).all()


@pytest.mark.parametrize("count", [6, pytest.param(100, marks=pytest.mark.slow)])
def test_random_lines_part_a_map_with_holes_as_shapely_does(count, tmp_path):
    holes = [shapely.box(40, 40, 80, 120), shapely.box(120, -1, 130, 70)]
    land = shapely.box(0, 0, 200, 200).difference(shapely.union_all(holes))
    zones = [(land, "house"), (shapely.Point(140, 140).buffer(30, 3), "park")]
    bare = cut(Domain(map=write_map(tmp_path / "map.geojson", zones), cell_size=12)).open()
    for seed in range(count):
        random = np.random.default_rng(seed)
        # Lines through the corners of a coarse grid run along edges, and through vertices.
        turns = random.uniform(0, 2 * np.pi, (3, 2)) if seed % 2 else np.empty((0, 2))
        ends = 100 + 150 * np.stack([np.cos(turns), np.sin(turns)], axis=2)
        ends = ends if seed % 2 else [40 * random.integers(-1, 7, (3, 2))]
        lines = shapely.linestrings(ends)
        mesh, (edges,) = cracks.along_lines(bare, [lines])
        mesh = cracks.cut_open(mesh, {"lines": edges}).tidied()
        faces = shapely.get_parts(land.difference(shapely.union_all(shapely.buffer(lines, 1e-6))))
        expected = sorted(shapely.area(faces))[::-1]
        made_areas = part_areas(mesh)
        size = max(len(expected), len(made_areas))
        padded = [np.pad(areas, (0, size - len(areas))) for areas in (made_areas, expected)]
        np.testing.assert_allclose(*padded, atol=40, err_msg=f"seed {seed}")
        assert mesh.facts()["zone_areas"] == pytest.approx(bare.facts()["zone_areas"], rel=1e-12)


def test_an_interval_is_cut_exactly_where_it_is_asked():
    mesh = cut(Domain(interval=100, cell_size=10), {"at": 51}, {"at": 52}, {"at": 75}).open()
    assert part_areas(mesh) == pytest.approx([51, 25, 23, 1])
    assert [mesh.points[end].item() for end in mesh.boundaries.values()] == [0, 100]


def test_lines_and_outlines_come_from_a_file(tmp_path):
    shapes = [shapely.box(12, 13, 42, 33), shapely.MultiLineString([[[66, -1], [66, 101]]])]
    path = write_map(tmp_path / "walls.geojson", [(shape, {}) for shape in shapes])
    assert part_areas(cut(SQUARE, {"file": path}).open()) == pytest.approx([6000, 3400, 600])


def test_points_in_a_file_of_lines_are_counted_and_are_not_enough(tmp_path):
    features = [(shapely.Point(5, 5), {}), (shapely.LineString(SLANT), {})]
    mixed = cut(SQUARE, {"file": write_map(tmp_path / "mixed.geojson", features)}).open()
    assert "barrier.0.file: 1 points, left out" in mixed.notes
    with pytest.raises(InputError, match="holds no lines or polygons"):
        cut(SQUARE, {"file": write_map(tmp_path / "points.geojson", features[:1])})


def test_a_gpx_file_gives_its_tracks_and_routes_even_beside_waypoints(tmp_path):
    def meridian(tag, longitude):
        return "".join(f'<{tag} lat="{end}" lon="{longitude}"/>' for end in (-0.001, 0.002))

    (path := tmp_path / "walk.gpx").write_text(
        f'<gpx version="1.1">{meridian("wpt", 30.0009)}<rte>{meridian("rtept", 30.0002)}</rte>'
        f"<trk><trkseg>{meridian('trkpt', 30.0005)}</trkseg></trk></gpx>"
    )
    areas = part_areas(
        cut(Domain(bbox=[30, 0, 30.001, 0.001], cell_size=20), {"file": path}).open()
    )
    assert areas / np.sum(areas) == pytest.approx([0.5, 0.3, 0.2], rel=1e-3)


def test_roads_are_chosen_by_class_and_tunnels_are_no_barrier(tmp_path):
    roads = [
        (shapely.LineString([[x, 0], [x, 100]]), {"highway": kind, "tunnel": tunnel})
        for x, kind, tunnel in ((0, "service", "no"), (30, "primary", "no"), (60, "primary", "yes"))
    ]
    path = write_map(tmp_path / "roads.geojson", roads)
    domain = Domain(map=path, bbox=[0, 0, 100, 100], cell_size=10)
    assert part_areas(cut(domain, {"roads": ["primary"]}).open()) == pytest.approx([7000, 3000])
    with pytest.raises(InputError, match=r"no trunk road\. It has primary, service"):
        cut(domain, {"roads": ["trunk"]})


@pytest.mark.slow
def test_a_real_avenue_parts_its_map_with_a_strip_between_its_carriageways():
    domain = Domain(map=real_file("hanoi_van_mieu.osm"), cell_size=25)
    bare = cut(domain).open()
    mesh = cut(domain, {"roads": ["primary"]}).open()
    west, east, strip = part_areas(mesh)
    assert min(west, east) > 40 * strip
    assert mesh.facts()["zone_areas"] == pytest.approx(bare.facts()["zone_areas"], rel=1e-12)
    assert mesh.facts()["quality"]["lowest"] > 0.05


def test_the_mesh_depends_on_the_lines_and_not_on_their_permeability():
    first = cut(SQUARE, {"line": SLANT})
    assert cut(SQUARE, {"line": SLANT, "species": ["males"]}, permeability=0) == first
    assert cut(SQUARE, {"line": [[-10, 4], SLANT[1]]}) != first


def test_a_cut_mesh_is_reused_and_refined_only_with_its_own_barriers():
    first = cut(SQUARE, {"line": SLANT})
    finer = cut(Domain(mesh=first.path, refine=1), {"line": SLANT}).open()
    (facets,) = finer.barriers.values()
    np.testing.assert_array_equal(finer.points[facets[:, 0]], finer.points[facets[:, 1]])
    assert length(finer, facets[:, 1]) == pytest.approx(np.hypot(100, 60), rel=1e-4)
    with pytest.raises(InputError, match="this scenario has no barriers"):
        cut(Domain(mesh=first.path))
    with pytest.raises(InputError, match="this scenario has other barriers"):
        cut(Domain(mesh=first.path), {"line": [[0, 5], [100, 5]]})


@pytest.mark.parametrize(
    ("domain", "barrier", "message"),
    [
        (SQUARE, {"line": [[200, 0], [200, 100]]}, r"no part of it .* \[0, 0, 100, 100\]"),
        (SQUARE, {"line": [[0, 0], [0, 100]]}, r"use \[\[boundary\]\]"),
        (SQUARE, {"line": [[5, 5], [5, 5]]}, "no part of it"),
        (SQUARE, {"at": 50}, "give line, file or roads, not at"),
        (SQUARE, {"roads": ["primary"]}, "needs a domain.map"),
        (Domain(interval=100), {"at": 100}, "no part of it"),
        (Domain(interval=100), {"at": 120}, "no part of it"),
        (Domain(interval=100), {"line": SLANT}, "on an interval, give at, not line"),
    ],
)
def test_a_barrier_that_cannot_be_placed_is_refused(domain, barrier, message):
    with pytest.raises(InputError, match=f"barrier.0.*{message}"):
        cut(domain, barrier)


def test_a_ring_of_many_more_points_than_cells_stays_closed_and_smooth():
    ring = shapely.Point(50, 50).buffer(25, 500).exterior
    mesh = cut(
        SQUARE.model_copy(update={"cell_size": 2}), {"line": [*map(list, ring.coords)]}
    ).open()
    assert part_areas(mesh)[1:] == pytest.approx([np.pi * 25**2], rel=3e-3)
    (facets,) = mesh.barriers.values()
    assert length(mesh, facets[:, 0]) == pytest.approx(ring.length, rel=1e-3)
    assert "ends" not in mesh.notes[0]
