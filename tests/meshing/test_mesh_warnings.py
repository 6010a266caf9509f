"""What is doubtful about a map reaches every run on it, whoever made the mesh and when."""

import json

from mpi4py import MPI

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from support import linear_model

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.base.notices import recorded_warnings
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.simulation.run import simulate
from aedes_fem.simulation.setup.build import build_problem

UTM = "EPSG:32723"
WEST = 500_000
SOUTH = 7_000_000


@pytest.fixture
def scenario(tmp_path):
    """A shapefile that has lost its columns, and a raster that does not say what it holds."""
    square = shapely.box(WEST, SOUTH, WEST + 40, SOUTH + 40)
    shapes = np.array([square.wkb], dtype=object)
    pyogrio.raw.write(tmp_path / "plot.shp", shapes, [], [], geometry_type="Polygon", crs=UTM)
    (tmp_path / "plot.dbf").unlink()
    grid = rasterio.Affine(20, 0, WEST - 20, 0, -20, SOUTH + 60)
    layout = {"count": 1, "height": 4, "width": 4, "dtype": "float64"}
    with rasterio.open(tmp_path / "r.tif", "w", crs=UTM, transform=grid, **layout) as file:
        file.write(np.ones((1, 4, 4)))
    content = {
        "model": linear_model(tmp_path),
        "days": 1,
        "domain": {"map": "plot.shp", "cell_size": 10, "rasters": {"r": "r.tif"}},
        "output": {"report": False},
    }
    return Scenario.from_dict(content, tmp_path)


def about_the_map(warnings):
    return [sum(words in w for w in warnings) for words in ("dbf is missing", "pixels of r.tif")]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"domain.refine": 1},
        {"barrier": [{"line": [[WEST + 20, SOUTH], [WEST + 20, SOUTH + 40]], "permeability": 1}]},
    ],
    ids=["plain", "refined", "cut"],
)
def test_a_mesh_from_the_cache_has_its_warnings(scenario, changes, tmp_path, caplog):
    for folder in ("first", "second"):
        caplog.clear()
        aedes_fem.run(scenario.with_changes(changes), tmp_path / folder)
        summary = json.loads((tmp_path / folder / "summary.json").read_text())
        assert about_the_map(summary["warnings"]) == [1, 1]
        assert about_the_map(caplog.messages) == [1, 1]


def test_a_run_on_the_mesh_of_its_own_results_has_them(scenario, tmp_path):
    """That is how a run is resumed."""
    aedes_fem.run(scenario, tmp_path / "out")
    stored = StoredMesh(tmp_path / "out" / "fields.h5")
    result = simulate(build_problem(scenario, MPI.COMM_WORLD, stored))
    assert about_the_map(result.summary["warnings"]) == [1, 1]


def test_a_warning_is_given_before_the_refusal_that_it_explains(scenario):
    with recorded_warnings() as warnings, pytest.raises(InputError, match="column"):
        aedes_fem.run(scenario.with_changes({"domain.columns": ["people"]}))
    assert about_the_map(warnings) == [1, 0]
