import pytest
from support import model_file, town

import aedes_fem
from aedes_fem import RunError, Scenario
from aedes_fem.validation import grid_town as reference


def misses(checks):
    return [check for check in list(checks) or [None] if not check.passed]


@pytest.mark.parametrize("plan", reference.RELEASES)
def test_the_release_table_with_default_settings(plan):
    assert not misses(reference.release_checks(aedes_fem.run, plan, 2.5, allowed=0.02))


@pytest.mark.slow
def test_the_box_release_on_a_fine_mesh():
    checks = reference.release_checks(aedes_fem.run, "box", 1.25, allowed=0.004, tolerance=1e-4)
    assert not misses(checks)


@pytest.mark.parametrize("every", reference.SPRAYS)
@pytest.mark.slow
def test_the_spray_table_with_default_settings(every):
    assert not misses(reference.spray_checks(aedes_fem.run, every, 2.5, allowed=0.02))


@pytest.mark.parametrize(
    "release",
    [{"per_day": 110_000}, {"count": 770_000, "every": 7, "where": {"box": [85, 85, 115, 115]}}],
)
def test_each_default_tolerance_keeps_the_time_error_under_half_a_percent(release):
    scenario = town(days=100, release=[{"species": "gm_males", **release}])
    exact = aedes_fem.run(scenario.with_changes({"solver.tolerance": 3e-5})).females
    for scheme in ("rosenbrock", "newton"):
        result = aedes_fem.run(scenario.with_changes({"solver.scheme": scheme}))
        assert result.females == pytest.approx(exact, rel=0.005)
        assert result.summary["lowest_share_of_peak"] >= -1e-6


def test_petsc_options_pass_through_and_do_not_linger(caplog):
    usual = aedes_fem.run(town())
    options = {
        "ts_rosw_type": "ra34pw2",
        "diffusion_ksp_type": "preonly",
        "diffusion_pc_type": "cholesky",
        "ts_tpye": 1,
    }
    other = aedes_fem.run(town(solver__petsc=options))
    assert other.summary["steps"] < usual.summary["steps"]
    assert other.summary["work"]["linear_iterations"] == other.summary["work"]["linear_solves"]
    assert other.females[-1] == pytest.approx(usual.females[-1], rel=1e-3)
    assert caplog.text.count("did not use") == caplog.text.count("'ts_tpye'") == 1
    assert aedes_fem.run(town()).summary["work"] == usual.summary["work"]


@pytest.mark.parametrize(
    "solver", [{}, {"scheme": "newton"}, {"scheme": "lie", "step": 0.01}, {"well_mixed": True}]
)
def test_a_solve_that_diverges_names_the_day(tmp_path, solver):
    body = (
        'u = Species("u", Parameter("diffusion", 1))\nmodel = Model(name="boom", rates={u: u**2})'
    )
    content = {"model": model_file(tmp_path, body), "days": 5, "domain": {"interval": 10}}
    with pytest.raises(RunError, match=r"diverged on day (1\.9\d*|2(\.0\d*)?): \w+"):
        aedes_fem.run(Scenario.from_dict(content | {"initial": {"u": 0.5}, "solver": solver}))
