"""What a study writes runs by itself, and what could not be written is refused before any run."""

import math
import shutil

from mpi4py import MPI

import dolfinx
import pytest
import shapely
import sympy
from support import write_map

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.models import Model, Parameter, Species, load_model, model_names
from aedes_fem.models.catalogue import model_from_source
from aedes_fem.models.source import source_of

U = Species("u", Parameter("diffusion", 50))
DEATH = Parameter("mortality", 0.1)
DECAY = Model(name="decay", rates={U: -DEATH * U})
RATE = 100 * 0.1 / (1 - math.exp(-0.5))  # a day, which leaves 100 on day 5


def scenario(**changes):
    content = {
        "model": DECAY,
        "days": 5,
        "domain": {"rectangle": [20, 20], "cell_size": 10},
        "release": [{"species": "u", "per_day": 1}],
        "output": {"report": False},
    }
    return Scenario.from_dict(content | changes)


def no_runs(done, expected):
    raise AssertionError("a run was made")


@pytest.mark.parametrize("name", model_names())
def test_a_model_is_written_out_exactly(name):
    def described(model):
        parameters = [(p, p.default, p.unit, p.minimum, p.maximum) for p in model.parameters]
        species = [(s, s.diffusion, s.stage, s.alleles) for s in model.species]
        groups = model.counted, model.wild, model.people, list(model.larvae), list(model.males)
        terms = model.rates, model.births, model.thresholds, model.cases, model.temperatures
        return sympy.sstr([parameters, species, groups, terms], full_prec=True)

    model = load_model(name)
    assert described(model_from_source(source_of(model), name)) == described(model)


def test_a_plan_for_a_scripts_own_model_and_mesh_runs_from_its_folder_alone(tmp_path):
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [20, 20]], [2, 2])
    plan = aedes_fem.optimize(scenario(domain={"mesh": mesh}), tmp_path / "out", goal="u > 100")
    assert plan["released"] == pytest.approx(5 * RATE, rel=0.01)
    moved = shutil.move(tmp_path / "out", tmp_path / "moved")
    for name in ("plan.toml", "replay.toml"):
        written = Scenario.load(moved / name)
        assert written.domain.mesh.parent == moved
        assert written.model.startswith(str(moved))
        assert 100 < aedes_fem.run(written).totals["u"][-1] < 102


@pytest.mark.slow
def test_a_fit_of_a_scripts_own_model_is_written(tmp_path):
    rows = [f"{day},10,10,{round(1e4 * math.exp(-0.2 * day))}" for day in (1, 3, 5)]
    (counts := tmp_path / "traps.csv").write_text("\n".join(["day,x,y,count", *rows]))
    own = scenario(release=[], initial={"u": 1})
    vary = {"parameters.mortality": (0.05, 1)}
    aedes_fem.fit_traps(counts, tmp_path / "out", scenario=own, vary=vary, catch=1e4)
    result = aedes_fem.run(tmp_path / "out" / "fitted.toml")
    assert result.totals["u"][-1] == pytest.approx(400 / math.e, rel=0.01)


def test_a_model_with_a_function_of_its_own_is_refused_before_any_run(tmp_path):
    class erf(sympy.erf):
        pass

    own = scenario(model=Model(name="own", rates={U: -DEATH * erf(U)}))
    with pytest.raises(InputError, match=r"erf, a function of the script's own.*\.py file"):
        aedes_fem.optimize(own, tmp_path, goal="u > 100", progress=no_runs)


@pytest.mark.parametrize("zone", ["+50 m", pytest.param('=a,"b"; @c', marks=pytest.mark.slow)])
def test_a_plan_for_a_zone_whose_name_a_spreadsheet_would_run(tmp_path, zone):
    town = write_map(tmp_path / "map.geojson", [(shapely.box(0, 0, 20, 20), zone)])
    release = {"species": "u", "per_day": 1, "where": {"zone": zone}}
    own = scenario(domain={"map": town, "cell_size": 10}, release=[release])
    plan = aedes_fem.optimize(own, tmp_path / "out", goal="u > 100")
    assert plan["released"] == pytest.approx(5 * RATE, rel=0.01)
    replay = aedes_fem.run(tmp_path / "out" / "replay.toml")
    assert 100 < replay.totals["u"][-1] < 102
    assert not replay.summary["warnings"]


def test_a_budget_beside_a_trigger_is_refused_before_any_run(tmp_path):
    own = scenario(spray=[{"kill_rate": 1, "trigger": {"when": "u > 1"}}])
    with pytest.raises(InputError, match=r"spray\.0\.trigger"):
        aedes_fem.optimize(own, tmp_path, points=1, progress=no_runs)


def test_a_study_leaves_the_run_that_it_starts_from(tmp_path):
    earlier = aedes_fem.run(scenario(), tmp_path)
    with pytest.raises(InputError, match="give it another folder"):
        aedes_fem.converge(scenario(initial={"from": tmp_path}), tmp_path, overwrite=True)
    assert aedes_fem.Result.load(tmp_path).totals["u"] == pytest.approx(earlier.totals["u"])


def test_studies_that_refine_the_mesh_start_from_an_earlier_run(tmp_path):
    aedes_fem.run(scenario(release=[], initial={"u": "x / 100"}), tmp_path / "earlier")
    later = scenario(initial={"from": tmp_path / "earlier"})
    left = 40 / math.e
    plan = aedes_fem.optimize(later, tmp_path / "plan", goal="u > 100")
    assert plan["released"] == pytest.approx(5 * RATE * (1 - left / 100), rel=0.01)
    total = aedes_fem.converge(later, tmp_path / "converge")["totals"]["u"]
    assert total["extrapolated"] == pytest.approx(left + 100 / RATE, rel=2e-3)


@pytest.mark.slow
def test_the_control_of_a_sweep_has_the_mesh_of_its_variant(tmp_path):
    town = write_map(tmp_path / "map.geojson", [(shapely.box(0, 0, 80, 20), "park")])
    release = {"species": "u", "count": 16, "where": {"box": [0, 0, 10, 10]}}
    domain = {"map": town, "cell_size": 10, "release_cell_size": 5}
    aedes_fem.run(first := scenario(domain=domain, release=[release]), tmp_path / "earlier")
    later = first.with_changes({"initial.from": tmp_path / "earlier"})
    (row,) = aedes_fem.sweep(later, tmp_path / "out", vary={"release.0.count": [16]})["runs"]
    assert row["suppression"] == pytest.approx(-math.exp(0.5), rel=2e-3)
