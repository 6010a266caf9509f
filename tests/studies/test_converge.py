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
