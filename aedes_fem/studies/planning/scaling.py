"""The least multiple of a plan that meets a goal."""

import math
from collections.abc import Callable

from scipy.optimize import brentq, minimize_scalar

PRECISION = 2e-3  # relative
_FIRST_STEP = math.log(3)
_OFF_A_PLATEAU = 0.03  # the least step from so far off that the slope at the goal says little
_LINEAR = 0.05  # the margin up to which it follows its slope at the goal


def margin_within(precision: float, elasticity: float) -> float:
    """Return a margin so small that the plan is within this relative precision of the goal."""
    return min(precision * elasticity, _LINEAR)


def least_factor(
    margin: Callable[[float], float],
    elasticity: float | None = None,
    lowest: float = 1e-6,
    highest: float = 1e6,
    precision: float = PRECISION,
) -> float | None:
    """Return the least factor with a positive margin, or None if even the `highest` has none.

    The search begins at 1. The `elasticity`, d margin / d ln(factor), saves runs if it is known.
    """
    seen: dict[float, float] = {}

    def at(logarithm: float) -> float:
        if logarithm not in seen:
            seen[logarithm] = margin(math.exp(logarithm))
        return seen[logarithm]

    def close(logarithm: float) -> bool:
        return 0 < at(logarithm) < margin_within(precision, elasticity or 0)

    here, falling = 0.0, at(0) > 0
    step = _FIRST_STEP
    if elasticity and elasticity > 0:  # Newton's step, to the middle of what is close enough
        step = min(step, abs(at(0) / elasticity - precision / 2))
        step = max(step, _OFF_A_PLATEAU * (abs(at(0)) > 1))
    while not close(here):
        there = (
            max(here - step, math.log(lowest)) if falling else min(here + step, math.log(highest))
        )
        if there == here:
            break
        if (at(there) > 0) != falling:
            brentq(lambda x: 0 if close(x) else at(x) or -1e-300, here, there, xtol=precision)
            break
        gained = 1 - at(there) / at(here) if at(here) else 0  # of the way to the goal
        secant = 1.05 * step * (1 / gained - 1) if gained > 0 else math.inf
        here, step = there, min(2 * step, secant) + precision / 2
    met = [logarithm for logarithm, value in seen.items() if value > 0]
    return math.exp(min(met)) if met else None


def best_factor(margin: Callable[[float], float], widest: float) -> float:
    """Return about the factor with the highest margin, for a goal that more can spoil."""
    limits = -math.log(widest), math.log(widest)
    options = {"xatol": _OFF_A_PLATEAU, "maxiter": 20}
    found = minimize_scalar(lambda x: -margin(math.exp(x)), bounds=limits, options=options)
    return math.exp(found.x)
