import pytest
from support import town

import aedes_fem
from aedes_fem.studies.converge import richardson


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
