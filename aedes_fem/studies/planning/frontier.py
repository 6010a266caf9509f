"""The plans that only just meet the goal.

Elimination and replacement have tipping points, so a goal's margin is often flat on both sides of
a cliff, which an optimiser cannot follow. The factor f that brings a plan a to the edge, so that
margin(f a) = 0, is smooth all the same. By the implicit function theorem its derivative is

    ∂ ln f / ∂a = −g / (g·a),    where g is the margin's gradient at f a.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aedes_fem.studies.planning.campaign import Plan
from aedes_fem.studies.planning.scaling import least_factor, margin_within
from aedes_fem.studies.planning.trials import PlanGradient

# The relative precision of f, before a last step of Newton's method. It was set by hand. If it is
# wrong, the weekly schedule in tests/studies/planning/test_cheapest.py departs from its reference.
_PRECISION = 6e-3


@dataclass
class Frontier:
    """Scales plans to the goal, whatever the cap."""

    margin: Callable[[Plan], float]
    margin_gradient: Callable[[Plan], PlanGradient]
    elasticity: float = 0  # g·a = d margin / d ln(total), from the last gradient, or 0 before any

    def factor(self, plan: Plan, highest: float) -> float | None:
        """Return f, or None if it is above the `highest`."""
        # A last step of Newton's method follows, so the search may stop on either side of the goal.
        slack = margin_within(_PRECISION, self.elasticity) / 2
        margins: dict[float, float] = {}

        def eased_margin(factor: float) -> float:
            margins[factor] = self.margin(plan.times(factor))
            return margins[factor] + slack

        factor = least_factor(eased_margin, self.elasticity, highest=highest, precision=_PRECISION)
        if factor is None or not slack:
            return factor
        newton_step = np.clip(-margins[factor] / self.elasticity, -_PRECISION, _PRECISION)
        return factor * math.exp(newton_step)

    def gradient(self, plan: Plan) -> PlanGradient:
        """Return the derivatives of −ln f, at a plan that only just meets the goal."""
        of_margin = self.margin_gradient(plan)
        elasticity = float(of_margin.by_amount @ plan.amounts)
        if elasticity > 0:
            self.elasticity = elasticity
        divisor = self.elasticity or 1
        points = of_margin.points
        if points:
            points = replace(points, sensitivity=points.sensitivity / divisor)
        return PlanGradient(of_margin.by_amount / divisor, points)
