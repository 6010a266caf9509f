"""How an observation scatters about its linear predictor η, by row.

The `concentration` k is large where there is no overdispersion. Rates and shares without counts
are called counts here too, and their sizes are 1.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special, stats

from aedes_fem.base.arrays import Floats, ragged_indices

_LEAST_DENSITY = 1e-12  # per m², so that a catch where the model has nothing is costly but finite
_LEAST_SHARE = 1e-9
_LARGEST_DRAWN = 1e15  # mean of a Poisson number, above which NumPy soon refuses
_NEARLY_NORMAL = 1e6  # a Poisson mean above which SciPy's noncentral χ² is slow, or fails
_DIFFERENCE_STEP = 1e-3  # in η


@dataclass(frozen=True)
class Likelihood(ABC):
    """The distribution of each row's count, given its η."""

    sizes: Floats  # each row's effort, or its number of trials
    concentration: float
    unit: float = 1.0  # a typical count, for a family whose counts have no unit of their own

    whole_numbers: ClassVar[bool] = True
    shares: ClassVar[bool] = False  # whether a count is at most its size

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

    @abstractmethod
    def draw(self, eta: Floats, random: np.random.Generator) -> Floats:
        """Return a random count for each row."""

    def below(self, counts: Floats, eta: Floats) -> Floats:
        """Return the probability of less than these counts."""
        if self.whole_numbers:
            return np.where(counts > 0, self.cumulative((counts - 1).clip(0), eta), 0)
        return np.where(counts > 0, self.cumulative(np.nextafter(counts, 0), eta), 0)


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

    def draw(self, eta: Floats, random: np.random.Generator) -> Floats:
        k = self.concentration
        means = random.gamma(k, self.mean(eta) / k)
        return random.poisson(means.clip(max=_LARGEST_DRAWN)).astype(float)


class Tweedie(Likelihood):
    """Rates with the mean μ = exp(η), and the variance μ^1.5 √unit / k.

    A rate is the sum of a Poisson number of exponential amounts, so it may be exactly 0.
    """

    whole_numbers = False

    @staticmethod
    def link(modelled: Floats) -> Floats:
        return NegativeBinomial.link(modelled)

    def mean(self, eta: Floats) -> Floats:
        return self.sizes * np.exp(eta.clip(-200, 200))

    def log_density(self, counts: Floats, eta: Floats) -> Floats:
        number, amount = self._number_and_amount(eta)
        log_density = -((np.sqrt(number) - np.sqrt(counts / amount)) ** 2)
        nonzero = counts > 0
        relative = counts[nonzero] / self.unit  # the density is that of this, whatever the unit
        twice_k = 2 * self.concentration
        scaled_bessel = special.i1e(2 * twice_k * np.sqrt(relative))
        log_density[nonzero] += np.log(twice_k * scaled_bessel / np.sqrt(relative))
        return log_density

    def derivatives(self, counts: Floats, eta: Floats) -> tuple[Floats, Floats]:
        number, amount = self._number_and_amount(eta)
        return (counts / amount - number) / 2, (counts / amount + number) / 4

    def cumulative(self, counts: Floats, eta: Floats) -> Floats:
        number, amount = self._number_and_amount(eta)
        amounts = counts / amount
        chances = special.ndtr(np.sqrt(2 * amounts) - np.sqrt(2 * number))
        exact = np.maximum(number, amounts) < _NEARLY_NORMAL
        chances[exact] = 1 - special.chndtr(2 * number[exact], 2, 2 * amounts[exact])
        return chances

    def draw(self, eta: Floats, random: np.random.Generator) -> Floats:
        number, amount = self._number_and_amount(eta)
        return random.gamma(random.poisson(number.clip(max=_LARGEST_DRAWN)), amount)

    def _number_and_amount(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the means of the Poisson number, and of each amount."""
        mean = self.mean(eta)
        number = 2 * self.concentration * np.sqrt(mean / self.unit)
        return number, mean / number


class BetaBinomial(Likelihood):
    """Positives with the share p = expit(η). Those of one trap have the correlation 1/(1 + k)."""

    shares = True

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

    def draw(self, eta: Floats, random: np.random.Generator) -> Floats:
        shares = random.beta(*self._shapes(eta))
        return random.binomial(self.sizes.round().astype(int), shares).astype(float)

    def _shapes(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the parameters a = k p and b = k (1 − p) of the beta distribution."""
        eta = eta.clip(-30, 30)
        return self.concentration * special.expit(eta), self.concentration * special.expit(-eta)


class InflatedBeta(Likelihood):
    """Shares without counts, with the mean p = expit(η), as if n = 1 + k had been tested.

    A share is 0 with the probability (1 − p)ⁿ, and 1 with pⁿ. Otherwise it has the beta
    distribution whose parameters add up to n, and which makes the mean p.
    """

    whole_numbers = False
    shares = True

    @staticmethod
    def link(modelled: Floats) -> Floats:
        return BetaBinomial.link(modelled)

    def mean(self, eta: Floats) -> Floats:
        return self.sizes * special.expit(eta)

    def log_density(self, counts: Floats, eta: Floats) -> Floats:
        log_none, log_all = self._log_ends(eta)
        between, a, b = self._between(eta)
        shares = counts / self.sizes
        inner = np.where((shares > 0) & (shares < 1), shares, 0.5)
        log_beta = (a - 1) * np.log(inner) + (b - 1) * np.log1p(-inner) - special.betaln(a, b)
        log_between = np.log(between) + log_beta
        return np.select([shares <= 0, shares >= 1], [log_none, log_all], log_between)

    def derivatives(self, counts: Floats, eta: Floats) -> tuple[Floats, Floats]:
        h = _DIFFERENCE_STEP
        down, at, up = (self.log_density(counts, eta + step) for step in (-h, 0, h))
        return (up - down) / (2 * h), ((2 * at - up - down) / h**2).clip(0)

    def cumulative(self, counts: Floats, eta: Floats) -> Floats:
        log_none, _ = self._log_ends(eta)
        between, a, b = self._between(eta)
        shares = (counts / self.sizes).clip(0, 1)
        return np.where(shares < 1, np.exp(log_none) + between * special.betainc(a, b, shares), 1)

    def draw(self, eta: Floats, random: np.random.Generator) -> Floats:
        of_none, of_all = np.exp(self._log_ends(eta))
        _, a, b = self._between(eta)
        uniform = random.random(eta.shape)
        ends = [uniform < of_none, uniform > 1 - of_all]
        return self.sizes * np.select(ends, [0, 1], random.beta(a, b))

    def _log_ends(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the logarithms of the probabilities of 0 and of 1."""
        n = 1 + self.concentration
        return n * special.log_expit(-eta), n * special.log_expit(eta)

    def _between(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the probability of neither 0 nor 1, and the beta distribution's parameters."""
        k = self.concentration
        eta = eta.clip(-200, 200)
        positive = -special.expit(eta) * np.expm1(k * special.log_expit(eta))  # p − pⁿ
        negative = -special.expit(-eta) * np.expm1(k * special.log_expit(-eta))
        between = positive + negative
        return between, (1 + k) * positive / between, (1 + k) * negative / between
