"""The covariance of the fitted parameters, over all the hyperparameters that the data allow.

A few dozen traps say little about the size and reach of the local effect, and a parameter that
shapes the map competes with that effect. Intervals at the most probable hyperparameters θ̂ alone
are then too narrow. So θ is integrated out by importance sampling about θ̂:

    E[(x − x̂)(x − x̂)ᵀ] = Σ weight(θ) (covariance(θ) + shift(θ) shift(θ)ᵀ),

where shift(θ) is how far the most probable x moves. It takes no further run of the model.

Each table's θ is weighed with the other tables at their θ̂, and the tables' draws are then paired at
random. So the weights do not degenerate as tables are added.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg, special, stats

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.studies.fit.inference.posterior import Hyperparameters, Posterior
from aedes_fem.studies.fit.inference.random_effects import Scale
from aedes_fem.studies.fit.inference.search import Optimum, Step, gauss_newton_step

# These were set by hand. If they are wrong, the intervals of the benchmark `coverage`
# hold the truth too seldom, or too often.
FLAT_PRECISION = 0.1  # is added to that of x, so that what nothing fixes has a finite variance
_DRAWS = 128  # which weigh as much as about 50 independent ones
_PAIRINGS = 512  # of the tables' draws
_DIFFERENCE_STEP = 0.2  # in log θ
_LEAST_CURVATURE = 0.25  # so that draws stay near where the posterior of log θ is flat
_WIDENING = 1.15  # of the draws, since that posterior has longer tails than a normal one


class _Level(NamedTuple):
    """A table's free level, which is the last of its u."""

    shift: float  # from that of the optimum, at x̂
    by_x: Floats
    variance: float  # for a known x


class _Evidence(NamedTuple):
    """What one table says about x near x̂, for one value of its θ."""

    gradient: Floats
    information: Floats
    level: _Level | None


def covariance(optimum: Optimum) -> Floats:
    """Return the covariance about the optimum of x, and then of each table's free level if any."""
    at_best = [
        _evidence(optimum, table, posterior)
        for table, posterior in enumerate(optimum.point.posteriors)
    ]
    random = np.random.default_rng(0)
    draws_by_table = []
    chosen_by_table = []
    for table in range(len(at_best)):
        draws, weights = _weighted_draws(optimum, table, at_best)
        draws_by_table.append(draws)
        chosen_by_table.append(random.permutation(_resampled(weights)))

    pairings, counts = np.unique(np.column_stack(chosen_by_table), axis=0, return_counts=True)
    moments = []
    for pairing in pairings:
        tables = [draws[chosen] for draws, chosen in zip(draws_by_table, pairing, strict=True)]
        moments.append(_second_moment(optimum, tables))
    return np.average(moments, axis=0, weights=counts)


def _weighted_draws(
    optimum: Optimum, table: int, at_best: list[_Evidence]
) -> tuple[list[_Evidence], Floats]:
    """Return a table's evidence at draws of its θ, and their importance weights."""
    best = optimum.point.posteriors[table]
    others = at_best[:table] + at_best[table + 1 :]
    precision = optimum.point.precision_without(table, optimum.jacobian)

    def given(log_theta: Floats) -> tuple[_Evidence, float]:
        """Return also −log p(counts, log θ), with x moved by one Gauss-Newton step to suit θ."""
        theta = Hyperparameters.of(best.theta.sample, np.exp(log_theta))
        posterior = Posterior(theta, best.offset, guess=best.mode)
        evidence = _evidence(optimum, table, posterior)
        step, _ = _step(optimum, [evidence, *others])
        loss = posterior.marginal_loss(optimum.jacobian.offsets[table], precision)
        return evidence, loss - step.gain

    centre = np.log(best.theta.values)
    hessian = _hessian(lambda log_theta: given(log_theta)[1], centre)
    draws, log_densities = _draws(centre, hessian, best.theta.sample.scales)
    outcomes = [given(draw) for draw in draws]
    losses = np.array([loss for _, loss in outcomes])
    return [evidence for evidence, _ in outcomes], special.softmax(-log_densities - losses)


def _resampled(weights: Floats) -> Integers:
    """Return the numbers of draws, each as often as its weight asks, by systematic resampling."""
    return np.searchsorted(weights.cumsum(), (np.arange(_PAIRINGS) + 0.5) / _PAIRINGS)


def _evidence(optimum: Optimum, table: int, posterior: Posterior) -> _Evidence:
    jacobian = optimum.jacobian.offsets[table]
    level = None
    if posterior.theta.sample.free_level:
        level = _Level(
            shift=posterior.mode[-1] - optimum.point.posteriors[table].mode[-1],
            by_x=posterior.mode_derivative(jacobian)[-1],
            variance=posterior.cholesky[-1, -1] ** -2,
        )
    return _Evidence(posterior.gradient(jacobian), posterior.information(jacobian), level)


def _step(optimum: Optimum, tables: Sequence[_Evidence]) -> tuple[Step, Floats]:
    """Return the step from x̂ that the priors and this evidence ask for, and the Hessian."""
    of_misfits = optimum.jacobian.misfits
    gradient = of_misfits.T @ optimum.point.response.misfits
    hessian = of_misfits.T @ of_misfits
    for evidence in tables:
        gradient += evidence.gradient
        hessian += evidence.information
    return gauss_newton_step(optimum.point.x, gradient, hessian, FLAT_PRECISION), hessian


def _draws(centre: Floats, hessian: Floats, scales: list[Scale]) -> tuple[Floats, Floats]:
    """Return values of log θ within their bounds, and the log density that they were drawn with.

    A deviation that may be 0 is far from log-normal, so it is its cube root that is drawn normal.
    """
    curvatures, axes = linalg.eigh(hessian)
    normal = stats.qmc.MultivariateNormalQMC(np.zeros(len(centre)), seed=0).random(_DRAWS)
    normal[0] = 0  # the centre itself, so that one draw is sure to be within the bounds
    moves = _WIDENING * (normal / np.sqrt(curvatures.clip(_LEAST_CURVATURE))) @ axes.T

    is_deviation = [scale.spread is None for scale in scales]
    log_roots = np.log((1 + moves[:, is_deviation] / 3).clip(1e-9))
    moves[:, is_deviation] = 3 * log_roots
    log_densities = log_roots.sum(axis=1) - (normal**2).sum(axis=1) / 2

    low, high = np.log([(scale.low, scale.high) for scale in scales]).T
    draws = centre.clip(low, high) + moves
    within = ((low <= draws) & (draws <= high)).all(axis=1)
    return draws[within], log_densities[within]


def _second_moment(optimum: Optimum, tables: Sequence[_Evidence]) -> Floats:
    """Return the mean square about the optimum, of x and of the levels, which follow x."""
    step, hessian = _step(optimum, tables)
    identity = np.eye(len(hessian))
    levels = [evidence.level for evidence in tables if evidence.level]
    by_x = np.vstack([identity, *(level.by_x for level in levels)])
    spread = by_x @ linalg.inv(hessian + FLAT_PRECISION * identity) @ by_x.T
    shift = by_x @ (step.x - optimum.point.x)
    for index, level in enumerate(levels, start=len(hessian)):
        spread[index, index] += level.variance
        shift[index] += level.shift
    return spread + np.outer(shift, shift)


def _hessian(loss: Callable[[Floats], float], centre: Floats) -> Floats:
    """Return second derivatives, from central differences along each axis and each pair of them."""
    steps = _DIFFERENCE_STEP * np.eye(len(centre))
    at_centre = loss(centre)

    def along(step: Floats) -> float:
        return (loss(centre + step) + loss(centre - step) - 2 * at_centre) / _DIFFERENCE_STEP**2

    hessian = np.diag([along(step) for step in steps])
    for i, j in combinations(range(len(centre)), 2):
        mixed = (along(steps[i] + steps[j]) - hessian[i, i] - hessian[j, j]) / 2
        hessian[i, j] = mixed
        hessian[j, i] = mixed
    return hessian
