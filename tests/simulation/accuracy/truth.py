"""A run's measured error, set against its true one."""

import pytest
from support import problem_of

import aedes_fem
from aedes_fem.simulation.accuracy.errors import differences
from aedes_fem.simulation.run import simulate

LIMIT = 0.02


def missed(reason):
    """Mark a case that is over 2% off with no warning, which is a fault of the estimate."""
    return pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)


def run_with_true_error(scenario, halvings=5):
    """Return a run, and its largest error beside a solution on far smaller cells and steps."""
    result = aedes_fem.run(scenario.with_changes({"solver.cross_check": True}))
    finer = scenario.with_changes({"domain.refine": halvings, "solver.tolerance": 1e-4})
    return result, differences(result, simulate(problem_of(finer))).largest


def is_warned_of(result):
    return any("are too coarse" in warning for warning in result.summary["warnings"])


def assert_near(result, true_error):
    """The estimate may be up to three times too large, since it takes the order to be 1."""
    measured = result.summary["largest_error"]["error"]
    both = f"the true error is {true_error:.2%}, and the measured one {measured:.2%}"
    assert min(true_error / 2, 1) < measured < 3 * true_error, both  # 100% leaves no digit anyway


def assert_off_and_warned(result, true_error):
    assert true_error > LIMIT
    assert_near(result, true_error)
    assert is_warned_of(result)


def assert_right_and_quiet(result, true_error):
    assert true_error < LIMIT
    assert result.summary["largest_error"]["error"] < LIMIT
    assert not is_warned_of(result)
