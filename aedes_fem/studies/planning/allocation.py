"""Sharing mosquitoes among periods and points, by sequential quadratic programming (SLSQP).

A plan's shape is the share of its mosquitoes in each period, and at each point. This minimises the
logarithm of the least total with which a shape meets the goal, while no week passes the cap. The
unknowns x are the square roots of the shares, first of the periods and then of the points. They
need no bounds, and the curvature is then about the same for large and small shares, which saves
most of the trials.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from aedes_fem.base.arrays import Floats
from aedes_fem.studies.planning.campaign import Campaign, Plan
from aedes_fem.studies.planning.frontier import Frontier

# These were set by hand. If they are wrong, the weekly schedule in
# tests/studies/planning/test_cheapest.py departs from its reference, or its cap is filled wrongly.
_FIRST_LENGTH = 1.8  # of x, so that the first step is neither timid nor wild
_PATIENCE = 5  # the search ends when this many trials together...
_SETTLED = 3e-3  # ...save less than this share
_NEGLIGIBLE = 0.01  # of an even share, below which a period or a point gets nothing
_HOPELESS = 3  # times the best total, beyond which a shape's own total is not sought
_ABOVE_CAP = 0.01  # the share by which a week may pass the cap, to be cut down later


def allocate(campaign: Campaign, frontier: Frontier, start: Plan, trials: int) -> tuple[Plan, bool]:
    """Return the best plan found from one that just meets the goal, and whether it had settled."""
    shapes = _Shapes(campaign, frontier, start, trials)
    constraints = []
    if len(campaign.weekly):
        constraints.append({"type": "ineq", "fun": shapes.room, "jac": shapes.room_jacobian})
    with suppress(_Enough):
        minimize(
            shapes.cost,
            shapes.first_x,
            jac=shapes.cost_gradient,
            method="SLSQP",
            constraints=constraints,
            options={"maxiter": trials, "ftol": _SETTLED / 30},
        )
    return shapes.best[-1], shapes.settled or not shapes.exhausted


class _Enough(Exception):
    """The trials have run out, or have stopped paying."""


class _Shapes:
    """The cost and the constraints of each shape that is tried."""

    def __init__(self, campaign: Campaign, frontier: Frontier, start: Plan, trials: int) -> None:
        self._campaign = campaign
        self._frontier = frontier
        self._trials = trials
        self._periods = len(start.amounts)
        self._points = start.points

        shares = start.amounts / start.total
        if start.points:
            shares = np.append(shares, start.points.shares)
        self.first_x = _FIRST_LENGTH * np.sqrt(shares)
        self.best = [start]  # the best plan at first, and after each trial
        self._plans = {self.first_x.tobytes(): start}

    @property
    def exhausted(self) -> bool:
        """Whether all the trials have been used."""
        return len(self.best) > self._trials

    @property
    def settled(self) -> bool:
        """Whether the last few trials have hardly lowered the total, or the excess over the cap."""
        if len(self.best) <= _PATIENCE:
            return False
        earlier = math.prod(self._rank(self.best[-1 - _PATIENCE]))
        now = math.prod(self._rank(self.best[-1]))
        return abs(now / earlier - 1) < _SETTLED

    def cost(self, x: Floats) -> float:
        """Return the logarithm of the total that meets the goal, relative to the first plan's."""
        return math.log(self._plan(x).total / self.best[0].total)

    def cost_gradient(self, x: Floats) -> Floats:
        """Return the derivatives of the `cost` by x."""
        plan = self._plan(x)
        saving = self._frontier.gradient(plan)  # of −ln(total)
        by_period = _through_shares(x[: self._periods], -saving.by_amount * plan.total)
        if not saving.points:
            return by_period
        by_point = _through_shares(x[self._periods :], -saving.points.sensitivity)
        return np.append(by_period, by_point)

    def room(self, x: Floats) -> Floats:
        """Return the share of the cap that each week leaves unused."""
        return 1 - self._campaign.weekly @ self._plan(x).amounts / self._campaign.cap

    def room_jacobian(self, x: Floats) -> Floats:
        """Return the derivatives of the `room` by x, through the total and through the shares."""
        loads_by_share = self._campaign.weekly * self._plan(x).total / self._campaign.cap
        jacobian = np.outer(self.room(x) - 1, self.cost_gradient(x))
        roots = x[: self._periods]
        jacobian[:, : self._periods] -= [_through_shares(roots, week) for week in loads_by_share]
        return jacobian

    def _plan(self, x: Floats) -> Plan:
        """Return a shape, scaled so that it just meets the goal."""
        key = x.tobytes()
        if key not in self._plans:
            self._plans[key] = self._try(x)
        return self._plans[key]

    def _try(self, x: Floats) -> Plan:
        if self.settled or self.exhausted:
            raise _Enough
        best = self.best[-1]
        points = None
        if self._points:
            points = replace(self._points, shares=_shares(x[self._periods :]))
        plan = Plan(best.total * _shares(x[: self._periods]), points)

        factor = self._frontier.factor(plan, highest=_HOPELESS)
        if not factor:
            self.best.append(best)
            return plan.times(_HOPELESS)
        plan = plan.times(factor)
        self.best.append(min(best, plan, key=self._rank))
        return plan

    def _rank(self, plan: Plan) -> tuple[float, float]:
        """Order plans by how far they pass the cap, and then by their totals."""
        return max(self._campaign.load(plan), 1 + _ABOVE_CAP), plan.total


def _shares(roots: Floats) -> Floats:
    """Return the shares r² / Σ r² of some roots r, without those that are negligible."""
    squares = roots**2
    squares = np.where(squares > _NEGLIGIBLE * np.mean(squares), squares, 0)
    return squares / squares.sum()


def _through_shares(roots: Floats, by_share: Floats) -> Floats:
    """Return the derivatives by the roots r, given those by the shares r² / Σ r²."""
    sum_of_squares = roots @ roots
    return 2 * roots / sum_of_squares * (by_share - by_share @ roots**2 / sum_of_squares)
