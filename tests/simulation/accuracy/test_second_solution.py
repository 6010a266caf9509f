"""In each way that cells can be too coarse, the measured error is near the true one."""

import numpy as np
import pytest
from simulation.accuracy.truth import (
    assert_near,
    assert_off_and_warned,
    assert_right_and_quiet,
    is_warned_of,
    run_with_true_error,
)
from support import linear_model, strip, town

import aedes_fem
from aedes_fem import Scenario

OFF = assert_off_and_warned
RIGHT = assert_right_and_quiet
DOMAINS = {"interval": {"interval": 100}, "rectangle": {"rectangle": [100, 40]}}
AT_THE_RIGHT_END = [{"name": "end", "at": [100]}]
FILLED_FROM_THE_LEFT = {
    "days": 50,
    "parameters": {"diffusion": 100},
    "boundary": [{"group": "left", "value": 1}],
    "output": {"every": 10},
}


def assert_off_and_detail_is_missed(result, true_error):
    """All the meshes blur the feature about as much, so their solutions do not show the error."""
    assert true_error > 0.02
    assert "has detail that the mesh misses" in " ".join(result.summary["warnings"])


def line(folder, **content):
    usual = {"model": linear_model(folder), "days": 5, "domain": DOMAINS["interval"]}
    return Scenario.from_dict(usual | content)


def test_a_town_on_cells_as_wide_as_its_streets():
    assert_off_and_warned(*run_with_true_error(town(domain__cell_size=20), halvings=3))


def test_any_mesh_is_right_where_every_place_is_alike():
    alike = {"domain": {"rectangle": [200, 200], "cell_size": 100}, "parameters": {}}
    assert_right_and_quiet(*run_with_true_error(town(**alike, release__0__where={}), halvings=1))


@pytest.mark.parametrize(("cell_size", "check"), [(20, OFF), (4, OFF), (1, RIGHT)])
def test_a_wind(tmp_path, cell_size, check):
    """On cells of 20 m, upwinding makes the diffusion five times too large."""
    windy = line(
        tmp_path,
        domain={"interval": 100, "cell_size": cell_size},
        parameters={"diffusion": 100},
        weather={"wind": [50]},
        initial={"u": {"total": 1000, "where": {"box": [0, 40]}}},
        probe=AT_THE_RIGHT_END,
    )
    check(*run_with_true_error(windy))


@pytest.mark.parametrize(("speed", "check"), [(30, OFF), (3, RIGHT)])
def test_the_heap_of_a_drift(tmp_path, speed, check):
    swept = line(
        tmp_path,
        parameters={"diffusion": 100, "growth": -0.1},
        initial={"u": 1},
        movement=[{"drift": [speed]}],
        probe=AT_THE_RIGHT_END,
    )
    check(*run_with_true_error(swept))


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize(
    ("key", "formula", "count_by_metre"),
    [
        ("initial.u", "exp(-(x - 52)^2)", np.sqrt(np.pi)),
        ("parameters.source", "1 if 51 < x < 53 else 0", 5 * 2),
        ("parameters.source", "1 + cos(2 * pi * x / 5)", 5 * 100),
    ],
)
def test_detail_between_the_vertices(tmp_path, domain, key, formula, count_by_metre):
    result = aedes_fem.run(line(tmp_path, domain=DOMAINS[domain]).with_changes({key: formula}))
    exact = count_by_metre * result.summary["mesh"]["area"] / 100
    assert abs(result.totals["u"][-1] / exact - 1) > 0.9
    assert result.summary["error"]["u"] > 0.9
    assert is_warned_of(result)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize(
    ("key", "formula"),
    [("parameters.diffusion", "100 + x"), ("parameters.source", "1 + sin(x / 30) * t")],
)
def test_a_smooth_formula(tmp_path, domain, key, formula):
    scenario = line(tmp_path, domain=DOMAINS[domain], **FILLED_FROM_THE_LEFT)
    assert_right_and_quiet(*run_with_true_error(scenario.with_changes({key: formula}), halvings=2))


@pytest.mark.parametrize(
    ("domain", "check"),
    [
        ("interval", RIGHT),
        ("rectangle", assert_off_and_detail_is_missed),
    ],
)
def test_a_thin_strip_of_low_diffusion(tmp_path, domain, check):
    scenario = line(tmp_path, domain=DOMAINS[domain], **FILLED_FROM_THE_LEFT)
    barred = scenario.with_changes({"parameters.diffusion": "2 if 49.5 < x < 50.5 else 100"})
    check(*run_with_true_error(barred, halvings=3))


def test_a_thin_barrier_at_rest(tmp_path):
    """Resistances add up: 98 m at a diffusion of 100, and 2 m at a diffusion of 2."""
    scenario = line(
        tmp_path,
        days=3000,
        parameters={"diffusion": "2 if 49 < x < 51 else 100"},
        boundary=[{"group": "left", "value": 1}, {"group": "right", "value": 0}],
        probe=[{"name": "p", "at": [20]}],
        output={"every": 1000},
    )
    result = aedes_fem.run(scenario)
    assert result.probes["p"]["u"][-1] == pytest.approx(1 - 0.2 / 1.98, rel=0.01)
    assert not is_warned_of(result)


def test_a_narrow_dip_in_a_preference(tmp_path):
    scenario = line(
        tmp_path,
        domain={"interval": 100, "cell_size": 1},
        movement=[{"preference": "1 - 0.999 * exp(-(x - 52.5)^2)"}],
        **FILLED_FROM_THE_LEFT,
    )
    assert_off_and_detail_is_missed(*run_with_true_error(scenario))


def test_the_layer_along_an_open_edge_and_the_remedy(tmp_path):
    """Immigrants get √(D/kill rate) = 2 m into the spray, at each end."""
    spray = {"kill_rate": 25, "minutes": 5 * 1440}
    scenario = line(tmp_path, parameters={"diffusion": 100}, boundary=[{"value": 1}], spray=[spray])
    coarse = aedes_fem.run(scenario)
    assert_off_and_warned(coarse, true_error=1 - 4 / coarse.totals["u"][-1])
    advised = aedes_fem.run(scenario.with_changes({"solver.accuracy": 0.01}))
    assert advised.totals["u"][-1] == pytest.approx(4, rel=0.01)
    assert advised.summary["largest_error"]["error"] <= 0.01


@pytest.mark.parametrize(("boxes", "check"), [([[21, 62]], OFF), ([[0, 62], [62, 100]], RIGHT)])
def test_the_edge_of_a_strong_spray(tmp_path, boxes, check):
    sprays = [{"kill_rate": 500, "where": {"box": ends}} for ends in boxes]
    check(*run_with_true_error(line(tmp_path, initial={"u": 1}, spray=sprays)))


@pytest.mark.parametrize("model", ["life-cycle", "wolbachia"])
def test_the_edge_of_a_source_reduction(model):
    """A cut cell gets the mean capacity, which is 2% off where adults crowd each other."""
    content = {
        "model": model,
        "days": 30,
        "domain": {"interval": 60, "cell_size": 3},
        "initial": {"state": "equilibrium"},
        "source_reduction": [{"fraction": 0.9, "where": {"box": [10, 31]}}],
    }
    assert_near(*run_with_true_error(Scenario.from_dict(content), halvings=4))


@pytest.mark.parametrize(("step", "is_too_long"), [(1, True), (0.05, False)])
def test_the_error_of_a_fixed_step_is_included(tmp_path, step, is_too_long):
    """Every place is alike, so a second mesh shows nothing of Euler's error."""
    scenario = line(
        tmp_path,
        parameters={"growth": -0.2},
        initial={"u": 1},
        solver={"scheme": "lie", "runge_kutta": "euler", "substeps": 1, "step": step},
    )
    result = aedes_fem.run(scenario)
    summary = result.summary
    true_error = 1 - result.totals["u"][-1] / (100 * np.exp(-1))
    assert summary["error"]["u"] == pytest.approx(true_error, abs=0.002)
    assert summary["largest_error"]["error"] == summary["error"]["u"]
    assert summary["largest_error"]["figure"] == "the count of u on day 5"
    assert len(summary["warnings"]) == is_too_long
    assert not is_warned_of(result)  # the step has a warning of its own, with another remedy


def test_a_run_keeps_its_result_if_its_mesh_file_is_moved_meanwhile(tmp_path):
    domain = strip(tmp_path, 2, 5)
    scenario = line(tmp_path, domain=domain, initial={"u": 1})
    result = aedes_fem.run(scenario, progress=lambda *_: domain["mesh"].unlink(missing_ok=True))
    assert result.totals["u"][-1] == pytest.approx(1000)
    assert "error" not in result.summary
    assert "was not measured" in result.summary["warnings"][0]
