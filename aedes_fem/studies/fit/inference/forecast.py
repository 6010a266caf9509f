"""Predictions for every row, with the uncertainty of the parameters, the effects and the traps.

The model is taken to be linear in its parameters near the optimum, so each η is normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from aedes_fem.base.arrays import Floats, Integers, distinct_rows
from aedes_fem.studies.fit.estimation import CONFIDENCE
from aedes_fem.studies.fit.inference.posterior import Hyperparameters
from aedes_fem.studies.fit.inference.random_effects import variance
from aedes_fem.studies.fit.inference.search import Optimum

_NODES, _WEIGHTS = special.roots_hermitenorm(15)
_WEIGHTS /= _WEIGHTS.sum()
_CHUNK = 4000  # rows
_LARGEST_COUNT = 1e12


@dataclass(frozen=True)
class Normal:
    """The distribution of something on the scale of η, by row."""

    mean: Floats
    variance: Floats

    def nodes(self) -> Floats:
        """Return the points of Gauss-Hermite quadrature, as [point, row]."""
        return self.mean + np.outer(_NODES, np.sqrt(self.variance))


class Forecast:
    """The predictive distribution of η, from the model's `offset` and `jacobian` for all rows."""

    def __init__(self, optimum: Optimum, offset: Floats, jacobian: Floats) -> None:
        self._posterior = posterior = optimum.point.posterior
        self._offset, self._jacobian, self.theta = offset, jacobian, posterior.theta
        # With z standard normal, x − x̂ = S z₁ and u − û = (∂û/∂x) S z₁ + L⁻ᵀ z₂.
        spread = posterior.information(optimum.slopes.offset) + optimum.slopes.prior_precision
        self._x_root = linalg.inv(linalg.cholesky(spread))
        following = posterior.mode_derivative(optimum.slopes.offset) @ self._x_root
        self._u_root = np.hstack([following, linalg.inv(posterior.cholesky).T])

    def predictor(self, effects: list[str]) -> Normal:
        """Return η with what is known of these effects. The others count as unobserved."""
        mean, parts = self._offset.copy(), []
        unknown = np.zeros(len(mean))
        for name, scales in self.theta.scales.items():
            if name in effects:
                own, root, index = self._at_places(name)
                mean += own.mean[index]
                parts.append((root, index))
            unknown += own.variance[index] if name in effects else variance(scales)
        if self.theta.sample.free_level:
            mean += self._posterior.mode[-1]
            parts.append((self._u_root[-1:], np.zeros(len(mean), dtype=int)))
        for rows in _chunks(len(mean)):
            total = np.zeros((len(mean[rows]), self._u_root.shape[1]))
            total[:, : len(self._x_root)] = self._jacobian[rows] @ self._x_root
            for root, index in parts:
                total += root[index[rows]]
            unknown[rows] += np.einsum("ij,ij->i", total, total)
        return Normal(mean, unknown)

    def effect(self, name: str) -> Normal:
        """Return one effect alone, at each row."""
        own, root, index = self._at_places(name)
        return Normal(own.mean[index], (own.variance + (root**2).sum(axis=1))[index])

    def _at_places(self, name: str) -> tuple[Normal, Floats, Integers]:
        """Return an effect given its nodes, and its response to z, at its distinct places."""
        sample, scales = self.theta.sample, self.theta.scales[name]
        effect, columns = sample.effects[name], sample.columns[name]
        places, index = distinct_rows(effect.places)
        covariance = effect.covariance(scales, places)
        kriging = covariance @ self.theta.prior[0][columns, columns]
        unexplained = (variance(scales) - (kriging * covariance).sum(axis=1)).clip(0)
        own = Normal(kriging @ self._posterior.mode[columns], unexplained)
        return own, kriging @ self._u_root[columns], index


def expected_counts(theta: Hyperparameters, sizes: Floats, eta: Normal) -> Floats:
    """Return the mean of each row's predictive distribution."""
    return _WEIGHTS @ theta.sample.family(sizes, theta.concentration).mean(eta.nodes())


def count_intervals(theta: Hyperparameters, sizes: Floats, eta: Normal) -> tuple[Floats, Floats]:
    """Return the whole numbers between which, ends included, each count should lie."""
    # Rows differ little, and there may be very many.
    rounded = [sizes, eta.mean.round(2), np.sqrt(eta.variance).round(2)]
    kinds, index = distinct_rows(np.column_stack(rounded))
    nodes, tail = Normal(kinds[:, 1], kinds[:, 2] ** 2).nodes(), (1 - CONFIDENCE) / 2
    low, high = (_quantile(theta, kinds[:, 0], nodes, level) for level in (tail, 1 - tail))
    return low[index], high[index]


def _quantile(theta: Hyperparameters, sizes: Floats, nodes: Floats, level: float) -> Floats:
    """Return the least counts with this cumulative probability, by doubling and then halving."""
    below, above = np.full(len(sizes), -1.0), np.full(len(sizes), np.inf)
    while len(rows := np.flatnonzero(above - below > 1)):
        middle = np.floor((below[rows] + above[rows]) / 2)
        counts = np.where(np.isinf(middle), 2 * below[rows] + 2, middle)
        likelihood = theta.sample.family(sizes[rows], theta.concentration)
        chances = _WEIGHTS @ [likelihood.cumulative(counts, eta) for eta in nodes[:, rows]]
        enough = (chances >= level) | (counts > _LARGEST_COUNT)
        above[rows[enough]], below[rows[~enough]] = counts[enough], counts[~enough]
    return above


def _chunks(count: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]
