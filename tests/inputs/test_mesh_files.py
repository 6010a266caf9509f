import meshio
import numpy as np
import pytest
from shapely import box
from support import real_file, write_map

import aedes_fem
from aedes_fem import InputError
from aedes_fem.meshing.build import stored_mesh
from aedes_fem.scenario.domain import Domain

POINTS = np.array([[0, 0, 0], [10, 0, 0], [10, 10, 0], [0, 10, 0], [99, 99, 5.0]])  # one is unused
CELLS = np.array([[0, 1, 2], [0, 3, 2]])


def msh_2(elements, names="", x=0, y=0):
    """Node numbers have gaps, and node 7 is unused."""
    nodes = {10: (0, 0, 0), 25: (10, 0, 0), 3: (10, 10, 0), 900: (0, 10, 0), 7: (5, 5, 9)}
    listed = "".join(f"{n} {a + x} {b + y} {c}\n" for n, (a, b, c) in nodes.items())
    numbered = "".join(f"{n} {element}\n" for n, element in enumerate(elements, start=1))
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{names}$Nodes\n5\n{listed}$EndNodes\n"
        f"$Elements\n{len(elements)}\n{numbered}$EndElements\n"
    )


def read(path, text=None, **options):
    if text is not None:
        path.write_text(text)
    return stored_mesh(Domain(mesh=path, **options), {})


def test_named_unnamed_and_missing_groups(tmp_path):
    names = '$PhysicalNames\n2\n1 1 "south"\n2 1 "house"\n$EndPhysicalNames\n'
    text = msh_2(["1 2 1 1 10 25", "2 2 1 1 10 25 3", "2 2 8 2 10 3 900"], names)
    stored = read(tmp_path / "a.msh", text)
    assert stored.facts()["zone_areas"] == {"8": 50, "house": 50}
    mesh = stored.open()
    assert (len(mesh.points), mesh.points[mesh.boundaries["south"]][0, :, 1].tolist()) == (
        4,
        [0, 0],
    )
    bare = read(tmp_path / "b.msh", msh_2(["3 2 0 1 10 25 3 900"]))
    assert bare.facts()["zone_areas"] == {"domain": 100}


def test_utm_coordinates_are_kept_about_a_local_origin(tmp_path):
    mesh = read(tmp_path / "a.msh", msh_2(["2 2 0 1 10 25 3"], x=610_123.25, y=7_795_456.5)).open()
    assert np.abs(mesh.points).max() < 1000
    assert mesh.frame.to_map(mesh.points).min(axis=0).tolist() == [610_123.25, 7_795_456.5]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.msh", {"file_format": "gmsh22", "binary": False}),
        ("a.msh", {"file_format": "gmsh22", "binary": True}),
        ("a.vtu", {}),
        ("a.xdmf", {}),
    ],
)
def test_files_from_other_programs(tmp_path, name, options):
    tags = {"gmsh:physical": [[1, 2]], "gmsh:geometrical": [[1, 2]]}
    meshio.write(
        tmp_path / name, meshio.Mesh(POINTS, [("triangle", CELLS)], cell_data=tags), **options
    )
    assert read(tmp_path / name).facts()["zone_areas"] == {"1": 50, "2": 50}


@pytest.mark.parametrize("binary", [False, True])
def test_msh_4(tmp_path, binary):
    meshio.write(
        tmp_path / "a.msh", meshio.Mesh(POINTS, [("triangle", CELLS)]), "gmsh", binary=binary
    )
    assert read(tmp_path / "a.msh").facts()["area"] == 100


def test_a_written_mesh_keeps_its_zones_columns_and_georeference(tmp_path):
    blocks = [
        (box(-43.2, -22.8, -43.199, -22.799), {"zone": 'São "A"', "people": 7}),
        (box(-43.199, -22.8, -43.198, -22.799), {"zone": "b", "people": None}),
    ]
    path = write_map(tmp_path / "map.geojson", blocks, crs=None)
    facts = aedes_fem.mesh(path, tmp_path / "town.msh", cell_size=30, columns=["people"])
    again = read(tmp_path / "town.msh")
    assert again.facts()["zone_areas"] == pytest.approx(facts["zone_areas"])
    mesh = again.open()
    assert mesh.frame.to_map(mesh.points).min(axis=0) == pytest.approx([-43.2, -22.8], abs=1e-9)
    assert np.array_equal(
        mesh.columns["people"], np.where(mesh.cell_zones == 0, 7, np.nan), equal_nan=True
    )
    assert len(meshio.read(tmp_path / "town.msh").points) == facts["vertices"]
    assert (tmp_path / "town.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", msh_2(["4 2 0 1 10 25 3 7"]), "3D meshes are not supported"),
        ("a.msh", msh_2(["2 2 0 1 10 25 7"]), "differ in z"),
        ("a.msh", msh_2(["1 2 1 1 10 25", "1 2 1 1 25 3"]), "lines but no triangles"),
        ("a.msh", msh_2(["2 2 0 1 10 25 4"]), "not a readable MSH file"),
        ("a.msh", msh_2(["2 2 0 1 10 25 3"])[:-30], "cut short"),
        ("a.msh", "Point(1) = {0, 0, 0};", "not an MSH file"),
        ("a.vtu", "<VTKFile>", "meshio cannot read it"),
        ("a.stl", "solid", "a mesh ends in"),
    ],
)
def test_what_is_not_supported_is_said(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / name, text)


def test_refining_keeps_zones_and_boundaries():
    mesh = stored_mesh(Domain(rectangle=[4, 2], cell_size=2, refine=2), {}).open()
    assert (len(mesh.points), mesh.facts()["area"]) == (9 * 5, 8)
    assert np.unique(mesh.points[mesh.boundaries["top"]][..., 0]).tolist() == list(np.arange(9) / 2)


def test_real_meshes():
    assert {"left", "right", "top"} <= read(real_file("square.msh")).open().boundaries.keys()
    areas = read(real_file("oriented_squares.msh")).facts()["zone_areas"]
    assert areas == pytest.approx({"background": 0.96, "poly_box": 0.04})
