"""The most probable parameters x, each between 0 and 1, by Gauss-Newton from several starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, stats

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.studies.fit.inference.posterior import (
    Hyperparameters,
    Posterior,
    Sample,
    fit_hyperparameters,
)

RANGE_PRECISION = 12.0  # of a parameter that is spread evenly from 0 to 1
_DIFFERENCE_STEP = 0.01  # well above the noise of adaptive time steps
_SCREENED_PER_START = 6
_MOST_STEPS = 12
_MOST_ROUNDS = 3
_ROUGH, _FINE = 0.3, 0.01  # gains in the log posterior that are not worth another step


@dataclass(frozen=True)
class Response:
    """What the model gives for some x, or its derivatives, with a column for each of x."""

    offset: Floats  # by row
    misfits: Floats  # by prior, in standard deviations

    @property
    def prior_precision(self) -> Floats:
        """The precision of x from the priors and the ranges alone, if these are derivatives."""
        return self.misfits.T @ self.misfits + RANGE_PRECISION * np.eye(self.offset.shape[1])


type Respond = Callable[[Sequence[Floats]], list[Response | RunError]]


@dataclass(frozen=True)
class Point:
    """Parameters, and how probable they are."""

    x: Floats
    response: Response
    posterior: Posterior

    @classmethod
    def at(cls, x: Floats, response: Response, theta: Hyperparameters) -> "Point":
        """Return the point with its most probable random effects."""
        return cls(x, response, Posterior(theta, response.offset))

    @property
    def loss(self) -> float:
        """The negative logarithm of the posterior density."""
        return self.posterior.loss + float(self.response.misfits @ self.response.misfits) / 2

    def information(self, slopes: Response) -> Floats:
        """Return the curvature of the loss in x."""
        return self.posterior.information(slopes.offset) + slopes.misfits.T @ slopes.misfits

    def step(self, slopes: Response, damping: float) -> tuple[Floats, float]:
        """Return the minimum of the damped quadratic model within the ranges, and its gain."""
        gradient = self.posterior.gradient(slopes.offset) + slopes.misfits.T @ self.response.misfits
        curvature = self.information(slopes)
        root = linalg.cholesky(curvature + damping * np.eye(len(gradient)))
        target = -linalg.solve_triangular(root, gradient, trans="T")
        step = optimize.lsq_linear(root, target, (-self.x, 1 - self.x), "bvls").x
        return (self.x + step).clip(0, 1), float(-gradient @ step - step @ curvature @ step / 2)


@dataclass(frozen=True)
class Optimum:
    """The best point with its `slopes`, and where every start ended."""

    point: Point
    slopes: Response
    converged: bool
    ends: list[Point]


def expected_runs(parameters: int, starts: int) -> int:
    """Return about how many times a search runs the model."""
    return starts * (_SCREENED_PER_START + 6 * (parameters + 1)) + 5 * (2 * parameters + 2)


def search(respond: Respond, sample: Sample, given: Floats, starts: int, seed: int) -> Optimum:
    """Screen `given` and a Latin hypercube, descend from the best few, and refine the winner."""
    spread = stats.qmc.LatinHypercube(len(given), seed=seed).random(
        starts * _SCREENED_PER_START - 1
    )
    tried = [given, *spread]
    answers = respond(tried)
    screened = [(x, r) for x, r in zip(tried, answers, strict=True) if isinstance(r, Response)]
    if not screened:
        raise RunError(f"the model failed at every start, first because {answers[0]}")
    theta = Hyperparameters.usual(sample)
    points = sorted((Point.at(*pair, theta) for pair in screened), key=lambda p: p.loss)
    theta = _with_hyperparameters_fitted(points[0], None).posterior.theta
    points = [Point.at(point.x, point.response, theta) for point in points[:starts]]
    ends, _ = _descend(respond, points, _ROUGH)
    point = min(ends, key=lambda end: end.loss)
    for _ in range(_MOST_ROUNDS):
        before = _with_hyperparameters_fitted(point, _slopes(respond, point))
        theta = before.posterior.theta
        rivals = [Point.at(end.x, end.response, theta) for end in ends]
        (point,), settled = _descend(respond, [min(before, *rivals, key=lambda p: p.loss)], _FINE)
        if converged := settled and before.loss - point.loss < _ROUGH:
            break
    return Optimum(point, _slopes(respond, point), converged, rivals)


def differences(
    respond: Respond, bases: Sequence[tuple[Floats, Response]], *, central: bool
) -> list[Response]:
    """Return the derivatives at each x by finite differences, with all the runs in one batch.

    Where the model fails on one side, the difference is one-sided.
    """

    def sides(x: Floats, step: Floats) -> tuple[Floats, Floats]:
        up, down = (x + step).clip(0, 1), (x - step).clip(0, 1)
        return (up, down) if central else (up, x) if (x + step).max() <= 1 else (x, down)

    steps = _DIFFERENCE_STEP * np.eye(len(bases[0][0]))
    answers = iter(respond([side for x, _ in bases for step in steps for side in sides(x, step)]))
    slopes = []
    for x, base in bases:
        columns = []
        for step in steps:
            pairs = [(side, next(answers)) for side in sides(x, step)]
            (up, high), (down, low) = [
                (side, found) if isinstance(found, Response) else (x, base) for side, found in pairs
            ]
            width = (up - down).sum()
            if width == 0:
                reason = next(found for _, found in pairs if isinstance(found, RunError))
                raise RunError(f"the model fails close to a good fit, so narrow a range: {reason}")
            columns.append(
                ((high.offset - low.offset) / width, (high.misfits - low.misfits) / width)
            )
        slopes.append(Response(*(np.column_stack(part) for part in zip(*columns, strict=True))))
    return slopes


def _slopes(respond: Respond, point: Point) -> Response:
    return differences(respond, [(point.x, point.response)], central=True)[0]


def _with_hyperparameters_fitted(point: Point, slopes: Response | None) -> Point:
    slopes = slopes or Response(np.empty((len(point.response.offset), 0)), np.empty((0, 0)))
    found = fit_hyperparameters(point.posterior, slopes.offset, slopes.prior_precision)
    return Point(point.x, point.response, found)


def _descend(respond: Respond, starts: list[Point], enough: float) -> tuple[list[Point], bool]:
    """Take Levenberg-Marquardt steps from all starts together. Say whether all have settled."""
    points, damping = list(starts), np.full(len(starts), 1.0)
    active = list(range(len(points)))
    for _ in range(_MOST_STEPS):
        bases = [(points[n].x, points[n].response) for n in active]
        slopes = differences(respond, bases, central=enough == _FINE)
        pending, active = dict(zip(active, slopes, strict=True)), []
        while pending:
            steps = {n: points[n].step(slope, damping[n]) for n, slope in pending.items()}
            moves = {n: x for n, (x, gain) in steps.items() if gain > enough}
            pending = {n: pending[n] for n in moves}
            for (n, x), answer in zip(moves.items(), respond(list(moves.values())), strict=True):
                old = points[n]
                new = Point.at(x, answer, old.posterior.theta) if type(answer) is Response else old
                if old.loss - new.loss > steps[n][1] / 10:
                    points[n], damping[n] = new, max(damping[n] / 5, 0.1)
                    active.append(n)
                    del pending[n]
                else:  # damp the step to about half its length
                    length = float(np.sum((x - old.x) ** 2))
                    damping[n] = 2 * damping[n] + 2 * steps[n][1] / length
        if not active:
            return points, True
    return points, False
