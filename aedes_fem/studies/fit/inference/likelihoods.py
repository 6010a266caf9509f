"""How an observation scatters about its linear predictor η, by row.

The `concentration` is large where there is no overdispersion.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from aedes_fem.base.arrays import Floats, ragged_indices

_LEAST_DENSITY = 1e-12  # per m², so that a catch where the model has nothing is costly but finite
_LEAST_SHARE = 1e-9


@dataclass(frozen=True)
class Likelihood(ABC):
    """The `sizes` are each row's effort, or its number of trials."""

    sizes: Floats
    concentration: float

    @staticmethod
    @abstractmethod
    def link(modelled: Floats) -> Floats:
        """Return η for the model's densities, or its shares."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return the expected count."""

    @abstractmethod
    def log_density(self, counts: Floats, eta: Floats) -> Floats:
        """Return the logarithm of the probability of each count."""

    @abstractmethod
    def derivatives(self, counts: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return ∂ℓ/∂η and max(0, −∂²ℓ/∂η²), where ℓ is the `log_density`."""

    @abstractmethod
    def cumulative(self, counts: Floats, eta: Floats) -> Floats:
        """Return the probability of at most these counts."""


class NegativeBinomial(Likelihood):
    """Counts with the mean μ = effort × exp(η), and the variance μ + μ²/k."""

    @staticmethod
    def link(modelled: Floats) -> Floats:
        return np.log(modelled.clip(_LEAST_DENSITY))

    def mean(self, eta: Floats) -> Floats:
        return self.sizes * np.exp(eta.clip(-200, 200))

    def log_density(self, counts: Floats, eta: Floats) -> Floats:
        k, ratio = self.concentration, self.mean(eta) / self.concentration
        ways = np.zeros(len(counts))
        some = counts > 0  # most traps are empty, and these functions are slow
        ways[some] = -np.log(counts[some]) - special.betaln(counts[some], k)
        return ways + counts * np.log(ratio) - (counts + k) * np.log1p(ratio)

    def derivatives(self, counts: Floats, eta: Floats) -> tuple[Floats, Floats]:
        k, mean = self.concentration, self.mean(eta)
        return k * (counts - mean) / (k + mean), (counts + k) * k * mean / (k + mean) ** 2

    def cumulative(self, counts: Floats, eta: Floats) -> Floats:
        k = self.concentration
        return special.betainc(k, counts + 1, k / (k + self.mean(eta)))


class BetaBinomial(Likelihood):
    """Positives with the share p = expit(η). Those of one trap have the correlation 1/(1 + k)."""

    @staticmethod
    def link(modelled: Floats) -> Floats:
        return special.logit(modelled.clip(_LEAST_SHARE, 1 - _LEAST_SHARE))

    def mean(self, eta: Floats) -> Floats:
        return self.sizes * special.expit(eta)

    def log_density(self, counts: Floats, eta: Floats) -> Floats:
        (a, b), misses = self._shapes(eta), self.sizes - counts
        ways = -np.log1p(self.sizes) - special.betaln(counts + 1, misses + 1)
        return ways + special.betaln(counts + a, misses + b) - special.betaln(a, b)

    def derivatives(self, counts: Floats, eta: Floats) -> tuple[Floats, Floats]:
        (a, b), misses, k = self._shapes(eta), self.sizes - counts, self.concentration
        ends, rate = np.array([counts + a, a, misses + b, b]), a * b / k
        first = rate * (np.array([1, -1, -1, 1]) @ special.digamma(ends))
        second = rate**2 * (np.array([1, -1, 1, -1]) @ special.zeta(2, ends))  # trigamma
        return first, (first * (a - b) / k - second).clip(0)

    def cumulative(self, counts: Floats, eta: Floats) -> Floats:
        terms = np.minimum(counts, self.sizes).astype(int) + 1
        row, each = ragged_indices(terms)
        chances = stats.betabinom.pmf(each, self.sizes[row], *self._shapes(eta[row]))
        return np.bincount(row, chances, len(counts))

    def _shapes(self, eta: Floats) -> tuple[Floats, Floats]:
        eta = eta.clip(-30, 30)
        return self.concentration * special.expit(eta), self.concentration * special.expit(-eta)
