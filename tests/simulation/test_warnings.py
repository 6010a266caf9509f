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


@pytest.mark.parametrize(
    ("preference", "words"), [("exp(x / 4)", "is taken as level"), ("exp(x / 10)", "")]
)
def test_a_preference_that_is_too_steep_is_named(tmp_path, caplog, preference, words):
    domain = {"interval": 100, "cell_size": 1}
    text = said(line(tmp_path, domain=domain, movement=[{"preference": preference}]), caplog)
    assert words in text if words else text == ""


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
        aedes_fem.run(town(**PULSED, solver={"petsc": options}))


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
