"""Laplace's approximation to the posterior of the random effects u, where η = offset + A u.

See Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, chapter 3.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, sparse

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.studies.fit.inference.likelihoods import Likelihood
from aedes_fem.studies.fit.inference.random_effects import RandomEffect, Scale

_CONCENTRATION = Scale(10, 0.02, 1e4, 5)
_LEVEL_VARIANCE = 1e4  # of the logarithm of the catch: as good as flat
_NEWTON_STEPS = 60


@dataclass(frozen=True)
class Sample:
    """The rows that are fitted. With a `free_level`, the last of u is added to every η."""

    counts: Floats
    sizes: Floats
    family: type[Likelihood]
    effects: dict[str, RandomEffect]
    free_level: bool

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each effect lies in u."""
        ends = np.cumsum([0, *(len(effect.nodes[0]) for effect in self.effects.values())])
        return dict(zip(self.effects, map(slice, ends, ends[1:]), strict=True))

    @cached_property
    def scales(self) -> list[Scale]:
        """The hyperparameters, in the order of `Hyperparameters.values`."""
        return [*(s for e in self.effects.values() for s in e.scales.values()), _CONCENTRATION]

    @cached_property
    def design(self) -> sparse.csr_array:
        """The matrix A."""
        count = len(self.counts)
        indices: list[Integers] = [effect.nodes[1] for effect in self.effects.values()]
        indices += [np.zeros(count, dtype=int)] * self.free_level
        parts = [sparse.csr_array((np.ones(count), (np.arange(count), i))) for i in indices]
        return sparse.hstack(parts, format="csr")


@dataclass(frozen=True)
class Hyperparameters:
    """θ: the likelihood's concentration, and the scales of each random effect."""

    sample: Sample
    concentration: float
    scales: dict[str, dict[str, float]]

    @classmethod
    def usual(cls, sample: Sample) -> "Hyperparameters":
        """Return values from which a search can start."""
        return cls.of(sample, np.array([scale.usual for scale in sample.scales]))

    @classmethod
    def of(cls, sample: Sample, values: Floats) -> "Hyperparameters":
        """Return the hyperparameters whose `values` these are."""
        each = iter(values.tolist())
        scales = {name: {k: next(each) for k in e.scales} for name, e in sample.effects.items()}
        return cls(sample, next(each), scales)

    @property
    def values(self) -> Floats:
        """θ as a vector: the scales of each effect, and then the concentration."""
        return np.array(
            [*(v for s in self.scales.values() for v in s.values()), self.concentration]
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the fitted rows."""
        return self.sample.family(self.sample.sizes, self.concentration)

    @cached_property
    def prior(self) -> tuple[Floats, float]:
        """The precision matrix Q of u, and ½ log det Q up to a constant."""
        blocks, half_log = [], 0.0
        for name, effect in self.sample.effects.items():
            root = linalg.cholesky(effect.covariance(self.scales[name]), lower=True)
            lower = np.tril(linalg.lapack.dpotri(root, lower=True)[0])
            blocks.append(lower + np.tril(lower, -1).T)
            half_log -= np.log(root.diagonal()).sum()
        return linalg.block_diag(*blocks, *[1 / _LEVEL_VARIANCE] * self.sample.free_level), half_log


class Posterior:
    """The mode of u for the model's `offset`, by Newton's method from a `guess`.

    `cholesky` is the lower factor L of the Hessian there.
    """

    def __init__(self, theta: Hyperparameters, offset: Floats, guess: Floats | None = None) -> None:
        self.theta, self.offset = theta, offset
        sample, design, precision = theta.sample, theta.sample.design, theta.prior[0]
        u = np.zeros(len(precision)) if guess is None else guess.copy()
        if sample.free_level and guess is None:
            u[-1] = np.log(sample.counts.sum() / theta.likelihood.mean(offset).sum())
        loss = self._loss(u)
        for _ in range(_NEWTON_STEPS):
            self._score, self._weights = theta.likelihood.derivatives(
                sample.counts, offset + design @ u
            )
            curvature = precision + (design.T @ (design * self._weights[:, None])).toarray()
            self.cholesky = linalg.cholesky(curvature, lower=True, check_finite=False)
            slope = design.T @ self._score - precision @ u
            step = linalg.cho_solve((self.cholesky, True), slope, check_finite=False)
            if step @ slope < 1e-9:
                break
            step /= max(1, np.abs(step).max() / 4)
            while (tried := self._loss(u + step)) > loss + 1e-7 and np.abs(step).max() > 1e-9:
                step /= 2
            u, loss = u + step, tried
        self.mode, self.loss = u, loss

    def _loss(self, u: Floats) -> float:
        """Return −log p(counts, u), up to a constant."""
        sample, likelihood = self.theta.sample, self.theta.likelihood
        fit = likelihood.log_density(sample.counts, self.offset + sample.design @ u).sum()
        return float(u @ self.theta.prior[0] @ u / 2 - fit)

    def gradient(self, jacobian: Floats) -> Floats:
        """Return ∂loss/∂x, given the Jacobian ∂offset/∂x in the model's parameters x."""
        return -jacobian.T @ self._score

    def mode_derivative(self, jacobian: Floats) -> Floats:
        """Return ∂û/∂x, where û is the most probable u."""
        pull = self.theta.sample.design.T @ (jacobian * self._weights[:, None])
        return -linalg.cho_solve((self.cholesky, True), pull, check_finite=False)

    def information(self, jacobian: Floats) -> Floats:
        """Return the Gauss-Newton Hessian of the loss in x, with u kept at its mode."""
        shift = self.mode_derivative(jacobian)
        net = jacobian + self.theta.sample.design @ shift
        return net.T @ (net * self._weights[:, None]) + shift.T @ self.theta.prior[0] @ shift

    def marginal_loss(self, jacobian: Floats, precision: Floats) -> float:
        """Return −log p(counts, log θ), with u and the model's parameters integrated out.

        The parameters have this Jacobian, and this prior precision.
        """
        theta = self.theta
        volume = np.log(self.cholesky.diagonal()).sum() - theta.prior[1]
        volume += np.linalg.slogdet(self.information(jacobian) + precision)[1] / 2
        return self.loss + volume - sum(map(Scale.log_prior, theta.sample.scales, theta.values))


def fit_hyperparameters(start: Posterior, jacobian: Floats, precision: Floats) -> Posterior:
    """Return the posterior whose hyperparameters have the least `marginal_loss`."""
    sample, latest = start.theta.sample, start

    def loss(logarithms: Floats) -> float:
        nonlocal latest
        latest = Posterior(
            Hyperparameters.of(sample, np.exp(logarithms)), start.offset, latest.mode
        )
        return latest.marginal_loss(jacobian, precision)

    before = start.marginal_loss(jacobian, precision)
    found = optimize.minimize(
        lambda logarithms: loss(logarithms) - before + 1e4,  # so that ftol is an absolute one
        np.log(start.theta.values),
        method="L-BFGS-B",
        bounds=np.log([(scale.low, scale.high) for scale in sample.scales]),
        options={"eps": 1e-3, "ftol": 1e-6, "gtol": 0.02, "maxiter": 30, "maxls": 5},
    )
    return Posterior(Hyperparameters.of(sample, np.exp(found.x)), start.offset, latest.mode)
