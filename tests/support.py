"""What several test files share."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import shapely
from scipy.spatial import Delaunay

from aedes_fem import Scenario
from aedes_fem.simulation.run import simulate
from aedes_fem.simulation.setup.build import build_problem

ROOT = Path(__file__).parent.parent
SCENARIOS = ROOT / "scenarios"
GRID_TOWN = ROOT / "meshes" / "grid_town.geojson"
BIN = Path(sys.executable).parent
MPIRUN = shutil.which("mpirun", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")
TIME_LIMIT = 200


def real_file(name):
    """Return a real map, mesh or weather file. They are other people's, so they are not bundled."""
    folder = os.environ.get("AEDES_FEM_REAL_DATA")
    found = next(Path(folder).glob(f"*/{name}"), None) if folder else None
    if found is None:
        pytest.skip(f"{name} is not bundled: point AEDES_FEM_REAL_DATA at the real input files")
    return found


def town(**changes):
    """Return the local GM release on a coarse grid town. `__` in a keyword stands for a dot."""
    usual = {"domain.cell_size": 10, "days": 10, "sweep": None, "output.report": False}
    usual["solver.cross_check"] = False  # few tests need the error, which takes further runs
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return Scenario.load(SCENARIOS / "gm_local.toml", usual | dotted)


def unmeasured(content):
    """Return a scenario whose run does not solve it again to measure its error."""
    solver = {"cross_check": False} | content.get("solver", {})
    return Scenario.from_dict(content | {"solver": solver})


def saved(scenario, folder):
    scenario.save(folder / "scenario.toml")
    return folder / "scenario.toml"


def problem_of(scenario):
    return build_problem(scenario, MPI.COMM_WORLD)


def final_state(scenario):
    """Return the problem, its result, and each species' values on the last day."""
    problem, last = problem_of(scenario), {}
    result = simulate(problem, lambda run: last.update(state=run.state))
    return problem, result, {n: last["state"][part] for n, part in problem.layout.slices.items()}


def model_file(folder, body):
    """Write a user's model, and return its path."""
    path = folder / "model.py"
    path.write_text(f"from sympy import *\nfrom aedes_fem.models import *\n{body}\n")
    return str(path)


def linear_model(folder):
    """Return the path of u' = ∇·(D ∇u) + growth·u + source."""
    return model_file(
        folder,
        'u = Species("u", Parameter("diffusion", 1))\n'
        'g, s = (Parameter(name, 0, minimum=-1e9) for name in ("growth", "source"))\n'
        'model = Model(name="linear", rates={u: g * u + s})',
    )


def write_map(path, features, crs="local"):
    """Write (shape, properties) pairs as GeoJSON. A bare string stands for a zone."""
    content = {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "properties": {"zone": properties} if isinstance(properties, str) else properties,
                "geometry": shapely.geometry.mapping(shape),
            }
            for shape, properties in features
        ],
    }
    if crs:
        content["crs"] = {"type": "name", "properties": {"name": crs}}
    path.write_text(json.dumps(content))
    return path


def strip(folder, dimension, cell_size, length=100, width=10):
    """Return the domain [0, length] with its `left` and `right`. In 2D its mesh is irregular."""
    if dimension == 1:
        return {"interval": length, "cell_size": cell_size}
    x, y = (np.linspace(0, side, round(side / cell_size) + 1) for side in (length, width))
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=2)
    shifts = np.random.default_rng(0).uniform(-0.25, 0.25, points.shape) * cell_size
    points[1:-1, :, 0] += shifts[1:-1, :, 0]
    points[:, 1:-1, 1] += shifts[:, 1:-1, 1]
    points = points.reshape(-1, 2)
    ends = {1: range(1, len(y)), 2: range(len(points) - len(y) + 1, len(points))}
    elements = [f"1 2 {tag} {tag} {n} {n + 1}" for tag, side in ends.items() for n in side]
    elements += [f"2 2 3 3 {a} {b} {c}" for a, b, c in Delaunay(points).simplices + 1]
    sections = {
        "PhysicalNames": ['1 1 "left"', '1 2 "right"', '2 3 "domain"'],
        "Nodes": [f"{n} {x} {y} 0" for n, (x, y) in enumerate(points, 1)],
        "Elements": [f"{n} {element}" for n, element in enumerate(elements, 1)],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    (path := folder / "strip.msh").write_text("\n".join([*lines, ""]))
    return {"mesh": path, "crs": "local"}


def orders(errors):
    """Return the observed order between each halving."""
    return np.log2(np.abs(np.array(errors[:-1]) / errors[1:]))


@contextmanager
def started(*words, ranks=1, program=("-m", "aedes_fem"), **options):
    """Start the command, and leave none of its processes behind."""
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    options.setdefault("env", os.environ)  # without what Open MPI has set for this process alone
    process = subprocess.Popen(
        [*launcher, sys.executable, *program, *map(str, words)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )
    try:
        yield process
    finally:
        kill(process)


def kill(process):
    """Send SIGKILL to a process and all below it: mpirun gives each rank a group of its own."""
    family = [process.pid] if process.poll() is None else []
    for parent in family:
        with suppress(OSError):
            family += map(int, Path(f"/proc/{parent}/task/{parent}/children").read_text().split())
    for member in reversed(family):
        with suppress(ProcessLookupError):
            os.kill(member, signal.SIGKILL)
    process.communicate(timeout=TIME_LIMIT)


def command(*words, expect=0, **options):
    """Run the command under a time limit, check its exit code, and return its two outputs."""
    with started(*words, **options) as process:
        out, err = process.communicate(timeout=TIME_LIMIT)
    assert process.returncode == expect, out + err
    return out, err


def refusal(*words, expect=2, **options):
    """Return the one message with which the command fails."""
    _, err = command(*words, expect=expect, **options)
    assert "Traceback" not in err
    assert err.count("error:") == 1, err
    return err
