"""The most probable parameters x, each between 0 and 1, by Gauss-Newton from several starts.

Given x, the tables are independent. Each is a `Sample` with its own effects and hyperparameters, so
their losses, gradients and information add up.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, stats

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.studies.fit.inference.jacobian import Jacobian, Respond, Response, jacobians
from aedes_fem.studies.fit.inference.posterior import (
    Hyperparameters,
    Posterior,
    Sample,
    fit_hyperparameters,
)

_MOST_STEPS = 12  # of one descent
_MOST_ROUNDS = 3  # of fitting θ and x in turn

# These, and the factors by which the damping changes, were set by hand. If they are wrong, the
# search misses the deeper of two valleys in tests/studies/fit/test_inference.py, or the intervals
# of the benchmark `coverage` hold the truth too seldom.
_SCREENED_PER_START = 6
_ROUGH_GAIN = 0.3  # in the log posterior, that is not worth another step while starts compete
_FINE_GAIN = 0.01  # the same for the winner
_LEAST_DAMPING = 0.1


class Step(NamedTuple):
    """Where a step ends, and by how much the quadratic model says that the loss falls."""

    x: Floats
    gain: float


def gauss_newton_step(x: Floats, gradient: Floats, hessian: Floats, damping: float) -> Step:
    """Return the step to the minimum of the damped quadratic model, within the ranges."""
    # With RᵀR the damped Hessian, this is the least-squares problem R step ≈ −R⁻ᵀ gradient.
    root = linalg.cholesky(hessian + damping * np.eye(len(gradient)))
    target = -linalg.solve_triangular(root, gradient, trans="T")
    step = optimize.lsq_linear(root, target, bounds=(-x, 1 - x), method="bvls").x
    gain = float(-gradient @ step - step @ hessian @ step / 2)
    return Step((x + step).clip(0, 1), gain)


@dataclass(frozen=True)
class Point:
    """Parameters, and how probable they are."""

    x: Floats
    response: Response
    posteriors: list[Posterior]  # by table

    @classmethod
    def at(cls, x: Floats, response: Response, thetas: Sequence[Hyperparameters]) -> "Point":
        """Return the point with its most probable random effects."""
        pairs = zip(thetas, response.offsets, strict=True)
        return cls(x, response, [Posterior(theta, offset) for theta, offset in pairs])

    @property
    def thetas(self) -> list[Hyperparameters]:
        """The hyperparameters of each table."""
        return [posterior.theta for posterior in self.posteriors]

    @property
    def loss(self) -> float:
        """The negative logarithm of the posterior density."""
        from_priors = float(self.response.misfits @ self.response.misfits) / 2
        return sum(posterior.loss for posterior in self.posteriors) + from_priors

    def information(self, jacobian: Jacobian, without: int | None = None) -> Floats:
        """Return the Gauss-Newton Hessian in x of the tables' loss, of all or `without` one."""
        total = np.zeros((len(self.x), len(self.x)))
        for table, posterior in enumerate(self.posteriors):
            if table != without:
                total += posterior.information(jacobian.offsets[table])
        return total

    def step(self, jacobian: Jacobian, damping: float) -> Step:
        """Return the Gauss-Newton step from here."""
        gradient = jacobian.misfits.T @ self.response.misfits
        for posterior, of_offset in zip(self.posteriors, jacobian.offsets, strict=True):
            gradient += posterior.gradient(of_offset)
        hessian = self.information(jacobian) + jacobian.misfits.T @ jacobian.misfits
        return gauss_newton_step(self.x, gradient, hessian, damping)

    def precision_without(self, table: int, jacobian: Jacobian) -> Floats:
        """Return the precision of x from the ranges, the priors and all the tables but one."""
        return jacobian.prior_precision + self.information(jacobian, without=table)


@dataclass(frozen=True)
class Optimum:
    """The best point with its `jacobian`, and where every start ended."""

    point: Point
    jacobian: Jacobian
    converged: bool
    ends: list[Point]


def expected_runs(parameters: int, starts: int) -> int:
    """Return about how many times a search runs the model, for the progress bar."""
    for_each_start = _SCREENED_PER_START + 6 * (parameters + 1)
    for_the_winner = 6 * (2 * parameters + 2)
    return starts * for_each_start + for_the_winner


def search(
    respond: Respond, samples: Sequence[Sample], given: Floats, starts: int, seed: int
) -> Optimum:
    """Screen `given` and a Latin hypercube, descend from the best few, and refine the winner."""
    screened = _screen(respond, samples, given, starts * _SCREENED_PER_START, seed)
    # There is no Jacobian yet, so θ is first fitted as if x were known.
    thetas = [
        fit_hyperparameters(posterior, np.empty((len(posterior.offset), 0)), np.empty((0, 0))).theta
        for posterior in screened[0].posteriors
    ]
    points = [Point.at(point.x, point.response, thetas) for point in screened[:starts]]
    ends, _ = _descend(respond, points, _ROUGH_GAIN, central=False)

    best = _most_probable(ends)
    for _ in range(_MOST_ROUNDS):
        before = _with_hyperparameters_fitted(best, _jacobian_at(respond, best))
        # With the new θ, another start may have ended better.
        rivals = [Point.at(end.x, end.response, before.thetas) for end in ends]
        leader = _most_probable([before, *rivals])
        (best,), settled = _descend(respond, [leader], _FINE_GAIN, central=True)
        converged = settled and before.loss - best.loss < _ROUGH_GAIN
        if converged:
            break
    return Optimum(best, _jacobian_at(respond, best), converged, rivals)


def _screen(
    respond: Respond, samples: Sequence[Sample], given: Floats, count: int, seed: int
) -> list[Point]:
    """Try `count` points, and return those at which the model runs, with the best first."""
    hypercube = stats.qmc.LatinHypercube(len(given), seed=seed).random(count - 1)
    tried = [given, *hypercube]
    answers = respond(tried)
    thetas = [Hyperparameters.typical(sample) for sample in samples]
    points = [
        Point.at(x, answer, thetas)
        for x, answer in zip(tried, answers, strict=True)
        if isinstance(answer, Response)
    ]
    if not points:
        raise RunError(f"the model failed at every start, first because {answers[0]}")
    return sorted(points, key=lambda point: point.loss)


def _most_probable(points: Iterable[Point]) -> Point:
    return min(points, key=lambda point: point.loss)


def _jacobian_at(respond: Respond, point: Point) -> Jacobian:
    return jacobians(respond, [(point.x, point.response)], central=True)[0]


def _with_hyperparameters_fitted(point: Point, jacobian: Jacobian) -> Point:
    """Fit each table's θ in turn, with what the other tables say of x as its prior."""
    for table, of_offset in enumerate(jacobian.offsets):
        precision = point.precision_without(table, jacobian)
        posteriors = list(point.posteriors)
        posteriors[table] = fit_hyperparameters(posteriors[table], of_offset, precision)
        point = Point(point.x, point.response, posteriors)
    return point


@dataclass
class _Descent:
    """The Levenberg-Marquardt method from one start."""

    point: Point
    damping: float = 1.0

    def try_step(self, step: Step, answer: Response | RunError) -> bool:
        """Take a step if it gains a tenth of what it promised, and return whether it did."""
        if isinstance(answer, Response):
            reached = Point.at(step.x, answer, self.point.thetas)
            if self.point.loss - reached.loss > step.gain / 10:
                self.point = reached
                self.damping = max(self.damping / 5, _LEAST_DAMPING)
                return True
        squared_length = float(np.sum((step.x - self.point.x) ** 2))
        self.damping = 2 * self.damping + 2 * step.gain / squared_length  # about halves the step
        return False


def _descend(
    respond: Respond, starts: list[Point], least_gain: float, *, central: bool
) -> tuple[list[Point], bool]:
    """Return where a descent from each start ends, and whether all of them have settled.

    They step together, so that their runs can be made side by side.
    """
    descents = [_Descent(point) for point in starts]
    moving = descents
    for _ in range(_MOST_STEPS):
        bases = [(descent.point.x, descent.point.response) for descent in moving]
        moving = _step_all(respond, moving, jacobians(respond, bases, central=central), least_gain)
        if not moving:
            break
    return [descent.point for descent in descents], not moving


def _step_all(
    respond: Respond, descents: list[_Descent], at_points: list[Jacobian], least_gain: float
) -> list[_Descent]:
    """Damp each descent's step until it succeeds or promises too little. Return those that move."""
    moved = []
    pending = list(zip(descents, at_points, strict=True))
    while pending:
        attempts = []
        for descent, jacobian in pending:
            step = descent.point.step(jacobian, descent.damping)
            if step.gain > least_gain:
                attempts.append((descent, jacobian, step))
        answers = respond([step.x for _, _, step in attempts])

        pending = []
        for (descent, jacobian, step), answer in zip(attempts, answers, strict=True):
            if descent.try_step(step, answer):
                moved.append(descent)
            else:
                pending.append((descent, jacobian))
    return moved
