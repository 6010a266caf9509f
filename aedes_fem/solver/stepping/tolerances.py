"""The tolerances that follow from a scenario's `[solver]`."""

from aedes_fem.scenario.sections import Solver

# These were fitted by hand, so that the time error of the totals stays under 0.5% on the grid town.
# `test_each_default_tolerance_keeps_the_time_error_under_half_a_percent` tries the first two.
_TOLERANCES = {"rosenbrock": 1e-3, "newton": 1e-3, "strang": 1e-4, "lie": 1e-4}
_ERROR_AT_DEFAULT = 0.005
# PETSc's W-method lacks the built-in one's order 3 for slow reactions. This was fitted by hand: at
# 1e-3, the population cycle of random scenario 5010 is 2.5% off.
_PETSC_ROSENBROCK_TOLERANCE = 5e-4

# These were fitted by hand too. Rebounds are the most sensitive to them, so a change needs
# tests/simulation/test_small_densities.py and a few hundred random scenarios.
_CHANGE_OVER_ROOT_TOLERANCE = 3
_LINEAR_OVER_STEP_TOLERANCE = 30
_LOOSEST_LINEAR_TOLERANCE = 3e-2

_PRECONDITIONER_TOLERANCE = 1e-2
_FIXED_STEP_LINEAR_TOLERANCE = 1e-10
_WARNED_LOOSENING = 3  # times the default tolerance
_LOOSEST_FOR_AN_ACCURACY = 3e-3


def tolerance_of(settings: Solver) -> float:
    """Return the relative error allowed in a step."""
    if settings.accuracy and not settings.tolerance:  # where the search for that accuracy starts
        return min(settings.accuracy / 10, _LOOSEST_FOR_AN_ACCURACY)
    if settings.tolerance is not None:
        return settings.tolerance
    if settings.backend == "petsc" and settings.scheme == "rosenbrock":
        return _PETSC_ROSENBROCK_TOLERANCE
    return _TOLERANCES[settings.scheme]


def change_in_a_step(tolerance: float) -> float:
    """Return the e-foldings of growth or decline in a step that just meets the tolerance."""
    return _CHANGE_OVER_ROOT_TOLERANCE * tolerance**0.5


def linear_tolerance(settings: Solver) -> float:
    """Return the relative residual of transport solves.

    They solve for changes, not states, and their totals are put right, so they can be loose.
    """
    if settings.linear_tolerance is not None:
        return settings.linear_tolerance
    if settings.scheme == "newton":
        return _PRECONDITIONER_TOLERANCE
    if settings.step is not None:
        return _FIXED_STEP_LINEAR_TOLERANCE
    return min(_LOOSEST_LINEAR_TOLERANCE, _LINEAR_OVER_STEP_TOLERANCE * tolerance_of(settings))


def loose_tolerance(settings: Solver) -> list[str]:
    """Return a warning of a loose tolerance. The error of the totals is in proportion to it."""
    loosening = tolerance_of(settings) / tolerance_of(Solver())
    if loosening <= _WARNED_LOOSENING or settings.step is not None:
        return []
    return [
        f"solver.tolerance = {settings.tolerance} allows errors of about "
        f"{loosening * _ERROR_AT_DEFAULT:.0%} in the totals. Lower it for figures that matter."
    ]
