"""Laplace's approximation to the posterior of the random effects u, where η = offset + A u.

See Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, chapter 3.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, sparse

from aedes_fem.base.arrays import Floats
from aedes_fem.studies.fit.inference.likelihoods import Likelihood
from aedes_fem.studies.fit.inference.random_effects import EffectsPrior, RandomEffect, Scale

_LEVEL_VARIANCE = 1e4  # of the logarithm of the catch: as good as flat
_MOST_NEWTON_STEPS = 60
_LONGEST_NEWTON_STEP = 4  # in any entry of u

# These were set by hand. If they are wrong, the intervals of the benchmark `coverage`
# hold the truth too seldom, or too often.
_CONCENTRATION = Scale(typical=10, low=0.02, high=1e4, spread=5)
_SEARCH_OPTIONS = {"eps": 1e-3, "ftol": 1e-6, "gtol": 0.02, "maxiter": 30, "maxls": 5}  # in log θ
_LOSS_AT_START = 1e4  # which makes the relative ftol of L-BFGS-B an absolute one


@dataclass(frozen=True)
class Sample:
    """The rows that are fitted. With a `free_level`, the last of u is added to every η."""

    counts: Floats
    sizes: Floats  # each row's effort, or its number of trials
    family: type[Likelihood]
    effects: dict[str, RandomEffect]
    free_level: bool
    unit: float | None = None  # of the likelihood, if it is not the mean of these counts

    def likelihood(self, sizes: Floats, concentration: float) -> Likelihood:
        """Return the likelihood of rows with these sizes, fitted or not."""
        return self.family(sizes, concentration, unit=self.unit or float(self.counts.mean()))

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each effect lies in u."""
        columns = {}
        start = 0
        for name, effect in self.effects.items():
            end = start + len(effect.nodes.places)
            columns[name] = slice(start, end)
            start = end
        return columns

    @cached_property
    def scales(self) -> list[Scale]:
        """The priors of the hyperparameters, in the order of `Hyperparameters.values`."""
        scales: list[Scale] = []
        for effect in self.effects.values():
            scales += effect.scales.values()
        return [*scales, _CONCENTRATION]

    @cached_property
    def design(self) -> sparse.csr_array:
        """The matrix A. In each row it has a 1 for the row's node of each effect."""
        count = len(self.counts)
        nodes_by_block = [effect.nodes.of_row for effect in self.effects.values()]
        if self.free_level:
            nodes_by_block.append(np.zeros(count, dtype=int))
        if not nodes_by_block:
            return sparse.csr_array((count, 0))
        ones = np.ones(count)
        rows = np.arange(count)
        blocks = [sparse.csr_array((ones, (rows, nodes))) for nodes in nodes_by_block]
        return sparse.hstack(blocks, format="csr")

    @cached_property
    def transposed_design(self) -> sparse.csr_array:
        """Aᵀ, which takes longer to set up than to multiply by."""
        return sparse.csr_array(self.design.T)

    def weighted_square(self, weights: Floats) -> Floats:
        """Return Aᵀ diag(weights) A as a dense matrix."""
        size = self.design.shape[1]
        return (self._products @ weights).reshape(size, size)

    @cached_property
    def _products(self) -> sparse.csc_array:
        """The matrix whose column for a row a of A is a aᵀ, flattened."""
        count, size = self.design.shape
        nodes = self.design.indices.reshape(count, -1).astype(np.int64)
        entries = (size * nodes[:, :, None] + nodes[:, None, :]).ravel()
        starts = nodes.shape[1] ** 2 * np.arange(count + 1)
        return sparse.csc_array((np.ones(len(entries)), entries, starts), shape=(size**2, count))


@dataclass(frozen=True)
class Hyperparameters:
    """θ: the likelihood's concentration, and the scales of each random effect."""

    sample: Sample
    concentration: float
    scales: dict[str, dict[str, float]]  # by effect, and then by name

    @classmethod
    def typical(cls, sample: Sample) -> "Hyperparameters":
        """Return values from which a search can start."""
        return cls.of(sample, np.array([scale.typical for scale in sample.scales]))

    @classmethod
    def of(cls, sample: Sample, values: Floats) -> "Hyperparameters":
        """Return the hyperparameters whose `values` these are."""
        remaining = iter(values.tolist())
        scales = {}
        for name, effect in sample.effects.items():
            scales[name] = {key: next(remaining) for key in effect.scales}
        return cls(sample, concentration=next(remaining), scales=scales)

    @property
    def values(self) -> Floats:
        """θ as a vector: the scales of each effect, and then the concentration."""
        values: list[float] = []
        for scales in self.scales.values():
            values += scales.values()
        return np.array([*values, self.concentration])

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the fitted rows."""
        return self.sample.likelihood(self.sample.sizes, self.concentration)

    @cached_property
    def prior(self) -> EffectsPrior:
        """The prior of u. The effects are independent, so its precision has a block for each."""
        blocks: list[Floats] = [np.empty((0, 0))]
        half_log_determinant = 0.0
        for name, effect in self.sample.effects.items():
            prior = effect.prior(self.scales[name])
            blocks.append(prior.precision)
            half_log_determinant += prior.half_log_determinant
        if self.sample.free_level:
            blocks.append(np.array([[1 / _LEVEL_VARIANCE]]))
        return EffectsPrior(linalg.block_diag(*blocks), half_log_determinant)


class Posterior:
    """The `mode` of u for the model's `offset`, by Newton's method from a `guess`.

    `loss` is −log p(counts, u) there, and `cholesky` is the lower factor L of its Hessian.
    `score` and `weights` are the likelihood's `derivatives` there, by row.
    """

    def __init__(self, theta: Hyperparameters, offset: Floats, guess: Floats | None = None) -> None:
        self.theta = theta
        self.offset = offset
        sample = theta.sample
        precision = theta.prior.precision

        u = self._first_guess() if guess is None else guess.copy()
        loss = self._loss(u)
        for _ in range(_MOST_NEWTON_STEPS):
            eta = offset + sample.design @ u
            self.score, self.weights = theta.likelihood.derivatives(sample.counts, eta)
            hessian = precision + sample.weighted_square(self.weights)
            self.cholesky = linalg.cholesky(hessian, lower=True, check_finite=False)
            downhill = sample.transposed_design @ self.score - precision @ u
            step = linalg.cho_solve((self.cholesky, True), downhill, check_finite=False)
            if step @ downhill < 1e-9:
                break
            u, loss = self._line_search(u, loss, step)
        self.mode = u
        self.loss = loss

    def gradient(self, jacobian: Floats) -> Floats:
        """Return ∂loss/∂x, given the Jacobian ∂offset/∂x in the model's parameters x."""
        return -jacobian.T @ self.score

    def mode_derivative(self, jacobian: Floats) -> Floats:
        """Return ∂û/∂x, where û is the most probable u."""
        mixed_derivative = self.theta.sample.transposed_design @ (jacobian * self.weights[:, None])
        return -linalg.cho_solve((self.cholesky, True), mixed_derivative, check_finite=False)

    def information(self, jacobian: Floats) -> Floats:
        """Return the Gauss-Newton Hessian of the loss in x, with u kept at its mode."""
        of_mode = self.mode_derivative(jacobian)
        of_eta = jacobian + self.theta.sample.design @ of_mode
        from_counts = of_eta.T @ (of_eta * self.weights[:, None])
        return from_counts + of_mode.T @ self.theta.prior.precision @ of_mode

    def marginal_loss(self, jacobian: Floats, precision: Floats) -> float:
        """Return −log p(counts, log θ), with u and the model's parameters integrated out.

        The parameters have this Jacobian, and this prior precision.
        """
        theta = self.theta
        over_effects = np.log(self.cholesky.diagonal()).sum() - theta.prior.half_log_determinant
        over_parameters = np.linalg.slogdet(self.information(jacobian) + precision)[1] / 2
        log_prior = sum(
            scale.log_prior(value)
            for scale, value in zip(theta.sample.scales, theta.values, strict=True)
        )
        return self.loss + (over_effects + over_parameters) - log_prior

    def _first_guess(self) -> Floats:
        """Return no effects, and any free level at which the expected total is the observed one."""
        theta = self.theta
        u = np.zeros(len(theta.prior.precision))
        if theta.sample.free_level:
            u[-1] = np.log(theta.sample.counts.sum() / theta.likelihood.mean(self.offset).sum())
        return u

    def _line_search(self, u: Floats, loss: float, step: Floats) -> tuple[Floats, float]:
        """Return u after a step that is halved until the loss does not rise, and the new loss."""
        step = step / max(1.0, float(np.abs(step).max()) / _LONGEST_NEWTON_STEP)
        new_loss = self._loss(u + step)
        while new_loss > loss + 1e-7 and np.abs(step).max() > 1e-9:
            step /= 2
            new_loss = self._loss(u + step)
        return u + step, new_loss

    def _loss(self, u: Floats) -> float:
        """Return −log p(counts, u), up to a constant."""
        sample = self.theta.sample
        eta = self.offset + sample.design @ u
        log_likelihood = self.theta.likelihood.log_density(sample.counts, eta).sum()
        return float(u @ self.theta.prior.precision @ u / 2 - log_likelihood)


def fit_hyperparameters(start: Posterior, jacobian: Floats, precision: Floats) -> Posterior:
    """Return the posterior whose hyperparameters have the least `marginal_loss`."""
    sample = start.theta.sample
    first_loss = start.marginal_loss(jacobian, precision)
    latest = start  # whose mode is the guess for the next

    def posterior_at(log_theta: Floats) -> Posterior:
        nonlocal latest
        theta = Hyperparameters.of(sample, np.exp(log_theta))
        latest = Posterior(theta, start.offset, guess=latest.mode)
        return latest

    def shifted_loss(log_theta: Floats) -> float:
        loss = posterior_at(log_theta).marginal_loss(jacobian, precision)
        return loss - first_loss + _LOSS_AT_START

    solution = optimize.minimize(
        shifted_loss,
        np.log(start.theta.values),
        method="L-BFGS-B",
        bounds=np.log([(scale.low, scale.high) for scale in sample.scales]),
        options=_SEARCH_OPTIONS,
    )
    return posterior_at(solution.x)
