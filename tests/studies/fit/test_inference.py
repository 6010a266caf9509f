"""The statistics of `fit`, against SciPy's distributions, quadrature and made-up data."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from aedes_fem.studies.fit.inference import skill
from aedes_fem.studies.fit.inference.jacobian import Response
from aedes_fem.studies.fit.inference.likelihoods import BetaBinomial, NegativeBinomial
from aedes_fem.studies.fit.inference.posterior import Hyperparameters, Posterior, Sample
from aedes_fem.studies.fit.inference.predictive import Normal, count_intervals
from aedes_fem.studies.fit.inference.profiles import interval_ends
from aedes_fem.studies.fit.inference.random_effects import local_effect, weekly_effect
from aedes_fem.studies.fit.inference.search import search

SIZES = np.array([1.0, 7, 30, 4])
COUNTS = np.array([0.0, 7, 11, 1])
ETA = np.array([-3, 1, 0.2, -1])


def reference(family, sizes, eta, k):
    if family is NegativeBinomial:
        return stats.nbinom(k, k / (k + sizes * np.exp(eta)))
    return stats.betabinom(sizes.astype(int), k * special.expit(eta), k * special.expit(-eta))


@pytest.mark.parametrize("family", [NegativeBinomial, BetaBinomial])
def test_likelihoods_are_scipys(family):
    likelihood = family(SIZES, 2.5)
    h = 1e-4
    down, at, up = (reference(family, SIZES, ETA + d, 2.5).logpmf(COUNTS) for d in (-h, 0, h))
    first, second = likelihood.derivatives(COUNTS, ETA)
    assert likelihood.log_density(COUNTS, ETA) == pytest.approx(at)
    assert first == pytest.approx((up - down) / (2 * h), rel=1e-6)
    assert second == pytest.approx((2 * at - up - down) / h**2, rel=1e-4)
    assert likelihood.mean(ETA) == pytest.approx(reference(family, SIZES, ETA, 2.5).mean())


@pytest.mark.parametrize("family", [NegativeBinomial, BetaBinomial])
def test_intervals_of_a_known_mean_are_the_quantiles(family):
    theta = Hyperparameters(Sample(COUNTS, SIZES, family, {}, False), 2.5, {})
    intervals = count_intervals(theta, SIZES, Normal(ETA, 0 * ETA))
    assert np.array_equal(intervals, reference(family, SIZES, ETA, 2.5).ppf([[0.025], [0.975]]))


def test_laplace_matches_the_integral_over_one_effect():
    counts = np.array([12.0, 20, 9, 15, 31])
    rows = np.arange(5)
    effects = {"weekly": weekly_effect(np.zeros(5, int), rows)}
    sample = Sample(counts, np.ones(5), NegativeBinomial, effects, False)
    scales = {"weekly": {"rough": 0.3, "smooth": 0.4, "length": 30}}
    posterior = Posterior(Hyperparameters(sample, 8, scales), np.full(5, 2.0))

    def joint(u):
        chances = reference(NegativeBinomial, 1, 2 + u, 8).pmf(counts)
        return chances.prod() * stats.norm.pdf(u, scale=0.5)

    laplace = (
        -posterior.loss
        + posterior.theta.prior.half_log_determinant
        - np.log(posterior.cholesky[0, 0])
    )
    assert laplace == pytest.approx(np.log(integrate.quad(joint, -2, 3, epsabs=0)[0]), abs=0.01)


def test_many_traps_share_their_local_effects():
    points = np.random.default_rng(0).uniform(0, 1e4, (3000, 2))
    effect = local_effect(points, np.arange(3000), np.zeros(3000), np.arange(3000))
    assert 500 < len(effect.nodes.places) <= 900
    assert np.abs(effect.places[:, :2] - points).max() < 250


def test_the_search_finds_the_deeper_of_two_valleys():
    days = np.arange(60.0)
    counts = np.round(40 * np.exp(np.sin(0.5 * days)))
    effects = {"weekly": weekly_effect(np.zeros(60, int), np.arange(60))}
    sample = Sample(counts, np.ones(60), NegativeBinomial, effects, True)

    def respond(points):
        return [Response([np.sin((0.3 + 0.3 * x) * days)], np.empty(0)) for x in points]

    optimum = search(respond, [sample], np.array([0.2]), starts=3, seed=0)
    assert 0.3 + 0.3 * optimum.point.x == pytest.approx(0.5, abs=1e-3)
    assert np.exp(optimum.point.posteriors[0].mode[-1]) == pytest.approx(40, rel=0.01)


def test_an_interval_follows_the_likelihood_where_the_model_saturates():
    """The counts tell less and less about x as it grows, so the upper end lies far out."""
    counts = np.array([14.0, 22, 17, 25, 19, 21])
    sample = Sample(counts, np.ones(6), NegativeBinomial, {}, False)

    def offset(x):
        return np.full(6, np.log(26 * x / (0.03 + x)))

    def respond(points):
        return [Response([offset(x[0] + 1e-9)], np.empty(0)) for x in points]

    optimum = search(respond, [sample], np.array([0.2]), starts=1, seed=0)
    best = optimum.point.x[0]
    concentration = optimum.point.thetas[0].concentration

    def log_likelihood(x):
        return reference(NegativeBinomial, 1, offset(x), concentration).logpmf(counts).sum()

    exact = optimize.brentq(lambda x: log_likelihood(best) - log_likelihood(x) - 1.92, best, 1)
    variance = np.linalg.inv(optimum.point.information(optimum.jacobian))
    _, (high,) = interval_ends(respond, optimum, variance)
    assert exact > 1.5 * (best + 1.96 * np.sqrt(variance[0, 0]))
    assert log_likelihood(best) - log_likelihood(high) == pytest.approx(1.92, rel=0.15)


def test_scores_and_baselines():
    counts = np.array([9.0, 1, 3, 2])
    sizes = np.full(4, 10.0)
    days = np.array([0.0, 200, 200, 365])
    fitted = days < 300
    points = np.array([[0.0, 0], [100, 0]])
    frozen = skill.frozen_map(counts, sizes, days, points, np.array([0, 0, 1, 0]), fitted)
    assert frozen[3] == pytest.approx((1 + 3 * np.exp(-0.5)) / (1 + np.exp(-0.5)))
    assert skill.seasonal_mean(counts, sizes, days, fitted) == pytest.approx([9, 2, 2, 9])
    assert skill.log_loss(counts[:1], sizes[:1], sizes[:1]) == pytest.approx(
        -0.9 * np.log(0.99) - 0.1 * np.log(0.01)
    )
    assert skill.weekly_error(counts, np.array([0, 1, 1, 2]), np.full(4, 2.0)) == pytest.approx(
        7 / np.sqrt(3)
    )
