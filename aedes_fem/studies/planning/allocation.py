"""Sharing mosquitoes among periods and points, by sequential quadratic programming (SLSQP).

A plan's shape is the share of its mosquitoes in each period, and at each point. This minimises the
logarithm of the least total with which a shape meets the goal, while no week passes the cap. The
unknowns are the square roots of the shares. They need no bounds, and the curvature is then about
the same for large and small shares, which saves most of the trials.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from aedes_fem.base.arrays import Floats
from aedes_fem.studies.planning.campaign import Campaign, Plan
from aedes_fem.studies.planning.frontier import Frontier

_LENGTH = 1.8  # of the unknowns at first, so that the first step is neither timid nor wild
_SETTLED, _PATIENCE = 3e-3, 5  # the search ends when so many trials save less than this share
_NEGLIGIBLE = 0.01  # of an even share, below which a period or a point gets nothing
_HOPELESS = 3  # times the best total, beyond which a shape's own is not sought
_ABOVE_CAP = 0.01  # the share by which a week may pass the cap, to be cut down later


def allocate(campaign: Campaign, frontier: Frontier, start: Plan, trials: int) -> tuple[Plan, bool]:
    """Return the best plan found from one that just meets the goal, and whether it had settled."""
    shapes = _Shapes(campaign, frontier, start, trials)
    cap = {"type": "ineq", "fun": shapes.room, "jac": shapes.room_slopes}
    with suppress(_Enough):
        minimize(
            shapes.cost,
            shapes.first,
            jac=shapes.cost_slopes,
            method="SLSQP",
            constraints=[cap] if len(campaign.weekly) else [],
            options={"maxiter": trials, "ftol": _SETTLED / 30},
        )
    return shapes.best[-1], shapes.settled or len(shapes.best) <= trials


class _Enough(Exception):
    """The trials have run out, or have stopped paying."""


class _Shapes:
    """The cost of each shape that is tried, and the `best` plan after each."""

    def __init__(self, campaign: Campaign, frontier: Frontier, start: Plan, trials: int) -> None:
        self._campaign, self._frontier, self._trials = campaign, frontier, trials
        self._periods, self._points = len(start.amounts), start.points
        shares = np.append(start.amounts / start.total, start.points.shares if start.points else [])
        self.first, self.best = _LENGTH * np.sqrt(shares), [start]
        self._plans = {self.first.tobytes(): start}

    @property
    def settled(self) -> bool:
        if len(self.best) <= _PATIENCE:
            return False
        earlier, now = (np.prod(self._rank(self.best[n])) for n in (-1 - _PATIENCE, -1))
        return bool(abs(now / earlier - 1) < _SETTLED)

    def cost(self, x: Floats) -> float:
        return math.log(self._plan(x).total / self.best[0].total)

    def cost_slopes(self, x: Floats) -> Floats:
        plan = self._plan(x)
        slopes = self._frontier.slopes(plan)
        by_period = _through_shares(x[: self._periods], -slopes.by_amount * plan.total)
        if not slopes.points:
            return by_period
        return np.append(by_period, _through_shares(x[self._periods :], -slopes.points.sensitivity))

    def room(self, x: Floats) -> Floats:
        """Return the share of the cap that each week leaves unused."""
        return 1 - self._campaign.weekly @ self._plan(x).amounts / self._campaign.cap

    def room_slopes(self, x: Floats) -> Floats:
        rows = self._campaign.weekly * self._plan(x).total / self._campaign.cap
        slopes = np.outer(self.room(x) - 1, self.cost_slopes(x))
        slopes[:, : self._periods] -= [_through_shares(x[: self._periods], row) for row in rows]
        return slopes

    def _plan(self, x: Floats) -> Plan:
        """Return a shape, scaled so that it just meets the goal."""
        if (key := x.tobytes()) not in self._plans:
            if self.settled or len(self.best) > self._trials:
                raise _Enough
            best, (periods, points) = self.best[-1], np.split(x, [self._periods])
            placed = self._points and replace(self._points, shares=_shares(points))
            plan = Plan(best.total * _shares(periods), placed)
            factor = self._frontier.factor(plan, _HOPELESS)
            self._plans[key] = plan = plan.times(factor or _HOPELESS)
            self.best.append(min(best, plan, key=self._rank) if factor else best)
        return self._plans[key]

    def _rank(self, plan: Plan) -> tuple[float, float]:
        return max(self._campaign.load(plan), 1 + _ABOVE_CAP), plan.total


def _shares(roots: Floats) -> Floats:
    squares = np.where(roots**2 > _NEGLIGIBLE * np.mean(roots**2), roots**2, 0)
    return squares / squares.sum()


def _through_shares(roots: Floats, by_share: Floats) -> Floats:
    """Return the derivatives by the roots r of shares r² / Σ r²."""
    size = roots @ roots
    return 2 * roots / size * (by_share - by_share @ roots**2 / size)
