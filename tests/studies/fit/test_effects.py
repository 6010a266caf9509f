"""Likelihoods, random effects, predictions and residuals, on made-up arrays."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, signal, special, stats

from aedes_fem.studies.fit.inference.likelihoods import (
    BetaBinomial,
    InflatedBeta,
    NegativeBinomial,
    Tweedie,
)
from aedes_fem.studies.fit.inference.posterior import (
    Hyperparameters,
    Posterior,
    Sample,
    fit_hyperparameters,
)
from aedes_fem.studies.fit.inference.predictive import (
    Forecast,
    Normal,
    count_intervals,
    expected_counts,
)
from aedes_fem.studies.fit.inference.random_effects import choose_effects
from aedes_fem.studies.fit.inference.residuals import rejections
from aedes_fem.studies.fit.inference.skill import seasonal_mean

NO_PARAMETERS = np.empty((0, 0))
WEEKS = np.arange(6 * 52)
SEASON = np.sin(2 * np.pi * 7 * WEEKS / 365.25)
EARLY = WEEKS < 3 * 52


def fit(family, counts, offset, weeks, fitted, traps=None, **switches):
    """Return the posterior of a model that has no parameters."""
    rows = np.flatnonzero(fitted)
    traps = np.zeros_like(weeks) if traps is None else traps
    effects = choose_effects(
        days=7.0 * weeks, weeks=weeks, traps=traps, positions=None, fitted=rows, **switches
    )
    sample = Sample(counts[rows], np.ones(len(rows)), family, effects, not family.shares)
    start = Posterior(Hyperparameters.typical(sample), offset[rows])
    return fit_hyperparameters(start, np.empty((len(rows), 0)), NO_PARAMETERS)


def forecast_of(posterior, offset):
    of_fitted_rows = np.empty((len(posterior.offset), 0))
    return Forecast(posterior, of_fitted_rows, NO_PARAMETERS, offset, np.empty((len(offset), 0)))


def expected(forecast, effects=None):
    eta = forecast.predictor(list(forecast.theta.scales) if effects is None else effects)
    return expected_counts(forecast.theta, np.ones(len(eta.mean)), eta)


def anomaly(random, deviation, days, count=6 * 52):
    """Return a weekly AR(1) series that is forgotten over some days."""
    kept = np.exp(-7 / days)
    shocks = random.normal(0, deviation * np.sqrt(1 - kept**2), count + 100)
    return signal.lfilter([1], [1, -kept], shocks)[100:]


def rates(random, eta):
    return Tweedie(np.ones(len(eta)), 6.0).draw(eta, random)


def test_a_rate_is_a_poisson_sum_of_exponential_amounts():
    values = np.array([0, 0.01, 1.3, 9])
    mean, k, unit = 1.7, 0.8, 2.2
    variance = mean**1.5 * np.sqrt(unit) / k
    amount = variance / (2 * mean)
    terms = np.arange(1, 80)[:, None]
    number = stats.poisson(mean / amount)
    density = (number.pmf(terms) * stats.gamma.pdf(values, terms, scale=amount)).sum(axis=0)
    above_0 = (number.pmf(terms) * stats.gamma.cdf(values, terms, scale=amount)).sum(axis=0)

    likelihood = Tweedie(np.ones(4), k, unit)
    eta = np.full(4, np.log(mean))
    chances = np.exp(likelihood.log_density(values, eta))
    assert chances == pytest.approx([number.pmf(0), *(unit * density[1:])])
    assert likelihood.cumulative(values, eta) == pytest.approx(number.pmf(0) + above_0)


def test_a_bare_share_has_the_chance_1_and_the_right_mean():
    likelihood = InflatedBeta(np.ones(1), 4.0)

    def chance(share):
        return np.exp(likelihood.log_density(np.array([share]), special.logit([0.3])))[0]

    assert [chance(0), chance(1)] == pytest.approx([0.7**5, 0.3**5])
    assert chance(0) + integrate.quad(chance, 0, 1)[0] + chance(1) == pytest.approx(1)
    assert integrate.quad(lambda y: y * chance(y), 0, 1)[0] + chance(1) == pytest.approx(0.3)


@pytest.mark.parametrize("family", [Tweedie, InflatedBeta])
def test_derivatives_are_those_of_the_density(family):
    likelihood = family(np.ones(4), 2.5)
    values = np.array([0, 0.2, 0.9, 1])
    eta = np.array([-1, -2, 1, 0.5])
    h = 1e-4
    down, at, up = (likelihood.log_density(values, eta + step) for step in (-h, 0, h))
    first, second = likelihood.derivatives(values, eta)
    assert first == pytest.approx((up - down) / (2 * h), rel=1e-5)
    assert second == pytest.approx((2 * at - up - down) / h**2, rel=1e-4)


@pytest.mark.parametrize("family", [NegativeBinomial, BetaBinomial, Tweedie, InflatedBeta])
def test_draws_have_their_distribution_and_its_quantiles(family):
    random = np.random.default_rng(100)
    sizes = np.full(5000, 9.0 if family.whole_numbers else 1.0)
    eta = np.full(5000, -0.4)
    theta = Hyperparameters(Sample(np.ones(1), sizes[:1], family, {}, False), 2.0, {})
    likelihood = family(sizes, 2.0)
    drawn = likelihood.draw(eta, random)
    below = likelihood.below(drawn, eta)
    places = below + random.random(5000) * (likelihood.cumulative(drawn, eta) - below)
    assert stats.kstest(places, "uniform").pvalue > 0.01
    assert drawn.mean() == pytest.approx(likelihood.mean(eta)[0], rel=0.04)

    _, high = count_intervals(theta, sizes[:1], Normal(eta[:1], np.zeros(1)))
    assert np.mean(drawn < high) < 0.982
    assert np.mean(drawn <= high) > 0.968


@pytest.mark.parametrize("deviation", [0.3, 7])
def test_a_rate_without_scatter_has_the_interval_of_its_mean(deviation):
    theta = Hyperparameters(Sample(np.ones(1), np.ones(1), Tweedie, {}, False), 1e4, {})
    _, high = count_intervals(theta, np.ones(1), Normal(np.zeros(1), np.full(1, deviation**2)))
    assert np.log(high) / deviation == pytest.approx(1.96, abs=0.05)


def test_a_fit_to_rates_does_not_depend_on_their_unit():
    observed = rates(np.random.default_rng(100), 2 * SEASON[:60] - 2)
    assert (observed == 0).any()
    found = []
    for unit in (1, 1000):
        posterior = fit(Tweedie, unit * observed, SEASON[:60], WEEKS[:60], WEEKS[:60] < 50)
        forecast = forecast_of(posterior, SEASON[:60])
        eta = forecast.predictor(list(forecast.theta.scales))
        _, high = count_intervals(forecast.theta, np.ones(60), eta)
        found.append(np.append(expected(forecast), high) / unit)
    assert found[0] == pytest.approx(found[1], rel=0.01)


@pytest.mark.parametrize(
    ("count", "switches", "names"),
    [
        (3, {}, {"local"}),
        (3, {"local": False}, set()),
        (3, {"weekly": True, "seasonal": True}, {"local", "weekly", "seasonal"}),
        (30, {}, {"local", "weekly"}),
        (52, {}, {"local", "weekly", "seasonal"}),
        (52, {"weekly": False}, {"local", "seasonal"}),
    ],
)
def test_effects_are_on_where_the_rows_can_carry_them(count, switches, names):
    weeks, traps = np.divmod(np.arange(2 * count), 2)
    counts = 5.0 + traps
    posterior = fit(NegativeBinomial, counts, 0.0 * weeks, weeks, weeks >= 0, traps, **switches)
    assert set(posterior.theta.scales) == names
    assert expected(forecast_of(posterior, 0.0 * weeks)).mean() == pytest.approx(5.5, rel=0.05)


@pytest.mark.parametrize(
    ("model", "most_error", "is_tempered"),
    [("right", 0.9, False), ("constant", 1.07, False), ("late", 1.07, False), ("noisy", 1.1, True)],
)
def test_a_poor_model_falls_back_on_the_seasonal_mean(model, most_error, is_tempered):
    errors = []
    for seed in range(100, 103):
        random = np.random.default_rng(seed)
        truth = SEASON + anomaly(random, 0.3, 60)
        observed = rates(random, truth + anomaly(random, 0.2, 30))
        offset = {
            "right": truth,
            "constant": 0 * SEASON,
            "late": np.cos(2 * np.pi * 7 * WEEKS / 365.25),
            "noisy": SEASON + anomaly(random, 0.5, 60),
        }[model]
        forecast = forecast_of(fit(Tweedie, observed, offset, WEEKS, EARLY), offset)
        assert (forecast.swings.kept < 0.5) == is_tempered
        baseline = seasonal_mean(observed, np.ones(len(WEEKS)), 7.0 * WEEKS, EARLY)
        errors.append([(values - observed)[~EARLY] for values in (expected(forecast), baseline)])
    ours, seasonal = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    assert ours < most_error * seasonal


def test_newer_counts_give_forecasts_that_beat_an_autoregression():
    random = np.random.default_rng(100)
    observed = rates(random, SEASON + anomaly(random, 0.4, 40) + anomaly(random, 0.4, 700))
    sizes = np.ones(len(WEEKS))
    forecast = forecast_of(fit(Tweedie, observed, 0 * SEASON, WEEKS, EARLY), 0 * SEASON)
    assert expected(forecast.given(observed, sizes, WEEKS[EARLY])) == pytest.approx(
        expected(forecast), rel=1e-4
    )

    departures = observed - seasonal_mean(observed, sizes, 7.0 * WEEKS, EARLY)
    past = departures[EARLY]
    kept = past[1:] @ past[:-1] / (past[:-1] @ past[:-1])
    ahead = np.arange(1, 9)
    ours = []
    theirs = []
    for origin in WEEKS[~EARLY][:-8:4]:
        updated = forecast.given(observed, sizes, WEEKS[: origin + 1])
        ours.append((expected(updated) - observed)[origin + ahead])
        theirs.append(kept**ahead * departures[origin] - departures[origin + ahead])
    assert np.linalg.norm(ours) < np.linalg.norm(theirs)


def test_years_ahead_the_mean_returns_to_the_fitted_one_after_a_large_drift():
    weeks = np.append(WEEKS[EARLY], 2000)
    observed = rates(np.random.default_rng(100), 2 * np.cos(weeks / 50))
    posterior = fit(Tweedie, observed, 0.0 * weeks, weeks, weeks < 2000, seasonal=False)
    assert posterior.theta.scales["weekly"]["slow"] > 1
    far_ahead = expected(forecast_of(posterior, 0.0 * weeks))[-1]
    assert far_ahead == pytest.approx(observed[:-1].mean(), rel=0.25)


def test_new_traps_are_predicted_to_be_average_when_half_the_traps_stay_empty():
    random = np.random.default_rng(100)
    traps, weeks = np.divmod(np.arange(40 * 8), 8)
    counts = random.poisson(random.gamma(1, 30 * (traps % 2))).astype(float)
    posterior = fit(NegativeBinomial, counts, 0.0 * weeks, weeks, traps < 30, traps)
    forecast = forecast_of(posterior, 0.0 * weeks)
    average = counts[traps < 30].mean()
    assert expected(forecast)[traps >= 30].mean() == pytest.approx(average, rel=0.05)

    undiscounted = replace(forecast.predictor(list(forecast.theta.scales)), discount=0.0)
    assert expected_counts(forecast.theta, np.ones(320), undiscounted)[-1] > 5 * average


def test_a_parameter_that_the_counts_leave_open_does_not_run_away_with_the_mean():
    weeks = WEEKS[:5]
    posterior = fit(NegativeBinomial, np.full(5, 10.0), 0.0 * weeks, weeks, weeks < 4)
    jacobian = 30.0 * (weeks[:, None] == 4)
    forecast = Forecast(posterior, jacobian[:4], np.eye(1), 0.0 * weeks, jacobian)
    assert 10 < expected(forecast)[-1] < 30
    low, high = forecast.total_intervals(np.ones(5), weeks)
    assert low[-1] == 0
    assert high[-1] > 1e6


def test_joint_draws_have_the_variance_of_the_predictor():
    traps, weeks = np.divmod(np.arange(4 * 12), 12)
    random = np.random.default_rng(100)
    counts = random.poisson(1e4 * np.exp(random.normal(0, 0.3, 4)[traps])).astype(float)
    fitted = (weeks < 8) & (traps < 3)
    sample = fit(NegativeBinomial, counts, 0.0 * weeks, weeks, fitted, traps).theta.sample
    scales = {"weekly": {"rough": 0.1, "smooth": 0.2, "length": 30}, "local": {"rough": 0.3}}
    posterior = Posterior(Hyperparameters(sample, 100, scales), np.zeros(24))
    jacobian = weeks[:, None] / 12
    forecast = Forecast(posterior, jacobian[fitted], np.eye(1), 0.0 * weeks, jacobian)
    for effects in (["weekly", "local"], ["local"], []):
        ((_, drawn),) = forecast.draws(effects, np.ones(48), 4000, random)
        of_eta = np.log(drawn).var(axis=0) - 1 / 100
        assert of_eta == pytest.approx(forecast.predictor(effects).variance, rel=0.12, abs=1e-3)


def test_intervals_cover_the_weekly_mean_of_many_traps():
    weeks = np.repeat(np.arange(60), 40)
    sizes = np.ones(len(weeks))
    covered = []
    for seed in range(100, 104):
        random = np.random.default_rng(seed)
        eta = SEASON[weeks] + anomaly(random, 0.5, 10)[weeks]
        counts = NegativeBinomial(sizes, 2.0).draw(eta, random)
        posterior = fit(NegativeBinomial, counts, SEASON[weeks], weeks, weeks < 30, local=False)
        low, high = forecast_of(posterior, SEASON[weeks]).total_intervals(sizes, weeks)
        totals = np.bincount(weeks, weights=counts)
        covered += list(((low <= totals) & (totals <= high))[30:])
    assert 0.88 < np.mean(covered) < 1  # 95% of 120, less three standard errors


def test_residuals_reject_a_wrong_model_in_words():
    random = np.random.default_rng(100)
    weeks = WEEKS[:104]
    season = SEASON[:104]
    observed = rates(random, season)

    def findings(values, offset, **switches):
        return " ".join(
            rejections(fit(Tweedie, values, offset, weeks, weeks >= 0, **switches), weeks)
        )

    assert findings(observed, season) == ""
    assert "no better than a constant" in findings(observed, -season)
    assert "explains only" in findings(observed, 0.06 * season)
    assert "for weeks on end" in findings(observed, -season, weekly=False, seasonal=False)
    rounded_up = 2 * np.ceil(observed / 2)
    assert "do not scatter" in findings(rounded_up, 0 * season, weekly=False, seasonal=False)


def test_residuals_show_outliers():
    weeks = np.repeat(np.arange(4), 500)
    observed = rates(np.random.default_rng(100), 0.0 * weeks)
    observed[::60] = 7
    findings = rejections(fit(Tweedie, observed, 0.0 * weeks, weeks, weeks >= 0), weeks)
    assert "1.7% of the observations lie where only 0.2% should" in findings


@pytest.mark.slow
def test_residuals_seldom_reject_a_right_model():
    family = NegativeBinomial
    traps, weeks = np.divmod(np.arange(6 * 30), 30)
    offset = 1.2 * np.sin(weeks / 4)
    alarms = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        eta = offset + random.normal(0, 0.5, 6)[traps] + anomaly(random, 0.3, 30)[weeks]
        counts = family(np.ones(180), 5.0).draw(eta, random)
        alarms += bool(rejections(fit(family, counts, offset, weeks, weeks >= 0, traps), weeks))
    assert alarms <= 2
