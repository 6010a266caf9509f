"""Sharing mosquitoes among periods and points, by sequential quadratic programming (SLSQP).

    minimise  Σ aₚ    subject to  margin(a, s) ≥ 0,  a ≥ 0,  s ≥ 0,  Σ sᵢ = 1,  each week ≤ cap

Here aₚ is the mosquitoes of period p, and sᵢ is the share of them that goes to point i.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from aedes_fem.base.arrays import Floats
from aedes_fem.studies.planning.campaign import Campaign, Plan
from aedes_fem.studies.planning.trials import Slopes

_SETTLED = 1e-4  # the relative change of the total at which the search ends
_NEGLIGIBLE = 1e-4  # of an even share, below which a period or a point gets nothing
_TRUSTED = 0.1  # the relative change in size over which a margin is extrapolated


@dataclass(frozen=True)
class Allocation:
    """The best plan seen. It may lie a little to either side of the goal."""

    plan: Plan
    elasticity: float  # d margin / d ln(total)
    converged: bool


def allocate(
    campaign: Campaign,
    start: Plan,
    iterations: int,
    margin_of: Callable[[Plan], float],
    slopes_of: Callable[[Plan], Slopes],
) -> Allocation:
    """Improve a plan that just meets the goal. Each iteration takes one gradient."""
    periods, points = len(start.amounts), len(start.points.shares) if start.points else 0
    # SLSQP's first guess at the Hessian is 1. In these units it changes each part by about itself.
    unit, per_share = start.total / math.sqrt(periods), math.sqrt(points)
    seen: dict[bytes, tuple[Plan, float]] = {}
    elasticities = [float(slopes_of(start).by_amount @ start.amounts)]
    if not elasticities[0] > 0:
        return Allocation(start, 0, converged=False)
    scale = elasticities[0]

    def plan_at(x: Floats) -> Plan:
        amounts, shares = (_pruned(part) for part in (x[:periods] * unit, x[periods:]))
        placed = start.points and replace(start.points, shares=shares / shares.sum())
        return campaign.scaled(Plan(amounts, placed), 1)

    def margin(x: Floats) -> float:
        if x.tobytes() not in seen:
            seen[x.tobytes()] = (plan := plan_at(x), margin_of(plan))
        return seen[x.tobytes()][1] / scale

    def margin_slopes(x: Floats) -> Floats:
        slopes = slopes_of(plan := plan_at(x))
        elasticities.append(float(slopes.by_amount @ plan.amounts))
        by_share = slopes.points.sensitivity / per_share if slopes.points else np.empty(0)
        return np.append(slopes.by_amount * unit, by_share) / scale

    def linear(kind: str, rows: Floats, ends: float) -> dict[str, object]:
        return {"type": kind, "fun": lambda x: ends - rows @ x, "jac": lambda _: -rows}

    cost = np.append(np.full(periods, unit / start.total), np.zeros(points))
    constraints = [{"type": "ineq", "fun": margin, "jac": margin_slopes}]
    if len(campaign.weekly):
        weeks = np.pad(campaign.weekly * unit / campaign.cap, [(0, 0), (0, points)])
        constraints.append(linear("ineq", weeks, 1))
    if points:
        constraints.append(linear("eq", (cost[None] == 0) / per_share, 1))
    shares = start.points.shares * per_share if start.points else np.empty(0)
    found = minimize(
        lambda x: (cost @ x, cost),
        np.append(start.amounts / unit, shares),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * (periods + points),
        constraints=constraints,
        options={"maxiter": iterations, "ftol": _SETTLED},
    )
    elasticity = next(each for each in reversed(elasticities) if each > 0)

    def total_at_the_goal(trial: tuple[Plan, float]) -> float:
        plan, missing = trial[0], -trial[1] / elasticity
        return plan.total * math.exp(max(missing, -_TRUSTED)) if missing < _TRUSTED else math.inf

    best, _ = min([(start, 0.0), *seen.values()], key=total_at_the_goal)
    return Allocation(best, elasticity, bool(found.success))


def _pruned(values: Floats) -> Floats:
    return np.where(values > _NEGLIGIBLE * values.mean(), values, 0) if len(values) else values
