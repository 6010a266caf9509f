"""Predictions for every row, with the uncertainty of the parameters, the effects and the traps.

The model is taken to be linear in its parameters near the optimum, so each η is normal. With
z = (z₁, z₂) standard normal,

    x − x̂ = S z₁,    u − û = (∂û/∂x) S z₁ + L⁻ᵀ z₂,

where S Sᵀ is the covariance of x, and L Lᵀ the precision of u for a known x. A matrix that
multiplies z is called a loading. The variance that it brings is the sum of its squares.

A normal η of variance v raises a mean count by exp(v/2). Real effects are often skewed the other
way, with many traps that stay empty, and then this overshoots severalfold. So a share of each part
of v/2 is discounted, which makes the fitted rows add up. One row's interval takes no discount.
"""

import copy
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse, special

from aedes_fem.base.arrays import Floats, Integers, distinct_rows
from aedes_fem.studies.fit.estimation import CONFIDENCE
from aedes_fem.studies.fit.inference.posterior import Hyperparameters, Posterior
from aedes_fem.studies.fit.inference.search import Optimum
from aedes_fem.studies.fit.inference.swings import temper_swings

# The trapezoidal rule for a standard normal. Where η is far less certain than a count is given η,
# the integrand is nearly a step, for which the nodes of Gauss and Hermite lie too far apart.
_NODES = np.linspace(-4, 4, 41)
_WEIGHTS = special.softmax(-(_NODES**2) / 2)
_ROWS_AT_ONCE = 2000  # whose draws are held in memory
_DRAWS = 1000  # for the interval of a mean over rows
_LARGEST_COUNT = 1e12
_NEGLIGIBLE = 1e-6  # as a share of an effect's variance

# Where the parameters leave η more open than this, the model is far from linear in them, and no
# more variance may raise a mean count. It was set by hand. If it is wrong, held-out counts add up
# to much less or more than their predictions where the intervals are widest.
_MOST_ESTIMATED = 2.0
_ESTIMATED = "estimated"  # names the variance of x, the level and the effects at their nodes
_FINEST_STEP = 2.0**-14  # of a quantile that is no whole number, in typical rates or as a share


@dataclass(frozen=True)
class Normal:
    """The distribution of something on the scale of η, by row."""

    mean: Floats
    variance: Floats
    discount: Floats | float = 0.0  # is taken off η for expected counts

    def nodes(self) -> Floats:
        """Return the points of quadrature, as [point, row]."""
        return self.mean + np.outer(_NODES, np.sqrt(self.variance))

    def average(self, function: Callable[[Floats], Floats]) -> Floats:
        """Return the mean of a function of η, by row, with no discount."""
        return _WEIGHTS @ np.array([function(eta) for eta in self.nodes()])


class _Kriged(NamedTuple):
    """A random effect at the distinct places of all the rows, fitted or not."""

    places: Floats
    place_of_row: Integers
    covariance: Floats  # [place, node]
    weights: Floats  # [place, node]
    mean: Floats
    prior_variance: Floats
    variance: Floats  # that is left if the effect is known at its nodes
    loading: Floats  # [place, z]


class Forecast:
    """The predictive distribution of one table's η, and of its counts.

    `offset` and `jacobian` are the model's for all its rows, and `of_fitted_rows` is the Jacobian
    of the `posterior`'s own. `precision` is that of x from everything but this table. `planned` is
    the part of the offset that comes from interventions which the fit never saw. It is no swing.
    Unless the `rows_fitted_x`, they make x no surer, and `precision` is all that it has.
    """

    def __init__(
        self,
        posterior: Posterior,
        of_fitted_rows: Floats,
        precision: Floats,
        offset: Floats,
        jacobian: Floats,
        planned: Floats | float = 0.0,
        *,
        rows_fitted_x: bool = True,
    ) -> None:
        self.theta = posterior.theta
        self.swings = temper_swings(posterior, offset - planned)
        posterior = self.swings.posterior
        self._mode = posterior.mode
        self._offset = offset
        self._planned = planned
        self._jacobian = jacobian

        self._x_precision = precision
        if rows_fitted_x:
            self._x_precision = precision + posterior.information(of_fitted_rows)
        self._x_loading = linalg.inv(linalg.cholesky(self._x_precision))
        through_x = posterior.mode_derivative(of_fitted_rows) @ self._x_loading
        self._u_loading = np.hstack([through_x, linalg.inv(posterior.cholesky).T])
        self._kriged = {name: self._krige(name) for name in self.theta.scales}

        # A drift's variance grows with the years, but the mean must return to the fitted one.
        self._caps = {_ESTIMATED: _MOST_ESTIMATED}
        for name, effect in self.theta.sample.effects.items():
            at_nodes = effect.variances(self.theta.scales[name], effect.nodes.places)
            self._caps[name] = float(at_nodes.mean())
        self._discounts = dict.fromkeys(self._caps, 0.0)
        if self._kriged and not self.theta.likelihood.shares:
            self._calibrate()

    @classmethod
    def at_optimum(
        cls, optimum: Optimum, table: int, offset: Floats, jacobian: Floats
    ) -> "Forecast":
        """Return the forecast of the table with this number, at the end of a search."""
        posterior = optimum.point.posteriors[table]
        precision = optimum.point.precision_without(table, optimum.jacobian)
        return cls(posterior, optimum.jacobian.offsets[table], precision, offset, jacobian)

    def given(self, counts: Floats, sizes: Floats, known: Integers) -> "Forecast":
        """Return the forecast from the rows numbered `known`, with x and θ as they are.

        `counts` and `sizes` are those of all rows. This takes no run of the model and no search.
        """
        sample = self.theta.sample
        updated = replace(
            sample,
            counts=counts[known],
            sizes=sizes[known],
            effects={
                name: replace(effect, fitted=known) for name, effect in sample.effects.items()
            },
            unit=self.theta.likelihood.unit,
        )
        guess = np.zeros(updated.design.shape[1])
        for name, effect in updated.effects.items():
            kriged = self._kriged[name]
            nodes = updated.columns[name].start + effect.nodes.of_row
            guess[nodes] = kriged.mean[kriged.place_of_row[known]]
        if updated.free_level:
            guess[-1] = self._mode[-1]
        offset = self._offset
        jacobian = self._jacobian
        posterior = Posterior(replace(self.theta, sample=updated), offset[known], guess)
        return Forecast(
            posterior,
            jacobian[known],
            self._x_precision,
            offset,
            jacobian,
            self._planned,
            rows_fitted_x=False,
        )

    def without_plan(self, jacobian: Floats) -> "Forecast":
        """Return what the same effects give with nothing planned, and the `jacobian` of that."""
        other = copy.copy(self)
        other._offset = self._offset - self._planned
        other._planned = 0.0
        other._jacobian = jacobian
        return other

    def predictor(self, effects: Collection[str]) -> Normal:
        """Return η with what is known of these effects. The others count as unobserved."""
        means = self._offset.copy()
        if self.theta.sample.free_level:
            means += self._mode[-1]
        if "seasonal" in effects:
            means += self.swings.correction
        for name in effects:
            kriged = self._kriged[name]
            means += kriged.mean[kriged.place_of_row]
        parts = self._variances(effects)
        total = np.sum(list(parts.values()), axis=0)
        if self.theta.likelihood.shares:  # which are bounded, and so cannot run away
            return Normal(means, total)
        beyond = total - np.sum(list(self._capped(parts).values()), axis=0)
        return Normal(means, total, self._calibration(parts) + beyond / 2)

    def effect(self, name: str) -> Normal:
        """Return one effect alone, at each row."""
        kriged = self._kriged[name]
        variances = kriged.variance + (kriged.loading**2).sum(axis=1)
        return Normal(kriged.mean[kriged.place_of_row], variances[kriged.place_of_row])

    def draws(
        self,
        effects: Collection[str],
        sizes: Floats,
        count: int,
        random: np.random.Generator,
        *,
        first_row: int = 0,
        shifts: Floats | None = None,
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield successive rows, with `count` joint draws of their counts as [draw, row].

        Each draw has its own parameters and effects. Those not among `effects` are drawn afresh.
        Only what averages out over traps is discounted, since the rest sets the quantiles.
        `shifts` are other courses of the offset, as [row, course]. The draws take them in turn.
        """
        parts = self._variances(effects)
        by_trap = {name: parts[name] for name in (_ESTIMATED, "local") if name in parts}
        means = self.predictor(effects).mean - self._calibration(by_trap)
        z = random.standard_normal((self._u_loading.shape[1], count))
        x = self._x_loading @ z[: len(self._x_loading)]
        terms = [(loading @ z, place_of_row) for loading, place_of_row in self._loadings(effects)]
        for name, kriged in self._kriged.items():
            root = self._root_of_unknown(name, observed=name in effects)
            unknown = root @ random.standard_normal((root.shape[1], count))
            terms.append((unknown, kriged.place_of_row))

        for start in range(first_row, len(means), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            eta = means[rows, None] + self._jacobian[rows] @ x
            if shifts is not None:
                eta += shifts[rows][:, np.arange(count) % shifts.shape[1]]
            for values, place_of_row in terms:
                eta += values[place_of_row[rows]]
            likelihood = self.theta.sample.likelihood(sizes[rows], self.theta.concentration)
            yield rows, likelihood.draw(eta.T, random)

    def total_intervals(self, sizes: Floats, groups: Integers) -> tuple[Floats, Floats]:
        """Return the values between which the total count of each group of rows should lie.

        `groups` has each row's, such as its week. What its rows share does not average out.
        """
        rows = np.arange(len(groups))
        membership = sparse.csr_array((np.ones(len(rows)), (rows, groups)))
        totals = np.zeros((_DRAWS, membership.shape[1]))
        for some, counts in self.draws(self._kriged, sizes, _DRAWS, np.random.default_rng(0)):
            totals += counts @ membership[some]
        tail = (1 - CONFIDENCE) / 2
        low, high = np.quantile(totals, [tail, 1 - tail], axis=0, method="inverted_cdf")
        return low, high

    def _calibrate(self) -> None:
        """Set each discount so that the fitted rows add up, as one effect after another is lost."""
        sample = self.theta.sample
        fitted = next(iter(sample.effects.values())).fitted
        known = list(self._kriged)
        for name in [_ESTIMATED, *reversed(known)]:
            known = [other for other in known if other != name]
            eta = self.predictor(known)
            raised = eta.mean + eta.variance / 2 - eta.discount
            expected = self.theta.likelihood.mean(raised[fitted])
            part = self._capped(self._variances(known))[name][fitted]
            least = 0 if name == _ESTIMATED else -1  # an effect may be skewed either way
            self._discounts[name] = _discount(expected, part, float(sample.counts.sum()), least)

    def _calibration(self, parts: dict[str, Floats]) -> Floats:
        """Return what the discounts take off each row's η, given the parts of its variance."""
        shares = [self._discounts[name] * part for name, part in self._capped(parts).items()]
        return np.sum(shares, axis=0) / 2

    def _capped(self, parts: dict[str, Floats]) -> dict[str, Floats]:
        """Return as much of each part of the variance as may raise a mean."""
        return {name: part.clip(max=self._caps[name]) for name, part in parts.items()}

    def _variances(self, effects: Collection[str]) -> dict[str, Floats]:
        """Return the parts of each row's variance: of what was estimated, and of each effect."""
        loadings = self._loadings(effects)
        through_x = self._jacobian @ self._x_loading
        estimated = (through_x**2).sum(axis=1)
        for loading, places in loadings:
            estimated += (loading**2).sum(axis=1)[places]
            estimated += 2 * (through_x * loading[places, : through_x.shape[1]]).sum(axis=1)
        for (first, places), (second, other_places) in combinations(loadings, 2):
            estimated += 2 * (first @ second.T)[places, other_places]

        parts = {_ESTIMATED: estimated.clip(0)}
        for name, kriged in self._kriged.items():
            variances = kriged.variance if name in effects else kriged.prior_variance
            parts[name] = variances[kriged.place_of_row]
        return parts

    def _loadings(self, effects: Collection[str]) -> list[tuple[Floats, Integers]]:
        """Return the loadings of these effects and any free level, each with the rows' places."""
        loadings = [
            (self._kriged[name].loading, self._kriged[name].place_of_row) for name in effects
        ]
        if self.theta.sample.free_level:
            loadings.append((self._u_loading[-1:], np.zeros(len(self._offset), dtype=int)))
        return loadings

    def _root_of_unknown(self, name: str, *, observed: bool) -> Floats:
        """Return R, where R Rᵀ is an effect's covariance at its places, less what nodes explain."""
        kriged = self._kriged[name]
        effect = self.theta.sample.effects[name]
        scales = self.theta.scales[name]
        covariance = effect.covariance(scales, kriged.places, kriged.places)
        if observed:
            covariance -= kriged.weights @ kriged.covariance.T
        # With pivots, Cholesky's method stops at the rank.
        factor, pivots, rank, _ = linalg.lapack.dpstrf(
            covariance, lower=True, tol=_NEGLIGIBLE * kriged.prior_variance.max()
        )
        return np.tril(factor[:, :rank])[np.argsort(pivots)]

    def _krige(self, name: str) -> _Kriged:
        """Return an effect, interpolated from its nodes by kriging."""
        effect = self.theta.sample.effects[name]
        columns = self.theta.sample.columns[name]
        scales = self.theta.scales[name]
        places, place_of_row = distinct_rows(effect.places)
        covariance = effect.covariance(scales, places, effect.nodes.places)
        weights = covariance @ self.theta.prior.precision[columns, columns]
        prior_variance = effect.variances(scales, places)
        explained = (weights * covariance).sum(axis=1)
        return _Kriged(
            places=places,
            place_of_row=place_of_row,
            covariance=covariance,
            weights=weights,
            mean=weights @ self._mode[columns],
            prior_variance=prior_variance,
            variance=(prior_variance - explained).clip(0),
            loading=weights @ self._u_loading[columns],
        )


def _discount(expected: Floats, variances: Floats, total: float, least: float) -> float:
    """Return d, from `least` to 1, for which Σ `expected` exp(−d `variances`/2) is `total`."""

    def excess(discount: float) -> float:
        return float(expected @ np.exp(-discount * variances / 2)) - total

    if excess(least) <= 0:
        return least
    if excess(1) >= 0:
        return 1.0
    return optimize.brentq(excess, least, 1)


def expected_counts(theta: Hyperparameters, sizes: Floats, eta: Normal) -> Floats:
    """Return the mean of each row's predictive distribution."""
    likelihood = theta.sample.likelihood(sizes, theta.concentration)
    if likelihood.shares:
        return eta.average(likelihood.mean)
    return likelihood.mean(eta.mean + eta.variance / 2 - eta.discount)


def count_intervals(theta: Hyperparameters, sizes: Floats, eta: Normal) -> tuple[Floats, Floats]:
    """Return the values between which, ends included, each count should lie."""
    # There may be very many rows, so those that agree after rounding are worked out once.
    rounded = np.column_stack([sizes, eta.mean.round(2), np.sqrt(eta.variance).round(2)])
    if not theta.likelihood.whole_numbers:  # their quantiles would show the rounding
        rounded = np.column_stack([sizes, eta.mean, np.sqrt(eta.variance)])
    kinds, kind_of_row = distinct_rows(rounded)
    kind_sizes, means, deviations = kinds.T
    nodes = Normal(means, deviations**2).nodes()

    tail = (1 - CONFIDENCE) / 2
    low = _quantile(theta, kind_sizes, nodes, tail)
    high = _quantile(theta, kind_sizes, nodes, 1 - tail)
    return low[kind_of_row], high[kind_of_row]


def _quantile(theta: Hyperparameters, sizes: Floats, nodes: Floats, level: float) -> Floats:
    """Return the least counts with this cumulative probability, by doubling and then halving."""
    # Rates and bare shares are found as whole numbers of a small step.
    step = 1.0
    if not theta.likelihood.whole_numbers:
        step = _FINEST_STEP * (1 if theta.likelihood.shares else theta.likelihood.unit)
    too_few = np.full(len(sizes), -1.0)
    enough = np.full(len(sizes), np.inf)
    rows = np.arange(len(sizes))  # that are still open
    while len(rows):
        middle = np.floor((too_few[rows] + enough[rows]) / 2)
        counts = np.where(np.isinf(middle), 2 * too_few[rows] + 2, middle)
        likelihood = theta.sample.likelihood(sizes[rows], theta.concentration)
        chances = _WEIGHTS @ [likelihood.cumulative(step * counts, eta) for eta in nodes[:, rows]]
        reached = (chances >= level) | (counts > _LARGEST_COUNT)
        enough[rows[reached]] = counts[reached]
        too_few[rows[~reached]] = counts[~reached]
        rows = np.flatnonzero(enough - too_few > 1)
    return step * enough
