"""The covariance of the fitted parameters, over all the hyperparameters that the data allow.

A few dozen traps say little about the size and reach of the local effect, and a parameter that
shapes the map competes with that effect. Intervals at the most probable hyperparameters θ̂ alone
are then too narrow. So θ is integrated out by importance sampling about θ̂:

    E[(x − x̂)(x − x̂)ᵀ] = Σ weight(θ) (covariance(θ) + shift(θ) shift(θ)ᵀ),

where shift(θ) is how far the most probable x moves. It takes no further run of the model.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg, special, stats

from aedes_fem.base.arrays import Floats
from aedes_fem.studies.fit.inference.posterior import Hyperparameters, Posterior
from aedes_fem.studies.fit.inference.random_effects import Scale
from aedes_fem.studies.fit.inference.search import Optimum, Point

# These were set by hand. If they are wrong, the intervals of tests/studies/fit/test_inference.py
# and test_study.py hold the truth too seldom, or too often, over the seeds 0 to 39.
FLAT_PRECISION = 0.1  # is added to that of x, so that what nothing fixes has a finite variance
_DRAWS = 128  # which weigh as much as about 50 independent ones
_DIFFERENCE_STEP = 0.2  # in log θ
_LEAST_CURVATURE = 0.25  # so that draws stay near where the posterior of log θ is flat
_WIDENING = 1.15  # of the draws, since that posterior has longer tails than a normal one


class _GivenTheta(NamedTuple):
    """What follows from one value of θ."""

    loss: float  # −log p(counts, log θ)
    second_moment: Floats  # E[(x − x̂)(x − x̂)ᵀ]


def covariance(optimum: Optimum) -> Floats:
    """Return the covariance of x about the optimum, and of the free level if there is one."""
    theta = optimum.point.posterior.theta
    centre = np.log(theta.values)
    hessian = _hessian(lambda log_theta: _given(optimum, log_theta).loss, centre)
    draws, log_densities = _draws(centre, hessian, theta.sample.scales)

    outcomes = [_given(optimum, draw) for draw in draws]
    losses = np.array([outcome.loss for outcome in outcomes])
    weights = special.softmax(-log_densities - losses)
    return np.average([outcome.second_moment for outcome in outcomes], axis=0, weights=weights)


def _given(optimum: Optimum, log_theta: Floats) -> _GivenTheta:
    """Return what follows from some θ, with x moved by one Gauss-Newton step to suit it."""
    best = optimum.point.posterior
    jacobian = optimum.jacobian
    theta = Hyperparameters.of(best.theta.sample, np.exp(log_theta))
    posterior = Posterior(theta, best.offset, guess=best.mode)
    point = replace(optimum.point, posterior=posterior)
    step = point.step(jacobian, damping=FLAT_PRECISION)
    loss = posterior.marginal_loss(jacobian.offset, jacobian.prior_precision) - step.gain
    return _GivenTheta(loss, _second_moment(optimum, point, step.x))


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


def _second_moment(optimum: Optimum, point: Point, x: Floats) -> Floats:
    """Return the mean square about the optimum, if θ is the `point`'s and the best x is `x`."""
    posterior = point.posterior
    identity = np.eye(len(x))
    shift = x - point.x
    spread = linalg.inv(point.information(optimum.jacobian) + FLAT_PRECISION * identity)
    if posterior.theta.sample.free_level:  # it is the last of u, and follows x
        level_by_x = posterior.mode_derivative(optimum.jacobian.offset)[-1]
        with_level = np.vstack([identity, level_by_x])
        spread = with_level @ spread @ with_level.T
        spread[-1, -1] += posterior.cholesky[-1, -1] ** -2  # its variance for a known x
        shift = with_level @ shift
        shift[-1] += posterior.mode[-1] - optimum.point.posterior.mode[-1]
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
