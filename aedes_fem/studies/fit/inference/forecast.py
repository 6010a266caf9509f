"""Predictions for every row, with the uncertainty of the parameters, the effects and the traps.

The model is taken to be linear in its parameters near the optimum, so each η is normal. With
z = (z₁, z₂) standard normal,

    x − x̂ = S z₁,    u − û = (∂û/∂x) S z₁ + L⁻ᵀ z₂,

where S Sᵀ is the covariance of x, and L Lᵀ the precision of u for a known x. A matrix that
multiplies z is called a loading. The variance that it brings is the sum of its squares.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from aedes_fem.base.arrays import Floats, Integers, distinct_rows
from aedes_fem.studies.fit.estimation import CONFIDENCE
from aedes_fem.studies.fit.inference.posterior import Hyperparameters, Posterior
from aedes_fem.studies.fit.inference.random_effects import variance
from aedes_fem.studies.fit.inference.search import Optimum

_NODES, _WEIGHTS = special.roots_hermitenorm(15)  # Gauss-Hermite quadrature
_WEIGHTS /= _WEIGHTS.sum()
_ROWS_AT_ONCE = 4000  # whose loadings are held in memory
_LARGEST_COUNT = 1e12


@dataclass(frozen=True)
class Normal:
    """The distribution of something on the scale of η, by row."""

    mean: Floats
    variance: Floats

    def nodes(self) -> Floats:
        """Return the points of Gauss-Hermite quadrature, as [point, row]."""
        return self.mean + np.outer(_NODES, np.sqrt(self.variance))


class _Kriged(NamedTuple):
    """A random effect at the distinct places of all the rows, fitted or not."""

    mean: Floats
    variance: Floats  # that is left if the effect is known at its nodes
    loading: Floats  # [place, z]
    place_of_row: Integers


class Forecast:
    """The predictive distribution of one table's η.

    `offset` and `jacobian` are the model's for all its rows, and `of_fitted_rows` is the Jacobian
    of the `posterior`'s own. `precision` is that of x from everything but this table.
    """

    def __init__(
        self,
        posterior: Posterior,
        of_fitted_rows: Floats,
        precision: Floats,
        offset: Floats,
        jacobian: Floats,
    ) -> None:
        self.theta = posterior.theta
        self._mode = posterior.mode
        self._offset = offset
        self._jacobian = jacobian

        joint_precision = posterior.information(of_fitted_rows) + precision
        self._x_loading = linalg.inv(linalg.cholesky(joint_precision))
        through_x = posterior.mode_derivative(of_fitted_rows) @ self._x_loading
        self._u_loading = np.hstack([through_x, linalg.inv(posterior.cholesky).T])

    @classmethod
    def at_optimum(
        cls, optimum: Optimum, table: int, offset: Floats, jacobian: Floats
    ) -> "Forecast":
        """Return the forecast of the table with this number, at the end of a search."""
        posterior = optimum.point.posteriors[table]
        precision = optimum.point.precision_without(table, optimum.jacobian)
        return cls(posterior, optimum.jacobian.offsets[table], precision, offset, jacobian)

    def predictor(self, effects: list[str]) -> Normal:
        """Return η with what is known of these effects. The others count as unobserved."""
        count = len(self._offset)
        means = self._offset.copy()
        variances = np.zeros(count)
        loadings = []  # each with the place that each row has in it
        for name, scales in self.theta.scales.items():
            if name in effects:
                kriged = self._kriged(name)
                means += kriged.mean[kriged.place_of_row]
                variances += kriged.variance[kriged.place_of_row]
                loadings.append((kriged.loading, kriged.place_of_row))
            else:
                variances += variance(scales)
        if self.theta.sample.free_level:
            means += self._mode[-1]
            loadings.append((self._u_loading[-1:], np.zeros(count, dtype=int)))

        for start in range(0, count, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            total = np.zeros((len(means[rows]), self._u_loading.shape[1]))
            total[:, : len(self._x_loading)] = self._jacobian[rows] @ self._x_loading
            for loading, place_of_row in loadings:
                total += loading[place_of_row[rows]]
            variances[rows] += np.einsum("ij,ij->i", total, total)
        return Normal(means, variances)

    def effect(self, name: str) -> Normal:
        """Return one effect alone, at each row."""
        kriged = self._kriged(name)
        variances = kriged.variance + (kriged.loading**2).sum(axis=1)
        return Normal(kriged.mean[kriged.place_of_row], variances[kriged.place_of_row])

    def _kriged(self, name: str) -> _Kriged:
        """Return an effect, interpolated from its nodes by kriging."""
        effect = self.theta.sample.effects[name]
        columns = self.theta.sample.columns[name]
        scales = self.theta.scales[name]
        places, place_of_row = distinct_rows(effect.places)
        covariance = effect.covariance(scales, places)
        weights = covariance @ self.theta.prior.precision[columns, columns]
        explained = (weights * covariance).sum(axis=1)
        return _Kriged(
            mean=weights @ self._mode[columns],
            variance=(variance(scales) - explained).clip(0),
            loading=weights @ self._u_loading[columns],
            place_of_row=place_of_row,
        )


def expected_counts(theta: Hyperparameters, sizes: Floats, eta: Normal) -> Floats:
    """Return the mean of each row's predictive distribution."""
    likelihood = theta.sample.family(sizes, theta.concentration)
    return _WEIGHTS @ likelihood.mean(eta.nodes())


def count_intervals(theta: Hyperparameters, sizes: Floats, eta: Normal) -> tuple[Floats, Floats]:
    """Return the whole numbers between which, ends included, each count should lie."""
    # There may be very many rows, so those that agree after rounding are worked out once.
    rounded = np.column_stack([sizes, eta.mean.round(2), np.sqrt(eta.variance).round(2)])
    kinds, kind_of_row = distinct_rows(rounded)
    kind_sizes, means, deviations = kinds.T
    nodes = Normal(means, deviations**2).nodes()

    tail = (1 - CONFIDENCE) / 2
    low = _quantile(theta, kind_sizes, nodes, tail)
    high = _quantile(theta, kind_sizes, nodes, 1 - tail)
    return low[kind_of_row], high[kind_of_row]


def _quantile(theta: Hyperparameters, sizes: Floats, nodes: Floats, level: float) -> Floats:
    """Return the least counts with this cumulative probability, by doubling and then halving."""
    too_few = np.full(len(sizes), -1.0)
    enough = np.full(len(sizes), np.inf)
    rows = np.arange(len(sizes))  # that are still open
    while len(rows):
        middle = np.floor((too_few[rows] + enough[rows]) / 2)
        counts = np.where(np.isinf(middle), 2 * too_few[rows] + 2, middle)
        likelihood = theta.sample.family(sizes[rows], theta.concentration)
        chances = _WEIGHTS @ [likelihood.cumulative(counts, eta) for eta in nodes[:, rows]]
        reached = (chances >= level) | (counts > _LARGEST_COUNT)
        enough[rows[reached]] = counts[reached]
        too_few[rows[~reached]] = counts[~reached]
        rows = np.flatnonzero(enough - too_few > 1)
    return enough
