import sqlite3
from contextlib import closing

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import shapely
from shapely import box
from support import real_file, write_map

import aedes_fem
from aedes_fem import InputError
from aedes_fem.inputs.companions import with_companions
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
        ("a.msh", msh_2(["3 2 0 1 10 3 25 900"]), "quadrangles cross themselves"),
        ("a.xdmf", "<Xdmf>", "not valid XML"),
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


@pytest.mark.parametrize("binary", [False, True])
def test_msh_2_gives_a_group_to_each_element_of_one_entity(tmp_path, binary):
    cells = [("line", [[0, 1], [1, 2]]), ("triangle", CELLS)]
    tags = {"gmsh:physical": [[5, 6], [1, 2]], "gmsh:geometrical": [[1, 1], [1, 1]]}
    made = meshio.Mesh(POINTS, cells, cell_data=tags, field_data={"yard": np.array([2, 2])})
    meshio.write(tmp_path / "a.msh", made, "gmsh22", binary=binary)
    stored = read(tmp_path / "a.msh")
    assert stored.facts()["zone_areas"] == {"1": 50, "yard": 50}
    assert {name: len(lines) for name, lines in stored.open().boundaries.items()} == {
        "5": 1,
        "6": 1,
    }


@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize("way", [1, -1])
def test_a_concave_quadrangle_keeps_its_area(tmp_path, first, way):
    dart = np.array([[0, 0, 0], [8, 4, 0], [0, 8, 0], [3, 4, 0.0]])
    corners = np.roll(np.arange(4), first)[None, ::way]
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(dart, [("quad", corners)]))
    assert read(tmp_path / "a.vtu").facts()["area"] == 20


@pytest.mark.parametrize(("shape", "encoding"), [("triangle", "HDF5"), ("quadrilateral", "ASCII")])
def test_the_xdmf_of_dolfinx_with_its_tags(tmp_path, shape, encoding):
    kind = getattr(dolfinx.mesh.CellType, shape)
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [8, 3]], [4, 3], kind)
    mesh.topology.create_connectivity(1, 2)
    how = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "a.xdmf", "w", how) as file:
        file.write_mesh(mesh)
        for dimension, edge, tag in ((1, 0, 4), (2, 2, 7)):
            entities = dolfinx.mesh.locate_entities(
                mesh, dimension, lambda x, e=edge: x[0] < e + 0.1
            )
            tags = dolfinx.mesh.meshtags(mesh, dimension, entities, tag)
            tags.name = f"tags in {dimension}D"
            file.write_meshtags(tags, mesh.geometry)
    stored = read(tmp_path / "a.xdmf")
    assert stored.facts()["zone_areas"] == pytest.approx({"7": 6, "domain": 18})
    made = stored.open()
    assert made.points[made.boundaries["4"]][..., 0] == pytest.approx(np.zeros((3, 2)))


def test_heavy_data_under_another_name_is_part_of_the_cache_key(tmp_path):
    for scale in (1, 2):
        meshio.write(tmp_path / "heavy.xdmf", meshio.Mesh(POINTS * scale, [("triangle", CELLS)]))
        (tmp_path / "heavy.xdmf").replace(tmp_path / "a.xdmf")
        assert read(tmp_path / "a.xdmf").facts()["area"] == 100 * scale**2


def test_the_log_of_a_geopackage_counts_once_it_holds_edits(tmp_path):
    path = tmp_path / "a.b.gpkg"
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript("pragma journal_mode = wal; select * from sqlite_master")
        assert with_companions(path) == [path]
        database.execute("create table edits (zone)")
        assert with_companions(path) == [path, tmp_path / "a.b.gpkg-wal"]


def test_a_script_called_gmsh_in_the_working_folder_is_ignored(tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text("raise SystemExit('this is not the library')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", f":{tmp_path}")
    assert read(tmp_path / "a.msh", msh_2(["2 2 77 1 10 25 3"])).facts()["area"] == 50


def test_real_meshes():
    assert {"left", "right", "top"} <= read(real_file("square.msh")).open().boundaries.keys()
    areas = read(real_file("oriented_squares.msh")).facts()["zone_areas"]
    assert areas == pytest.approx({"background": 0.96, "poly_box": 0.04})


def test_comments_may_come_before_the_format(tmp_path):
    square = msh_2(["2 2 1 1 10 25 3", "2 2 1 1 10 3 900"])
    comments = "$Comments\nmade by a script\n$EndComments\n"
    assert read(tmp_path / "a.msh", comments + square).open().zones == ("1",)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_the_vtu_of_dolfinx(tmp_path, shape, degree):
    kind = getattr(dolfinx.mesh.CellType, shape)
    square = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [30, 20]], [3, 3], kind)
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(square, ("Lagrange", degree)))
    with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / "field.pvd", "w") as file:
        file.write_function(field)
    mesh = read(next(tmp_path.glob("*.vtu"))).open()
    assert mesh.zones == ("domain",)
    assert shapely.area(shapely.polygons(mesh.points[mesh.cells])).sum() == pytest.approx(600)


def test_zones_come_from_the_array_that_groups_the_cells(tmp_path):
    points = [[x, y, 0] for x in range(6) for y in (0, 1)]
    cells = [("triangle", [[n, n + 1, n + 2] for n in range(10)])]
    arrays = {"element": [np.arange(10)], "material": [np.arange(10) // 5]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(np.array(points, float), cells, cell_data=arrays))
    mesh = read(tmp_path / "a.vtu").open()
    assert mesh.zones == ("0", "1")
    assert "the cell array 'element' is not used" in mesh.notes
