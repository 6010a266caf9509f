import csv
import json
import math

from mpi4py import MPI

import numpy as np
import pytest
import shapely
import ufl
from dolfinx import fem
from support import command, final_state, linear_model, model_file, saved, strip, town, write_map

import aedes_fem
from aedes_fem.base.errors import InputError
from aedes_fem.reports.pages import study as study_page
from aedes_fem.reports.pages.presentation import presentation_of
from aedes_fem.simulation.accuracy import search
from aedes_fem.studies.converge import kept_fields
from aedes_fem.studies.converge.extrapolation import richardson
from aedes_fem.studies.converge.study import run_converge
from aedes_fem.studies.runner import Runner

# On [0, 100], u = exp(g·t) · (2 + exp(−D·k²·t) · cos(k·x)) solves u′ = D·u″ + g·u.
WAVE_NUMBER = 2 * math.pi / 100
DIFFUSION = 50
GROWTH = 0.1
DAYS = 4


def wave(folder, dimension=1, cell_size=10, **more):
    content = {
        "model": linear_model(folder),
        "days": DAYS,
        "domain": strip(folder, dimension, cell_size, width=30),
        "parameters": {"diffusion": DIFFUSION, "growth": GROWTH},
        "initial": {"u": f"2 + cos({WAVE_NUMBER} * x)"},
        "solver": {"tolerance": 1e-5},
    }
    return aedes_fem.Scenario.from_dict(content | more)


def exact(x):
    """Return the wave on the last day."""
    level = math.exp(GROWTH * DAYS)
    height = level * math.exp(-DIFFUSION * WAVE_NUMBER**2 * DAYS)
    return 2 * level + height * np.cos(WAVE_NUMBER * x)


def true_errors(scenario):
    """Return the L2 norm and the H1 seminorm of the error of a wave's run, by DOLFINx."""
    problem, _, last = final_state(scenario)
    computed = fem.Function(problem.space.functions)
    computed.x.array[:] = last["u"]
    wanted = fem.Function(fem.functionspace(problem.space.functions.mesh, ("Lagrange", 4)))
    wanted.interpolate(lambda x: exact(x[0]))
    error = computed - wanted
    squares = {"l2": error**2, "h1": ufl.inner(ufl.grad(error), ufl.grad(error))}
    return {n: fem.assemble_scalar(fem.form(s * ufl.dx)) ** 0.5 for n, s in squares.items()}


def studied(scenario, folder, levels=None, resume=False):
    """Return the record of a study, without the time that its page takes."""
    folder.mkdir(exist_ok=True)
    return run_converge(scenario, Runner(folder, MPI.COMM_SELF, resume, lambda *_: None), levels)


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_norms_of_the_error_are_those_against_the_exact_solution(dimension, tmp_path):
    scenario = wave(tmp_path, dimension)
    errors = studied(scenario, tmp_path / "out")["fields"]["u"]
    assert errors["l2"]["space_order"] == pytest.approx(2, abs=0.1)
    assert errors["h1"]["space_order"] == pytest.approx(1, abs=0.1)
    for norm, true_error in true_errors(scenario).items():
        assert errors[norm]["error"] == pytest.approx(true_error, rel=0.1)


def test_the_error_of_a_field_in_time_has_order_2_in_both_norms(tmp_path):
    """The steps are so long, and the cells so small, that the error is nearly all from time."""
    solver = {"step": 1, "cross_check": False}
    scenario = wave(tmp_path, cell_size=0.25, solver=solver)
    errors = studied(scenario, tmp_path / "out", levels=4)["fields"]["u"]
    assert errors["l2"]["time_order"] == pytest.approx(2, abs=0.25)
    assert errors["h1"]["time_order"] == pytest.approx(2, abs=0.25)
    assert errors["l2"]["time_error"] == pytest.approx(true_errors(scenario)["l2"], rel=0.1)


def test_areas_and_probes_extrapolate_to_the_exact_solution(tmp_path):
    places = {
        "area": [{"name": "west", "where": {"box": [0, 20]}}],
        "probe": [{"name": "trough", "at": [50]}],
    }
    record = studied(wave(tmp_path, cell_size=5, **places), tmp_path / "out")
    x = np.linspace(0, 20, 2001)
    truths = {"west": np.trapezoid(exact(x), x), "trough": exact(50)}
    for name, by_species in (record["areas"] | record["probes"]).items():
        estimate = by_species["u"]
        true_error = estimate["value"] - truths.pop(name)
        assert estimate["space_order"] == pytest.approx(2, abs=0.1)
        assert estimate["value"] - estimate["extrapolated"] == pytest.approx(true_error, rel=0.03)
    assert not truths


def test_catches_and_cases_extrapolate_to_their_integrals(tmp_path):
    """The traps are too weak to lower a density that grows as exp(t / 2) everywhere."""
    model = 'u = Species("u", Parameter("D", 100))\n'
    model += 'model = Model(name="m", rates={u: u / 2}, cases=3 * u)'
    content = {
        "model": model_file(tmp_path, model),
        "days": 4,
        "domain": {"interval": 100, "cell_size": 25},
        "initial": {"u": 1e6},
        "trap": [{"clears": 1e-5, "radius": 5, "where": {"points": [[25], [50]]}}],
        "solver": {"tolerance": 3e-3},
    }
    record = studied(aedes_fem.Scenario.from_dict(content), tmp_path / "out")
    exposure = 1e6 * 2 * math.expm1(2)
    first, second = record["catches"][0]
    for estimate, factor in ((first, 1e-5), (second, 1e-5), (record["cases"], 300)):
        true_error = abs(estimate["value"] - factor * exposure)
        assert true_error > 1e-4 * estimate["value"]
        assert estimate["error"] == pytest.approx(true_error, rel=0.25)


def coarse_peak(folder):
    """Return a release that has spread less than a cell. Its total is exact on any mesh."""
    content = {
        "model": linear_model(folder),
        "days": 2,
        "domain": {"interval": 200, "cell_size": 25},
        "parameters": {"diffusion": 10},
        "initial": {"u": {"total": 500, "where": {"points": [[100]]}}},
        "probe": [{"name": "centre", "at": [100]}, {"name": "unreached", "at": [0]}],
    }
    return aedes_fem.Scenario.from_dict(content)


def test_the_error_of_a_probe_at_a_coarse_peak_is_given_everywhere(tmp_path):
    out = tmp_path / "out"
    record = aedes_fem.converge(coarse_peak(tmp_path), out)
    peak = 500 / math.sqrt(4 * math.pi * 10 * 2)
    estimate = record["probes"]["centre"]["u"]
    assert estimate["value"] < 0.65 * peak
    assert estimate["extrapolated"] == pytest.approx(peak, rel=0.005)

    error = f"{estimate['relative_error']:.2%}"
    shown = presentation_of(record)
    assert "least accurate figure is u at the probe centre" in shown.lead
    assert error in shown.lead
    assert not shown.warnings
    for text in (shown.text(), (out / "report.html").read_text()):
        assert all(part in text for part in (error, "u, L2", "u, H1"))

    rows = {
        row["species"]: row
        for row in csv.DictReader((out / "converge.csv").read_text().splitlines())
    }
    assert float(rows["u"]["value"]) == pytest.approx(500)
    assert float(rows["u at the probe centre"]["error"]) == pytest.approx(estimate["error"])
    for label, norm in (("L2 norm of u", "l2"), ("H1 seminorm of u", "h1")):
        assert float(rows[label]["error"]) == pytest.approx(record["fields"]["u"][norm]["error"])


def test_too_few_levels_for_a_peak_are_called_rough(tmp_path):
    record = studied(coarse_peak(tmp_path), tmp_path / "out", levels=3)
    assert len(record["vertices"]) == 3
    warning = presentation_of(record | {"study": "converge"}).warnings[0]
    assert "still changed u at the probe centre a great deal" in warning


def test_a_gradient_that_has_no_limit_is_warned_of(tmp_path):
    """About a steady source at a point of a plane, the density goes as −ln(distance)."""
    release = {"species": "u", "per_day": 100, "where": {"points": [[50, 50]]}}
    content = {
        "model": linear_model(tmp_path),
        "days": 2,
        "domain": {"rectangle": [100, 100], "cell_size": 25},
        "parameters": {"diffusion": 500},
        "release": [release],
    }
    record = studied(aedes_fem.Scenario.from_dict(content), tmp_path / "out")
    (warning,) = presentation_of(record | {"study": "converge"}).warnings
    assert "In the H1 seminorm, the error of u falls slowly" in warning


def two_zones(folder):
    """Return a field that does not move, and is 1 in the park and 3 beside it."""
    zones = [(shapely.box(0, 0, 30, 20), "park"), (shapely.box(30, 0, 80, 20), "house")]
    content = {
        "model": model_file(folder, 'u = Species("u")\nmodel = Model(name="still", rates={u: 0})'),
        "days": 1,
        "domain": {"map": write_map(folder / "map.geojson", zones), "cell_size": 10},
        "initial": {"u": {"park": 1, "house": 3}},
    }
    return aedes_fem.Scenario.from_dict(content)


def test_a_jump_at_a_kerb_is_no_error_and_no_gradient(tmp_path):
    errors = studied(two_zones(tmp_path), tmp_path / "out")["fields"]["u"]
    assert errors["l2"]["value"] == pytest.approx(math.sqrt(600 + 9 * 1000))
    assert errors["l2"]["relative_error"] < 1e-12
    assert errors["h1"]["relative_error"] is None
    assert errors["h1"]["space_order"] is None


def test_the_limit_of_a_day_on_steps_does_not_hide_their_error(tmp_path):
    """A growth that changes keeps steps to a day, which here is shorter than the tolerance asks."""
    parameters = {"diffusion": 1, "growth": "0.01 * cos(t / 8)"}
    scenario = wave(tmp_path, days=40, parameters=parameters, initial={"u": 1}, solver={})
    total = studied(scenario, tmp_path / "out")["totals"]["u"]
    true_error = total["value"] - 100 * math.exp(0.08 * math.sin(5))
    assert total["time_error"] == pytest.approx(true_error, rel=0.25)


def test_an_accuracy_is_examined_on_the_mesh_and_the_steps_that_its_run_has(tmp_path):
    probe = [{"name": "trough", "at": [50]}]
    scenario = wave(tmp_path, cell_size=25, probe=probe, solver={"accuracy": 1e-3})
    result = aedes_fem.run(scenario)
    record = studied(scenario, tmp_path / "out")
    assert record["vertices"][0] == result.summary["mesh"]["vertices"] > 9
    assert record["steps"][0] == result.summary["steps"]
    estimate = record["probes"]["trough"]["u"]
    assert estimate["value"] == pytest.approx(result.probes["trough"]["u"][-1], rel=1e-12)
    true_error = estimate["value"] - exact(50)
    assert estimate["value"] - estimate["extrapolated"] == pytest.approx(true_error, rel=0.15)


def test_an_accuracy_that_is_out_of_reach_is_warned_of(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(search, "bytes_at_hand", lambda _: 1)
    probe = [{"name": "trough", "at": [50]}]
    studied(wave(tmp_path, cell_size=25, probe=probe, solver={"accuracy": 1e-3}), tmp_path / "out")
    assert "the error is over solver.accuracy = 0.001, and" in caplog.text
    assert "GB of memory" in caplog.text


def test_a_resumed_study_finds_its_fields_and_a_new_one_clears_them(tmp_path, monkeypatch):
    scenario = wave(tmp_path)
    out = tmp_path / "out"
    studied(scenario, out, levels=4)
    first = studied(scenario, out)
    kept = list(out.glob("finished-runs/*.npz"))
    assert len(kept) == 6

    monkeypatch.delattr(kept_fields, "Run")
    assert studied(scenario, out, resume=True) == first
    kept[0].write_bytes(kept[0].read_bytes()[:100])
    with pytest.raises(InputError, match="missing or damaged"):
        studied(scenario, out, resume=True)


def test_a_study_of_an_earlier_release_still_draws(tmp_path):
    total = {
        "value": 13.0, "extrapolated": 5.0, "error": 8.0, "relative_error": 8 / 13,
        "space_error": 8.0, "space_order": 2.0, "time_error": 0.0, "time_order": None,
        "by_mesh": [13.0, 7.0, 5.5], "by_step": [13.0, 13.0, 13.0],
    }  # fmt: skip
    record = {"day": 9, "vertices": [5, 9, 17], "steps": [4, 8, 16], "females": ["u"]}
    study_page.store("converge", record | {"totals": {"u": total}}, wave(tmp_path), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "61.54%, most of it from the mesh" in page
    assert "Fields on day" not in page


@pytest.mark.slow
@pytest.mark.parametrize("solver", [{"tolerance": 1e-5}, {"accuracy": 0.01}])
def test_two_ranks_find_the_norms_of_the_exact_solution(solver, tmp_path):
    scenario = wave(tmp_path, dimension=2, solver=solver)
    command("converge", saved(scenario, tmp_path), "--out", tmp_path / "two", ranks=2)
    on_two = json.loads((tmp_path / "two" / "converge.json").read_text())["fields"]["u"]
    on_one = studied(scenario, tmp_path / "one")["fields"]["u"]
    for norm, order in (("l2", 2), ("h1", 1)):
        assert on_two[norm]["space_order"] == pytest.approx(order, abs=0.1)
        # The part from time includes that of loose solves, which do depend on the ranks.
        assert on_two[norm]["space_error"] == pytest.approx(on_one[norm]["space_error"], rel=0.01)


@pytest.mark.slow
def test_two_ranks_keep_the_two_sides_of_a_kerb_apart(tmp_path):
    command("converge", saved(two_zones(tmp_path), tmp_path), "--out", tmp_path / "out", ranks=2)
    norm = json.loads((tmp_path / "out" / "converge.json").read_text())["fields"]["u"]["l2"]
    assert norm["value"] == pytest.approx(math.sqrt(600 + 9 * 1000))
    assert norm["relative_error"] < 1e-12


@pytest.mark.slow
def test_the_estimate_for_the_grid_town_is_near_the_true_error(tmp_path):
    females = aedes_fem.converge(town(days=100), tmp_path)["totals"]["females"]
    assert 0.5 < females["error"] / abs(females["value"] - 1286.1) < 2
    assert females["extrapolated"] == pytest.approx(1286.1, rel=0.005)
    assert females["space_order"] == pytest.approx(2, abs=0.3)


def test_richardson_is_exact_on_a_power_law_and_silent_on_rounding():
    assert richardson([5 + 8, 5 + 2, 5 + 0.5]) == pytest.approx((2, 8))
    assert richardson([5, 5 + 1e-12, 5 - 1e-13])[0] is None


@pytest.mark.slow
def test_the_error_of_a_fixed_step_is_not_taken_for_that_of_the_mesh(tmp_path):
    """After a pulse, Crank-Nicolson rings the more, the finer the cells are."""
    pulses = {"species": "gm_males", "count": 200, "every": 2, "where": {"box": [0, 20]}}
    content = {
        "model": "gm-males",
        "days": 6,
        "domain": {"interval": 80, "cell_size": 10},
        "initial": {"state": "equilibrium"},
        "release": [pulses],
    }
    errors = []
    for solver in ({"tolerance": 1e-5}, {"scheme": "strang", "step": 0.5, "cross_check": False}):
        scenario = aedes_fem.Scenario.from_dict(content | {"solver": solver})
        totals = aedes_fem.converge(scenario, tmp_path, overwrite=True)["totals"]
        errors.append(totals["eggs"]["space_error"])
    assert errors[1] == pytest.approx(errors[0], rel=0.1)
