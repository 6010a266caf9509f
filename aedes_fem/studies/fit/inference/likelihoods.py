"""How an observation scatters about its linear predictor η, by row.

The `concentration` k is large where there is no overdispersion.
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
    """The distribution of each row's count, given its η."""

    sizes: Floats  # each row's effort, or its number of trials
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
        k = self.concentration
        ratio = self.mean(eta) / k
        log_binomial = np.zeros(len(counts))
        nonzero = counts > 0  # most traps are empty, and these functions are slow
        log_binomial[nonzero] = -np.log(counts[nonzero]) - special.betaln(counts[nonzero], k)
        return log_binomial + counts * np.log(ratio) - (counts + k) * np.log1p(ratio)

    def derivatives(self, counts: Floats, eta: Floats) -> tuple[Floats, Floats]:
        k = self.concentration
        mean = self.mean(eta)
        score = k * (counts - mean) / (k + mean)
        curvature = (counts + k) * k * mean / (k + mean) ** 2
        return score, curvature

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
        a, b = self._shapes(eta)
        negatives = self.sizes - counts
        log_binomial = -np.log1p(self.sizes) - special.betaln(counts + 1, negatives + 1)
        return log_binomial + special.betaln(counts + a, negatives + b) - special.betaln(a, b)

    def derivatives(self, counts: Floats, eta: Floats) -> tuple[Floats, Floats]:
        k = self.concentration
        a, b = self._shapes(eta)
        negatives = self.sizes - counts
        # ℓ depends on η through log Γ(counts + a) − log Γ(a) + log Γ(negatives + b) − log Γ(b).
        arguments = np.array([counts + a, a, negatives + b, b])
        digammas = np.array([1, -1, -1, 1]) @ special.digamma(arguments)
        trigammas = np.array([1, -1, 1, -1]) @ special.zeta(2, arguments)
        a_by_eta = a * b / k  # which is also −∂b/∂η
        score = a_by_eta * digammas
        curvature = score * (a - b) / k - a_by_eta**2 * trigammas
        return score, curvature.clip(0)

    def cumulative(self, counts: Floats, eta: Floats) -> Floats:
        terms = np.minimum(counts, self.sizes).astype(int) + 1
        row, positives = ragged_indices(terms)
        chances = stats.betabinom.pmf(positives, self.sizes[row], *self._shapes(eta[row]))
        return np.bincount(row, weights=chances, minlength=len(counts))

    def _shapes(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the parameters a = k p and b = k (1 − p) of the beta distribution."""
        eta = eta.clip(-30, 30)
        return self.concentration * special.expit(eta), self.concentration * special.expit(-eta)
