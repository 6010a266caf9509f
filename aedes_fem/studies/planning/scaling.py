"""The least multiple of a plan that meets a goal. The search is over the factor's logarithm."""

import math
from collections.abc import Callable

from scipy.optimize import brentq, minimize_scalar

PRECISION = 2e-3  # relative

# These were set by hand. If they are wrong, the test of the least factor on a slope and on a cliff
# fails, in tests/studies/planning/test_cheapest.py.
_FIRST_STEP = math.log(3)
_OFF_A_PLATEAU = 0.03  # the least step from so far off that the elasticity at the goal says little
_LINEAR = 0.05  # the margin up to which it follows its elasticity at the goal
_BEYOND_THE_SECANT = 1.05  # so that a step is likely to bracket the goal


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

    The search steps away from 1 until it has bracketed the goal, and then uses Brent's method.
    The `elasticity`, d margin / d ln(factor), saves runs if it is known.
    """
    margins: dict[float, float] = {}  # by logarithm

    def margin_at(logarithm: float) -> float:
        if logarithm not in margins:
            margins[logarithm] = margin(math.exp(logarithm))
        return margins[logarithm]

    def close_enough(logarithm: float) -> bool:
        return 0 < margin_at(logarithm) < margin_within(precision, elasticity or 0)

    def for_brent(logarithm: float) -> float:
        """Return 0, which ends the method, just where it is close enough."""
        if close_enough(logarithm):
            return 0
        if margin_at(logarithm) == 0:  # which misses the goal
            return -1e-300
        return margin_at(logarithm)

    here = 0.0
    met_at_first = margin_at(here) > 0
    step = _first_step(margin_at(here), elasticity, precision)
    while not close_enough(here):
        if met_at_first:
            there = max(here - step, math.log(lowest))
        else:
            there = min(here + step, math.log(highest))
        if there == here:
            break
        if (margin_at(there) > 0) != met_at_first:
            brentq(for_brent, here, there, xtol=precision)  # its trials are kept in `margins`
            break
        step = _next_step(step, margin_at(here), margin_at(there)) + precision / 2
        here = there

    met = [logarithm for logarithm, value in margins.items() if value > 0]
    return math.exp(min(met)) if met else None


def _first_step(margin: float, elasticity: float | None, precision: float) -> float:
    """Return the length of Newton's step, to the middle of what is close enough."""
    if not (elasticity and elasticity > 0):
        return _FIRST_STEP
    step = min(_FIRST_STEP, abs(margin / elasticity - precision / 2))
    if abs(margin) > 1:
        return max(step, _OFF_A_PLATEAU)
    return step


def _next_step(step: float, before: float, after: float) -> float:
    """Return the length of a secant step, from the margins around the last. It at most doubles."""
    gained = 1 - after / before if before else 0  # of the way to the goal
    if gained > 0:
        return min(2 * step, _BEYOND_THE_SECANT * step * (1 / gained - 1))
    return 2 * step


def best_factor(margin: Callable[[float], float], widest: float) -> float:
    """Return about the factor with the highest margin, for a goal that more can spoil."""
    solution = minimize_scalar(
        lambda logarithm: -margin(math.exp(logarithm)),
        bounds=(-math.log(widest), math.log(widest)),
        options={"xatol": _OFF_A_PLATEAU, "maxiter": 20},
    )
    return math.exp(solution.x)
