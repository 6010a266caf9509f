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

import numpy as np
from scipy import linalg, special, stats

from aedes_fem.base.arrays import Floats
from aedes_fem.studies.fit.inference.posterior import Hyperparameters, Posterior
from aedes_fem.studies.fit.inference.random_effects import Scale
from aedes_fem.studies.fit.inference.search import Optimum, Point

FLAT = 0.1  # the precision that is added, so that what nothing fixes has a finite variance
_DRAWS = 128  # which weigh as much as about 50 independent ones
_DIFFERENCE_STEP = 0.2  # in log θ
_LEAST_CURVATURE = 0.25  # so that draws stay near where the posterior of log θ is flat
_WIDENING = 1.15  # of the draws, since that posterior has longer tails than a normal one


def covariance(optimum: Optimum) -> Floats:
    """Return the covariance of x about the optimum, and of the free level if there is one."""
    best, slopes = optimum.point.posterior, optimum.slopes
    sample, centre = best.theta.sample, np.log(best.theta.values)

    def given(logarithms: Floats) -> tuple[float, Floats]:
        posterior = Posterior(
            Hyperparameters.of(sample, np.exp(logarithms)), best.offset, best.mode
        )
        point = replace(optimum.point, posterior=posterior)
        x, gain = point.step(slopes, FLAT)
        loss = posterior.marginal_loss(slopes.offset, slopes.prior_precision) - gain
        return loss, _second_moment(optimum, point, x)

    draws, log_densities = _draws(centre, _hessian(lambda at: given(at)[0], centre), sample.scales)
    losses, moments = zip(*map(given, draws), strict=True)
    return np.average(moments, axis=0, weights=special.softmax(-log_densities - losses))


def _draws(centre: Floats, hessian: Floats, scales: list[Scale]) -> tuple[Floats, Floats]:
    """Return values of log θ within their bounds, and the log density that they were drawn with.

    A deviation that may be 0 is far from log-normal, so it is its cube root that is drawn normal.
    """
    curvatures, axes = linalg.eigh(hessian)
    normal = stats.qmc.MultivariateNormalQMC(0 * centre, seed=0).random(_DRAWS)
    normal[0] = 0  # the centre itself, so that one draw is sure to be within the bounds
    moves = _WIDENING * (normal / np.sqrt(curvatures.clip(_LEAST_CURVATURE))) @ axes.T
    deviations = [scale.spread is None for scale in scales]
    log_roots = np.log((1 + moves[:, deviations] / 3).clip(1e-9))
    moves[:, deviations] = 3 * log_roots
    low, high = np.log([(scale.low, scale.high) for scale in scales]).T
    draws = centre.clip(low, high) + moves
    within = ((low <= draws) & (draws <= high)).all(axis=1)
    return draws[within], (log_roots.sum(axis=1) - (normal**2).sum(axis=1) / 2)[within]


def _second_moment(optimum: Optimum, point: Point, x: Floats) -> Floats:
    """Return the mean square about the optimum, if the hyperparameters are the point's."""
    posterior, shift = point.posterior, x - point.x
    spread = linalg.inv(point.information(optimum.slopes) + FLAT * np.eye(len(x)))
    if posterior.theta.sample.free_level:  # it is the last of u, and follows x
        following = posterior.mode_derivative(optimum.slopes.offset)[-1]
        both = np.vstack([np.eye(len(x)), following])
        spread, shift = both @ spread @ both.T, both @ shift
        spread[-1, -1] += posterior.cholesky[-1, -1] ** -2
        shift[-1] += posterior.mode[-1] - optimum.point.posterior.mode[-1]
    return spread + np.outer(shift, shift)


def _hessian(loss: Callable[[Floats], float], centre: Floats) -> Floats:
    """Return second derivatives, from central differences along each axis and each pair of them."""
    steps, middle = _DIFFERENCE_STEP * np.eye(len(centre)), loss(centre)

    def along(step: Floats) -> float:
        return (loss(centre + step) + loss(centre - step) - 2 * middle) / _DIFFERENCE_STEP**2

    found = np.diag([along(step) for step in steps])
    for i, j in combinations(range(len(centre)), 2):
        found[i, j] = found[j, i] = (along(steps[i] + steps[j]) - found[i, i] - found[j, j]) / 2
    return found
