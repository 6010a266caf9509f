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
from aedes_fem.studies.planning.trials import Slopes

_PRECISION = 6e-3  # relative, before a last step of Newton's method


@dataclass
class Frontier:
    """Scales plans to the goal, whatever the cap. The last `elasticity` is its guide."""

    margin: Callable[[Plan], float]
    margin_slopes: Callable[[Plan], Slopes]
    elasticity: float = 0  # d margin / d ln(total)

    def factor(self, plan: Plan, highest: float) -> float | None:
        """Return f, or None if it is above the `highest`."""
        slack, margins = margin_within(_PRECISION, self.elasticity) / 2, {}

        def eased(factor: float) -> float:
            margins[factor] = self.margin(plan.times(factor))
            return margins[factor] + slack

        factor = least_factor(eased, self.elasticity, highest=highest, precision=_PRECISION)
        if factor is None or not slack:
            return factor
        newton = np.clip(-margins[factor] / self.elasticity, -_PRECISION, _PRECISION)
        return factor * math.exp(newton)

    def slopes(self, plan: Plan) -> Slopes:
        """Return the derivatives of −ln f, at a plan that only just meets the goal."""
        found = self.margin_slopes(plan)
        if (elasticity := float(found.by_amount @ plan.amounts)) > 0:
            self.elasticity = elasticity
        unit = self.elasticity or 1
        points = found.points and replace(found.points, sensitivity=found.points.sensitivity / unit)
        return Slopes(found.by_amount / unit, points)
