"""The ends of the parameters' intervals, tried on the model itself.

A normal interval takes the model to be linear. Where it is not, as for the peak of an epidemic, the
loss rises more slowly on one side. An end then moves out to where the profile of the loss, which is
its least value over the other parameters, has risen as far as it should.
"""

from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.studies.fit.estimation import NORMAL_QUANTILE
from aedes_fem.studies.fit.inference.jacobian import Jacobian, Respond, Response
from aedes_fem.studies.fit.inference.search import Optimum, Point
from aedes_fem.studies.fit.inference.uncertainty import FLAT_PRECISION

RISE_AT_AN_END = NORMAL_QUANTILE**2 / 2  # of the loss

# These bound the runs, and were set by hand. If they are wrong, the ends in
# tests/studies/fit/test_inference.py miss those of the exact likelihood.
_MOST_ROUNDS = 4
_MOST_STRETCH = 2.0  # in one round
_LEAST_STRETCH = 1.02
_LEAST_GAIN = 0.05  # in the loss, that is worth another try of the other parameters


@dataclass
class _End:
    """One end of a parameter's interval, as a move of all the parameters from the optimum."""

    parameter: int
    move: Floats


def interval_ends(respond: Respond, optimum: Optimum, covariance: Floats) -> tuple[Floats, Floats]:
    """Return the low and the high ends of x. One that lies outside 0 to 1 is open."""
    best = optimum.point.x
    moves = NORMAL_QUANTILE * covariance / np.sqrt(covariance.diagonal())[:, None]
    lows = [_End(parameter, -move) for parameter, move in enumerate(moves)]
    highs = [_End(parameter, move) for parameter, move in enumerate(moves)]

    moving = lows + highs
    for _ in range(_MOST_ROUNDS):
        closed = [end for end in moving if 0 < (best + end.move)[end.parameter] < 1]
        points = [(best + end.move).clip(0, 1) for end in closed]
        moving = []
        for end, x, answer in zip(closed, points, respond(points), strict=True):
            if isinstance(answer, Response):
                point = Point.at(x, answer, optimum.point.thetas)
                if _stretch(end, point, optimum):
                    moving.append(end)

    low_moves = np.array([end.move[end.parameter] for end in lows])
    high_moves = np.array([end.move[end.parameter] for end in highs])
    return best + low_moves, best + high_moves


def _stretch(end: _End, point: Point, optimum: Optimum) -> bool:
    """Move an end outwards if its `point` is too probable, and return whether to try it again.

    The other parameters take one Gauss-Newton step, with the Jacobian of the optimum.
    """
    is_free = np.arange(len(point.x)) != end.parameter
    offsets = [of_table * is_free for of_table in optimum.jacobian.offsets]
    step = point.step(Jacobian(offsets, optimum.jacobian.misfits * is_free), FLAT_PRECISION)
    rise = point.loss - step.gain - optimum.point.loss
    stretch = np.sqrt(RISE_AT_AN_END / max(rise, RISE_AT_AN_END / _MOST_STRETCH**2))
    if stretch < _LEAST_STRETCH and step.gain < _LEAST_GAIN:
        return False
    end.move = max(stretch, 1) * (step.x - optimum.point.x)
    return True
