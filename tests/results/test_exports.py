"""A result as DOLFINx functions, a PyVista grid and tables."""

import csv
import json
import pickle

import numpy as np
import pytest
from support import SCENARIOS, command, town

import aedes_fem
from aedes_fem import InputError, Result, Scenario

INTEGRALS = """
import json, sys
from mpi4py import MPI
import dolfinx, ufl
from aedes_fem import InputError, Result

result, comm = Result.load(sys.argv[1]), MPI.COMM_WORLD

def integral(integrand):
    return comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(integrand * ufl.dx)))

u = {name: result.function(name) for name in result.totals}
x = ufl.SpatialCoordinate(next(iter(u.values())).function_space.mesh)[0]
found = {
    "last": {name: integral(f) for name, f in u.items()},
    "first": {name: integral(result.function(name, 0)) for name in u},
    "moment": {name: integral(x * f) for name, f in u.items()},
    "degree": {name: f.ufl_element().degree for name, f in u.items()},
    "sum": integral(sum(u.values())),
}
if comm.rank == 0:
    found["alone"] = len(result.function(list(u)[-1], comm=MPI.COMM_SELF).x.array)
try:
    result.function("nobody")
except InputError:
    if comm.rank == 0:
        print(json.dumps(found))
"""


@pytest.fixture(scope="module", params=["town", "interval"])
def result(request, tmp_path_factory):
    if request.param == "town":
        probes = [{"name": "a", "at": [30, 40]}, {"name": "b", "at": [100, 100]}]
        scenario = town(days=4, probe=probes, release__0__where={"box": [20, 130, 50, 180]})
    else:
        scenario = Scenario.load(SCENARIOS / "mendelian.toml", {"days": 4, "output.report": False})
    return Result.load(aedes_fem.run(scenario, tmp_path_factory.mktemp("run")).folder)


def first_moment(result, name):
    """Return ∫ x u dx, exactly, from the stored arrays."""
    mesh = result.mesh()
    values = result.field(name)
    corners = mesh.points[mesh.cells]
    count = mesh.dimension + 1
    sizes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / mesh.dimension
    x = corners[:, :, 0]
    if name not in result.summary["model"]["mobile"]:
        return sizes @ (values * x.mean(axis=1))
    u = values[mesh.cells]
    return sizes @ (x.sum(axis=1) * u.sum(axis=1) + (x * u).sum(axis=1)) / (count * (count + 1))


@pytest.mark.parametrize("ranks", [1, 2])
def test_functions_share_a_mesh_and_integrate_to_the_totals(result, ranks):
    found = json.loads(command(result.folder, ranks=ranks, program=("-c", INTEGRALS))[0])
    for name, totals in result.totals.items():
        assert [found["first"][name], found["last"][name]] == pytest.approx(totals[[0, -1]], 1e-10)
        assert found["moment"][name] == pytest.approx(first_moment(result, name), 1e-10)
        assert found["degree"][name] == (name in result.summary["model"]["mobile"])
    assert found["sum"] == pytest.approx(sum(found["last"].values()), 1e-10)
    assert found["alone"] == len(result.field(name))


def test_a_result_is_still_copied_after_giving_a_function(result):
    result.function(next(iter(result.totals)))
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert Result.from_dict(json.loads(json.dumps(result.to_dict()))).summary == result.summary


@pytest.mark.parametrize(("day", "row"), [(0, 0), (None, -1)])
def test_a_grid_holds_every_species_and_the_zones(result, day, row):
    grid = result.grid(day)
    integrals = grid.integrate_data()
    for name, totals in result.totals.items():
        assert integrals[name][0] == pytest.approx(totals[row], 1e-9)
    sizes = grid.compute_cell_sizes()["Area" if result.mesh().dimension == 2 else "Length"]
    areas = dict(zip(grid.user_dict["zones"], np.bincount(grid["zone"], sizes), strict=True))
    assert areas == pytest.approx(result.summary["mesh"]["zone_areas"])


@pytest.mark.parametrize("kind", ["totals", "zones", "probes"])
def test_a_table_is_its_csv_file(result, kind):
    with (result.folder / f"{kind}.csv").open() as file:
        header, *rows = csv.reader(file)
    table = result.table(kind)
    assert list(table) == header
    for column, written in zip(table.values(), zip(*rows, strict=True), strict=True):
        assert np.array_equal(column, np.array(written).astype(column.dtype))


def test_pandas_takes_a_table(result):
    frame = pytest.importorskip("pandas").DataFrame(result.table("zones"))
    for name, totals in result.totals.items():
        assert frame.groupby("day")[name].sum().to_numpy() == pytest.approx(totals)


def test_what_a_result_lacks_is_said(tmp_path):
    aedes_fem.run(town(days=2), tmp_path, well_mixed=True)
    mixed = Result.load(tmp_path)
    assert {len(column) for column in mixed.table("probes").values()} == {0}
    for call in (mixed.grid, lambda: mixed.function("females")):
        with pytest.raises(InputError, match="well-mixed run has no fields"):
            call()
    with pytest.raises(InputError, match="zones"):
        mixed.table("zone")
