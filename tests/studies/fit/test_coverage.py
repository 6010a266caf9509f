"""The 95% intervals of fits to the made-up observations of the benchmark `coverage`."""

import numpy as np
import pytest

from benchmarks import made_up
from benchmarks.coverage import tally_of


@pytest.mark.slow
def test_intervals_hold_the_truth_over_all_kinds(tmp_path):
    tallies = [tally_of(kind, range(8), tmp_path) for kind in made_up.EXPERIMENTS]
    errors = np.concatenate([tally.errors for tally in tallies])
    held = np.concatenate([tally.parameters for tally in tallies])
    assert len(held) == 136
    assert held.mean() > 0.89  # 95% less three standard errors
    # So few intervals might all hold by chance. Their widths show whether they are too wide.
    assert len(errors) > 100
    assert 0.7 < np.sqrt(np.mean(errors**2)) < 1.25
    assert 0.93 < np.concatenate([tally.held_out for tally in tallies]).mean() < 0.98
    for tally in tallies:
        assert np.mean(tally.parameters) >= 0.75


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rings_poisson", "rings_weighted"])
def test_intervals_allow_for_overdispersed_rings(tmp_path, kind):
    """Intervals that take the counts as Poisson, or as alike in variance, hold about 60%."""
    tally = tally_of(kind, range(15), tmp_path)
    assert np.mean(tally.parameters) > 0.85
    assert 0.5 < np.sqrt(np.mean(np.square(tally.errors))) < 1.4
