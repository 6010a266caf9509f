"""Studies and scripts under `solver.accuracy`, against a pulse that spreads and dies.

The starting mesh is far too coarse for the pulse, so an answer that came from it would show.
"""

import json
import math

import pytest
from support import command, problem_of, saved

import aedes_fem
from aedes_fem import Scenario, Simulation
from aedes_fem.base.errors import Interrupted
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.studies import runner

DAYS = 2
DIFFUSION = 100
MORTALITY = 0.1
RELEASED = 1000
REACH = 15  # metres, from the release to each end of the area
ACCURACY = 0.01
GOAL = "near.gm_males > 300"
VARY = {"release.0.count": (100, 2000)}


def pulse(**changes):
    content = {
        "model": "gm-males",
        "days": DAYS,
        "domain": {"interval": 1000, "cell_size": 100},
        "parameters": {"gm_diffusion": DIFFUSION, "gm_mortality": MORTALITY},
        "initial": {"state": "empty"},
        "release": [{"species": "gm_males", "count": RELEASED, "where": {"points": [[500]]}}],
        "area": [{"name": "near", "where": {"box": [500 - REACH, 500 + REACH]}}],
        "solver": {"accuracy": ACCURACY},
    }
    return Scenario.from_dict(content).with_changes(changes)


def share_near(diffusion=DIFFUSION):
    """Return the share of the release that is alive in the area on the last day."""
    return math.exp(-MORTALITY * DAYS) * math.erf(REACH / math.sqrt(4 * diffusion * DAYS))


def test_a_threshold_is_exact_to_the_accuracy_with_one_search(tmp_path, monkeypatch):
    searches = []
    searched = runner.searched
    monkeypatch.setattr(runner, "searched", lambda *a: searches.append(a) or searched(*a))
    answer = aedes_fem.threshold(pulse(), tmp_path, vary=VARY, goal=GOAL)
    assert answer["value"] == pytest.approx(300 / share_near(), rel=ACCURACY)
    assert 0 < answer["largest_error"]["error"] <= ACCURACY
    assert answer["warnings"] == []
    assert len(searches) == 1


@pytest.mark.slow
def test_on_the_starting_mesh_that_threshold_is_wrong_and_says_so(tmp_path):
    scenario = pulse(**{"solver.accuracy": None})
    answer = aedes_fem.threshold(
        scenario, tmp_path, vary={"release.0.count": (100, 9000)}, goal=GOAL
    )
    assert answer["value"] > 1.2 * 300 / share_near()
    assert any("too coarse" in warning for warning in answer["warnings"])


@pytest.mark.slow
def test_a_resumed_study_keeps_its_mesh_without_the_cache(tmp_path, monkeypatch):
    whole = aedes_fem.threshold(pulse(), tmp_path / "whole", vary=VARY, goal=GOAL)

    def stop_after_four(done, _):
        if done == 4:
            raise Interrupted("stopped")

    with pytest.raises(Interrupted):
        aedes_fem.threshold(pulse(), tmp_path / "b", vary=VARY, goal=GOAL, progress=stop_after_four)
    monkeypatch.setenv("AEDES_FEM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(runner, "searched", lambda *_: pytest.fail("it searched again"))
    resumed = aedes_fem.threshold(pulse(), tmp_path / "b", vary=VARY, goal=GOAL, resume=True)
    assert resumed["trials"] == whole["trials"]
    assert resumed["largest_error"] == whole["largest_error"]


@pytest.mark.slow
def test_a_sweep_on_two_ranks_resolves_each_domain_and_its_hardest_variant(tmp_path):
    vary = {"domain.interval": [1000, 1300], "parameters.gm_diffusion": [400, 25]}
    scenario = pulse(sweep={"vary": vary})
    command("sweep", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=2)
    journal = (tmp_path / "out" / "finished-runs").glob("*.json")
    entries = [json.loads(path.read_text()) for path in journal]
    runs = [e for e in entries if "summary" in e and e["summary"]["scenario"]["release"]]
    assert len(runs) == 4
    for run in runs:
        exact = RELEASED * share_near(run["summary"]["scenario"]["parameters"]["gm_diffusion"])
        assert run["areas"]["near"]["gm_males"][-1] == pytest.approx(exact, rel=ACCURACY)
    assert len({run["summary"]["mesh"]["vertices"] for run in runs}) == 2
    content = json.loads((tmp_path / "out" / "sweep.json").read_text())
    assert content["largest_error"]["error"] <= ACCURACY


@pytest.mark.slow
def test_a_threshold_on_two_ranks(tmp_path):
    words = ["--vary", "release.0.count=100:2000", "--goal", GOAL, "--out", tmp_path / "out"]
    command("threshold", saved(pulse(), tmp_path), *words, ranks=2)
    content = json.loads((tmp_path / "out" / "threshold.json").read_text())
    assert content["value"] == pytest.approx(300 / share_near(), rel=ACCURACY)


def exact_counts(folder):
    """Write what traps near the release catch on the last day, and return the file."""
    spread = 4 * DIFFUSION * DAYS
    rows = ["day,x,count"]
    for distance in (0, 10, 20, 30):
        density = math.exp(-MORTALITY * DAYS - distance**2 / spread) / math.sqrt(math.pi * spread)
        rows.append(f"{DAYS},{500 + distance},{round(1000 * RELEASED * density)}")
    (folder / "traps.csv").write_text("\n".join(rows))
    return folder / "traps.csv"


@pytest.mark.slow
def test_a_fit_to_observations_on_two_ranks(tmp_path):
    scenario = pulse(
        area=None,
        observations={"file": exact_counts(tmp_path), "species": ["gm_males"]},
        fit={"vary": {"parameters.gm_diffusion": [50, 300]}, "starts": 1, "local_effects": False},
    )
    command("fit", saved(scenario, tmp_path), "--out", tmp_path / "out", ranks=2)
    content = json.loads((tmp_path / "out" / "fit.json").read_text())
    fitted = content["parameters"]["parameters.gm_diffusion"]["value"]
    assert fitted == pytest.approx(DIFFUSION, rel=2 * ACCURACY)  # a width goes as its root
    assert "for trap" in content["largest_error"]["figure"]


@pytest.mark.slow
def test_a_trap_that_the_release_hardly_reaches_asks_for_no_finer_cells(tmp_path):
    counts = exact_counts(tmp_path)
    question = {"vary": {"parameters.gm_diffusion": (50, 300)}, "species": "gm_males"}
    scenario = pulse(**{"area": None, "solver.accuracy": None, "domain.cell_size": 2})
    near = aedes_fem.fit_traps(counts, tmp_path / "near", scenario=scenario, **question)
    counts.write_text(f"{counts.read_text()}\n{DAYS},570,0")
    with_far = aedes_fem.fit_traps(counts, tmp_path / "far", scenario=scenario, **question)
    assert "for trap 4" not in with_far["largest_error"]["figure"]
    assert with_far["largest_error"]["error"] < 1.5 * near["largest_error"]["error"]


@pytest.mark.slow
def test_a_fit_finds_the_diffusion_and_on_coarse_cells_is_warned_of(tmp_path):
    counts = exact_counts(tmp_path)
    question = {"vary": {"parameters.gm_diffusion": (50, 300)}, "species": "gm_males"}
    scenario = pulse(**{"area": None, "parameters.gm_diffusion": 70})
    answer = aedes_fem.fit_traps(counts, tmp_path / "fine", scenario=scenario, **question)
    fitted = answer["parameters"]["parameters.gm_diffusion"]["value"]
    assert fitted == pytest.approx(DIFFUSION, rel=2 * ACCURACY)  # a width goes as its root
    assert Scenario.load(tmp_path / "fine" / "fitted.toml").solver == scenario.solver

    coarse = scenario.with_changes({"solver.accuracy": None})
    answer = aedes_fem.fit_traps(counts, tmp_path / "coarse", scenario=coarse, **question)
    assert any("for trap" in warning for warning in answer["warnings"])


@pytest.mark.slow
def test_the_cheapest_plan_is_exact_and_its_finer_check_needs_no_search(tmp_path, monkeypatch):
    searches = []
    searched = runner.searched
    monkeypatch.setattr(runner, "searched", lambda *a: searches.append(a) or searched(*a))
    answer = aedes_fem.optimize(pulse(), tmp_path, goal=GOAL)
    # The plan itself is found to 1%.
    assert answer["released"] == pytest.approx(300 / share_near(), rel=ACCURACY + 0.01)
    finer = answer["runs"]["with cells and steps halved"]
    assert finer["met"]
    assert finer["figures"] != answer["runs"]["plan.toml"]["figures"]
    assert answer["largest_error"]["error"] <= ACCURACY
    assert len(searches) == 1


@pytest.mark.slow
@pytest.mark.parametrize("question", [{}, {"goal": "gm_males > 300", "trials": 2}])
def test_points_are_placed_on_the_chosen_mesh(tmp_path, question):
    scenario = pulse(
        domain={"rectangle": [100, 100], "cell_size": 50},
        area=None,
        initial={"state": "equilibrium"},
        release=[{"species": "gm_males", "count": RELEASED}],
        solver={"accuracy": 0.05},
    )
    answer = aedes_fem.optimize(scenario, tmp_path, points=2, **({"trials": 6} | question))
    starting = problem_of(scenario).mesh_file.facts()
    assert StoredMesh(tmp_path / "mesh.h5").facts()["cells"] >= 4 * starting["cells"]
    assert list(answer["measured_runs"]) == ["the run of the plan"]


def test_sensitivities_are_those_of_the_refined_run():
    answer = aedes_fem.sensitivities(pulse(), of="near.gm_males")
    assert answer["value"] == pytest.approx(RELEASED * share_near(), rel=ACCURACY)
    assert answer["releases"][0]["per_mosquito"] == pytest.approx(share_near(), rel=ACCURACY)
    assert answer["largest_error"]["error"] <= ACCURACY


@pytest.mark.slow
def test_analyze_says_that_the_accuracy_is_not_that_of_its_figures():
    warnings = aedes_fem.analyze(pulse())["warnings"]
    assert any("the figures of the map is not measured" in warning for warning in warnings)


def test_a_simulation_has_an_error_until_its_script_changes_it():
    with Simulation(pulse()) as simulation:
        simulation.advance(DAYS)
        result = simulation.result()
        near = result.areas["near"]["gm_males"][-1]
        assert near == pytest.approx(RELEASED * share_near(), rel=ACCURACY)
        assert result.summary["largest_error"]["error"] <= ACCURACY
        assert result.summary["warnings"] == []

        simulation.release("gm_males", 10)
        changed = simulation.result().summary
    assert "largest_error" not in changed
    assert "a script has changed" in changed["warnings"][0]


@pytest.mark.slow
def test_a_simulation_stores_its_error_in_its_folder(tmp_path):
    with Simulation(pulse(), out=tmp_path) as simulation:
        simulation.advance(DAYS)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["largest_error"] == aedes_fem.run(pulse()).summary["largest_error"]


def test_check_says_that_it_shows_the_starting_mesh():
    assert "starting mesh" in aedes_fem.check(pulse())
    assert "starting mesh" not in aedes_fem.check(pulse(**{"solver.accuracy": None}))
