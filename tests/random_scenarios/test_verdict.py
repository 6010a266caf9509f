"""Only totals that matter are judged, and only a warning that names a cause excuses them."""

import numpy as np
import pytest
from random_scenarios.judging.measure import worst_error
from random_scenarios.judging.verdict import CAUTIOUS, FAR, QUIET, SILENT, UNSURE, WARNED, verdict


@pytest.mark.parametrize(
    ("found", "right", "error"),
    [
        ([100, 55, 10], [100, 50, 10], 0.1),
        ([100, 100, 0], [100, 100, 0.5], 0.125 / 75.125),
        ([1e4, 1e4, 0], [1e4, 1e4, 4], 1 / 7501),
        ([100, np.nan, 10], [100, 50, 10], np.inf),
    ],
    ids=["a row", "under one mosquito", "far below the peak", "not a number"],
)
def test_the_worst_error(found, right, error):
    worst = worst_error(np.arange(3), {"u": np.array(found)}, {"u": np.array(right)})
    assert worst.size == pytest.approx(error)


def test_verdicts():
    assert verdict(0.019, []) == QUIET
    assert verdict(0.019, ["the cells or the steps are too coarse"]) == CAUTIOUS
    assert verdict(0.021, ["the cells or the steps are too coarse"]) == WARNED
    assert verdict(0.26, ["the cells or the steps are too coarse"]) == FAR
    assert verdict(0.021, ["the population is under one mosquito"]) == SILENT
    assert verdict(0.021, [], uncertainty=0.006) == UNSURE
    assert verdict(0.5, [], uncertainty=0.006) == SILENT
