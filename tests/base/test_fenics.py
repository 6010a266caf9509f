"""The versions of DOLFINx, and the order in which a script imports its libraries."""

import ast
import os
import textwrap

import pytest
from support import ROOT, command, refusal, saved, town

import aedes_fem
from aedes_fem import RunError

LIBRARIES = [
    "h5py",
    "netCDF4",
    "gmsh",
    "pyvista",
    "dolfinx.fem.petsc",
    "petsc4py.PETSc",
    "mpi4py.MPI",
]
WEATHER = """
import h5py, netCDF4
with netCDF4.Dataset("weather.nc", "w") as file:
    file.createDimension("time", 9)
    clock = file.createVariable("time", "f8", "time")
    clock.units, clock[:] = "days since 2020-01-01", range(9)
    heat = file.createVariable("t2m", "f8", "time")
    heat.units, heat[:] = "K", 299.15
"""
RUN = """
scenario = aedes_fem.Scenario.from_dict({
    "model": "two-stage", "days": 2, "domain": {"rectangle": [40, 40], "cell_size": 10},
    "initial": {"females": 1}, "weather": {"file": "weather.nc"},
    "output": {"report": False},
})
result = aedes_fem.run(scenario, "out")
with h5py.File("out/fields.h5") as file:
    assert len(file["mesh/points"]) == result.grid().n_points == len(result.field("females"))
print(result.days[-1])
"""


def private_uses(source):
    """Return the lines that use what is private to DOLFINx, or differs between its versions."""
    lines = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            is_private = node.attr in ("cpp", "_cpp_object", "dofmaps")
            is_private |= ast.unparse(node).endswith("geometry.dofmap")
        elif isinstance(node, ast.Import | ast.ImportFrom):
            is_private = "dolfinx" in ast.unparse(node) and "cpp" in ast.unparse(node)
        else:
            continue
        if is_private:
            lines.append(node.lineno)
    return lines


def test_one_file_uses_the_private_parts_of_dolfinx():
    sources = [*ROOT.glob("aedes_fem/**/*.py"), *ROOT.glob("examples/*.py")]
    users = [path for path in sources if private_uses(path.read_text())]
    assert users == [ROOT / "aedes_fem" / "base" / "fenics.py"]


@pytest.mark.parametrize("version", ["0.9.0", "0.1.0", "0.12.0.dev0", "1.10.0"])
def test_python_refuses_another_dolfinx_by_name(tmp_path, monkeypatch, version):
    run = aedes_fem.run
    scenario = town(days=1)
    monkeypatch.setattr("dolfinx.__version__", version)
    with pytest.raises(RunError, match=rf"DOLFINx {version}, .* 0\.10 and 0\.11"):
        run(scenario, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_another_dolfinx_is_refused_before_any_part_of_it_is_used(tmp_path):
    (tmp_path / "dolfinx.py").write_text("__version__ = '0.9.0'")
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    message = refusal("check", saved(town(), tmp_path), expect=1, env=environment, ranks=2)
    assert "this is DOLFINx 0.9.0" in message
    script = "from aedes_fem import Scenario, Simulation"
    _, err = command(program=("-c", script), expect=1, env=environment)
    assert "RunError: this is DOLFINx 0.9.0" in err.splitlines()[-1]


def test_a_script_that_reads_a_scenario_first_can_then_simulate():
    script = "import aedes_fem; aedes_fem.Scenario; print(aedes_fem.Simulation.__name__)"
    assert command(program=("-c", script))[0] == "Simulation\n"


def imports(libraries):
    """The wheel's DOLFINx and PETSc find their MPI library only once mpi4py has loaded it."""
    is_wheel = "import importlib.util\nif importlib.util.find_spec('dolfinx_solver'):\n"
    needs_mpi = is_wheel + textwrap.indent("import mpi4py.MPI\n", "    ")
    return "".join(
        (needs_mpi if "petsc" in library else "") + f"import {library}\n" for library in libraries
    )


@pytest.mark.slow
@pytest.mark.imports
@pytest.mark.parametrize("order", [LIBRARIES, LIBRARIES[::-1]], ids=["forwards", "backwards"])
@pytest.mark.parametrize("place", ["first", "after the scenario", "last"])
def test_a_script_may_import_its_libraries_in_any_order(tmp_path, order, place):
    steps = ["import aedes_fem; aedes_fem.Scenario\n", "aedes_fem.Simulation\n"]
    steps.insert(["first", "after the scenario", "last"].index(place), imports(order))
    script = "".join([*steps, WEATHER, RUN])
    assert command(program=("-c", script), cwd=tmp_path)[0] == "2.0\n"


@pytest.mark.slow
@pytest.mark.imports
def test_an_hdf5_whose_symbols_are_global_is_no_obstacle(tmp_path):
    """Where Numba is installed, DOLFINx loads PETSc in this way."""
    command(program=("-c", WEATHER), cwd=tmp_path)
    script = (
        "import ctypes, mpi4py.MPI, dolfinx.fem.petsc, aedes_fem\n"
        "ctypes.CDLL(str(dolfinx.fem.petsc.get_petsc_lib()), ctypes.RTLD_GLOBAL)\n"
        "assert ctypes.CDLL(None).H5open\n"
        "aedes_fem.Scenario\n"
        "import h5py\n"
    )
    assert command(program=("-c", script + RUN), cwd=tmp_path)[0] == "2.0\n"
