"""The tolerances that follow from a scenario's `[solver]`."""

from aedes_fem.scenario.sections import Solver

# Each keeps the time error of the totals under 0.5% in the reference cases.
_TOLERANCES = {"rosenbrock": 1e-3, "newton": 1e-3, "strang": 1e-4, "lie": 1e-4}


def tolerance_of(settings: Solver) -> float:
    """Return the relative error allowed in a step."""
    return settings.tolerance or _TOLERANCES[settings.scheme]


def change_in_a_step(tolerance: float) -> float:
    """Return the e-foldings in a step that just meets the tolerance."""
    return 3 * tolerance**0.5


def linear_tolerance(settings: Solver) -> float:
    """Return the relative residual of transport solves.

    They solve for changes, not states, and their totals are put right, so they can be loose.
    """
    if settings.linear_tolerance is not None:
        return settings.linear_tolerance
    if settings.scheme == "newton":
        return 1e-2  # the split is only a preconditioner there
    return 1e-10 if settings.step else min(3e-2, 30 * tolerance_of(settings))


def loose_tolerance(settings: Solver) -> list[str]:
    """Return a warning of a loose tolerance. The error of the totals is in proportion to it."""
    times = tolerance_of(settings) / tolerance_of(Solver())
    return [
        f"solver.tolerance = {settings.tolerance} allows errors of about {times / 200:.0%} in the "
        "totals. Lower it for figures that matter."
    ] * (times > 3 and settings.step is None)
