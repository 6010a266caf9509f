"""Whether the fitted rows reject the model, in plain words.

A row's randomised quantile residual (Dunn and Smyth, 1996) is its place, from 0 to 1, in the
distribution that all the other rows predict for it. If the model is right, these are uniform.
"""

from functools import partial

import numpy as np
from scipy import linalg, special, stats

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.studies.fit.inference.posterior import Posterior
from aedes_fem.studies.fit.inference.predictive import Normal

# These were set by hand. If they are wrong, tests/studies/fit/test_effects.py finds false alarms
# or misses a wrong model. With many rows every test is significant, so each also has a least size.
_SIGNIFICANCE = 0.002  # of each test
_LEAST_DISTANCE = 0.05  # of Kolmogorov and Smirnov
_FAR_OUT = 0.002  # the share of rows that should be outliers
_LEAST_OUTLIERS = 0.01
_LEAST_WEEKS = 8  # to test for runs
_LEAST_DEVIATION = 0.25  # of the seasonal and weekly effects together
_LITTLE = 0.2  # of the variance in time, that the model explains
_NOTHING = 0.05


def rejections(posterior: Posterior, weeks: Integers) -> list[str]:
    """Return a clause for each way in which the fitted rows, of these `weeks`, reject the model."""
    residuals = quantile_residuals(posterior, np.random.default_rng(0))
    findings = [
        _explains_little(posterior, weeks),
        _wrong_scatter(residuals),
        _outliers(residuals),
    ]
    if "weekly" not in posterior.theta.sample.effects:  # which would take up any runs
        findings.append(_runs(residuals, weeks))
    return [finding for finding in findings if finding]


def quantile_residuals(posterior: Posterior, random: np.random.Generator) -> Floats:
    """Return each fitted row's residual, at a random place within any step of its distribution."""
    counts = posterior.theta.sample.counts
    likelihood = posterior.theta.likelihood
    eta = _without_own_row(posterior)
    below = eta.average(partial(likelihood.below, counts))
    at_most = eta.average(partial(likelihood.cumulative, counts))
    return below + random.random(len(counts)) * (at_most - below)


def _without_own_row(posterior: Posterior) -> Normal:
    """Return each row's η given the others, by taking its term out of Laplace's approximation."""
    design = posterior.theta.sample.design
    covariance = linalg.cho_solve((posterior.cholesky, True), np.eye(design.shape[1]))
    nodes = design.indices.reshape(design.shape[0], design.nnz // design.shape[0])
    with_own = covariance[nodes[:, :, None], nodes[:, None, :]].sum(axis=(1, 2))
    variance = with_own / (1 - with_own * posterior.weights).clip(1e-6)
    eta = posterior.offset + design @ posterior.mode
    return Normal(eta - variance * posterior.score, variance)


def _explains_little(posterior: Posterior, weeks: Integers) -> str | None:
    """Compare the model's changes over time with those of the effects that all traps share."""
    sample = posterior.theta.sample
    shared = np.zeros(len(weeks))
    for name in ("seasonal", "weekly"):
        if name in sample.effects:
            shared += posterior.mode[sample.columns[name]][sample.effects[name].nodes.of_row]

    def variance(values: Floats) -> float:
        return float(np.var(_weekly_means(values, weeks)))

    missed = variance(shared)
    if missed < _LEAST_DEVIATION**2:
        return None
    explained = 1 - missed / variance(posterior.offset + shared)
    if explained < _NOTHING:
        return (
            "the model explains the changes over time no better than a constant does, so the "
            "predictions follow them only through the random effects"
        )
    if explained < _LITTLE:
        return (
            f"the model explains only {explained:.0%} of the changes over time, and the random "
            "effects carry the rest"
        )
    return None


def _runs(residuals: Floats, weeks: Integers) -> str | None:
    """Test whether each week's mean residual resembles that of the week before."""
    by_week = _weekly_means(residuals, weeks)
    if len(by_week) < _LEAST_WEEKS:
        return None
    centred = by_week - by_week.mean()
    correlation = centred[1:] @ centred[:-1] / (centred @ centred)
    if special.ndtr(-correlation * np.sqrt(len(by_week))) > _SIGNIFICANCE:
        return None
    return (
        "the observations stay above or below the fit for weeks on end (one week's residuals have "
        f"a correlation of {correlation:.2f} with the next's)"
    )


def _wrong_scatter(residuals: Floats) -> str | None:
    test = stats.kstest(residuals, "uniform")
    if test.pvalue > _SIGNIFICANCE or test.statistic < _LEAST_DISTANCE:
        return None
    return (
        "the observations do not scatter about the fit as it assumes (the distribution of their "
        f"residuals is off by {test.statistic:.0%})"
    )


def _outliers(residuals: Floats) -> str | None:
    far_out = np.minimum(residuals, 1 - residuals) < _FAR_OUT / 2
    chance = stats.binom.sf(far_out.sum() - 1, len(far_out), _FAR_OUT)
    if chance > _SIGNIFICANCE or far_out.mean() < _LEAST_OUTLIERS:
        return None
    return f"{far_out.mean():.1%} of the observations lie where only {_FAR_OUT:.1%} should"


def _weekly_means(values: Floats, weeks: Integers) -> Floats:
    _, week_of_row, rows_in_week = np.unique(weeks, return_inverse=True, return_counts=True)
    return np.bincount(week_of_row, weights=values) / rows_in_week
