"""What the program cannot get right, it says; and it is quiet otherwise."""

import re

import pytest
from shapely import box
from support import linear_model, town, write_map

import aedes_fem
from aedes_fem import InputError, Scenario


def line(folder, **content):
    usual = {"model": linear_model(folder), "days": 5, "domain": {"interval": 100}}
    return Scenario.from_dict(usual | content)


def said(scenario, caplog):
    caplog.clear()
    aedes_fem.check(scenario)
    return "\n".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")


def advised(text):
    return float(re.search(r"A cell size of ([\d.]+) m would do", text)[1])


def test_coarse_cells_are_named_with_a_size_that_is_quiet(caplog):
    text = said(town(domain__cell_size=20), caplog)
    assert "coarse beside √(D/mortality) = 23.1 m of gm_males" in text
    assert said(town(domain__cell_size=advised(text)), caplog) == ""
    assert "coarse beside" in aedes_fem.run(town(domain__cell_size=20)).summary["warnings"][0]


def test_any_mesh_will_do_where_every_place_is_alike(caplog):
    alike = {"domain": {"rectangle": [200, 200], "cell_size": 100}, "parameters": {}}
    assert said(town(**alike, release__0__where={}), caplog) == ""


def test_upwinding_is_named_with_the_diffusion_that_it_makes(tmp_path, caplog):
    windy = line(tmp_path, parameters={"diffusion": 100}, weather={"wind": [50]})
    text = said(windy.with_changes({"domain.cell_size": 20}), caplog)
    assert re.search("upwinding .* diffusion of u 500 m² a day", text)
    assert advised(text) == 4
    assert "upwinding" not in said(windy.with_changes({"domain.cell_size": 4}), caplog)


@pytest.mark.parametrize("domain", [{"interval": 100}, {"rectangle": [100, 40]}])
@pytest.mark.parametrize(
    ("key", "formula", "missed"),
    [
        ("parameters.diffusion", "2 if 49.5 < x < 50.5 else 100", True),
        ("parameters.source", "1 if 51 < x < 53 else 0", True),
        ("parameters.source", "1 + cos(2 * pi * x / 5)", True),
        ("initial.u", "exp(-(x - 52)^2)", True),
        ("parameters.diffusion", "100 + x", False),
        ("parameters.source", "1 + sin(x / 30) * t", False),
    ],
)
def test_detail_between_the_vertices_is_named(tmp_path, caplog, domain, key, formula, missed):
    text = said(line(tmp_path, domain=domain).with_changes({key: formula}), caplog)
    assert (f"{key} has detail that the mesh misses" in text) == missed


def test_a_thin_barrier_is_right_on_the_cells_that_are_advised(tmp_path, caplog):
    scenario = line(
        tmp_path,
        days=3000,
        parameters={"diffusion": "2 if 49 < x < 51 else 100"},
        boundary=[{"group": "left", "value": 1}, {"group": "right", "value": 0}],
        probe=[{"name": "p", "at": [20]}],
        output={"every": 1000},
    )
    finer = scenario.with_changes({"domain.cell_size": advised(said(scenario, caplog))})
    assert aedes_fem.run(finer).probes["p"]["u"][-1] == pytest.approx(0.899, rel=0.01)


def test_the_heap_of_a_drift_is_named_with_a_size_that_is_quiet(tmp_path, caplog):
    calm = line(tmp_path, parameters={"diffusion": 100, "growth": -0.1}, initial={"u": 1})
    assert said(calm.with_changes({"movement": [{"drift": [3]}]}), caplog) == ""
    swept = calm.with_changes({"movement": [{"drift": [30]}]})
    text = said(swept, caplog)
    assert "coarse beside D/speed = 3.33 m" in text
    assert said(swept.with_changes({"domain.cell_size": advised(text)}), caplog) == ""


def test_the_layer_along_an_open_edge_is_right_on_the_cells_that_are_advised(tmp_path):
    """Immigrants get √(D/kill rate) = 2 m into the spray, at each end."""
    spray = {"kill_rate": 25, "minutes": 5 * 1440}
    scenario = line(tmp_path, parameters={"diffusion": 100}, boundary=[{"value": 1}], spray=[spray])
    coarse = aedes_fem.run(scenario)
    (text,) = (each for each in coarse.summary["warnings"] if "along the open edge" in each)
    assert coarse.totals["u"][-1] > 1.5 * 4
    fine = aedes_fem.run(scenario.with_changes({"domain.cell_size": advised(text)}))
    assert fine.totals["u"][-1] == pytest.approx(4, rel=0.01)
    assert "coarse" not in str(fine.summary["warnings"])


@pytest.mark.parametrize(
    ("preference", "words"),
    [
        ("1 - 0.999 * exp(-(x - 52.5)^2)", "movement.0.preference has detail that the mesh misses"),
        ("exp(x / 4)", "is taken as level"),
        ("exp(x / 10)", ""),
    ],
)
def test_a_preference_that_is_not_followed_is_named(tmp_path, caplog, preference, words):
    domain = {"interval": 100, "cell_size": 1}
    text = said(line(tmp_path, domain=domain, movement=[{"preference": preference}]), caplog)
    assert words in text if words else text == ""


def test_the_edge_of_a_strong_treatment_is_named(tmp_path, caplog):
    spray = {"kill_rate": 500, "where": {"box": [21, 62]}}
    assert "cuts through cells" in said(line(tmp_path, spray=[spray]), caplog)
    tiles = [spray | {"where": {"box": ends}} for ends in ([0, 62], [62, 100])]
    assert said(line(tmp_path, spray=tiles), caplog) == ""


def test_the_edge_of_a_reduction_is_named_where_adults_crowd_each_other(caplog):
    content = {"days": 5, "domain": {"interval": 60, "cell_size": 3}}
    content["source_reduction"] = [{"fraction": 0.9, "where": {"box": [10, 31]}}]
    for model, named in (("wolbachia", True), ("life-cycle", False)):
        text = said(Scenario.from_dict(content | {"model": model}), caplog)
        assert ("source reduction cuts through cells" in text) == named


def test_a_zone_that_breeds_at_the_models_default_is_named(tmp_path, caplog):
    zones = [(box(10 * n, 0, 10 * n + 10, 10), z) for n, z in enumerate(["house", "park", "water"])]
    domain = {"map": write_map(tmp_path / "map.geojson", zones)}
    scenario = town(domain=domain, release=[], parameters={"capacity": {"house": 0.1}})
    assert "leaves out park, where mosquitoes then breed at" in said(scenario, caplog)
    assert said(scenario.with_changes({"parameters.capacity.default": 0}), caplog) == ""


@pytest.mark.parametrize("scheme", ["rosenbrock", "lie"])
def test_a_fixed_step_that_is_too_long_is_named_with_one_that_is_not(tmp_path, scheme):
    scenario = Scenario.from_dict(
        {"model": "two-stage", "days": 10, "domain": {"interval": 10}, "initial": {"females": 1}}
        | {"weather": {"temperature": 26}, "solver": {"scheme": scheme, "step": 1}}
    )
    if scheme == "lie":
        scenario = scenario.with_changes({"solver.runge_kutta": "heun"})
    (warning,) = aedes_fem.run(scenario).summary["warnings"]
    step = float(re.search(r"Try solver.step = ([\d.]+)", warning)[1])
    assert aedes_fem.run(scenario.with_changes({"solver.step": step})).summary["warnings"] == []


def test_a_loose_tolerance_is_named(caplog):
    assert "solver.tolerance = 0.02 allows errors" in said(town(solver__tolerance=0.02), caplog)


PULSED = {"days": 2, "release__0": {"species": "gm_males", "count": 1e6}}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"snes_lag_jacobian": 10, "snes_lag_jacobian_persists": True}, "nothing to lag"),
        ({"snes_lag_jacobian": -2}, "nothing to lag"),
        ({"pc_type": "lu"}, "diffusion_pc_type"),
        ({"ts_type": "rk"}, "Explicit types need strang or lie"),
        ({"ts_adapt_always_accept": True, "ts_adapt_dt_min": 1}, "away from a run with error"),
    ],
)
def test_petsc_options_that_spoil_the_answer_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        aedes_fem.run(town(**PULSED, solver__petsc=options))


@pytest.mark.parametrize(
    "name", ["ts_rtol", "ts_atol", "ts_time_step", "ts_max_steps", "ts_max_time"]
)
def test_petsc_options_that_do_nothing_say_so(caplog, name):
    assert f"{name} has no effect" in said(town(solver__petsc={name: 1}), caplog)


@pytest.mark.parametrize("kind", ["beuler", "arkimex", "bdf", "cn"])
def test_other_implicit_methods_have_error_control(kind):
    usual, other = (aedes_fem.run(town(**PULSED, solver__petsc=o)) for o in ({}, {"ts_type": kind}))
    for name, totals in usual.totals.items():
        assert other.totals[name] == pytest.approx(totals, rel=0.01)
