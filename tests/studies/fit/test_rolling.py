"""Rolling forecasts and their baselines, on made-up arrays."""

import numpy as np
import pytest

from aedes_fem.studies.fit.inference import rolling
from aedes_fem.studies.fit.inference.likelihoods import NegativeBinomial, Tweedie
from aedes_fem.studies.fit.inference.rolling import Series, rolling_forecasts
from tests.studies.fit.test_effects import anomaly, fit, forecast_of, rates

WEEKS = np.arange(130)
FITTED = WEEKS < 110
OFFSET = np.sin(2 * np.pi * 7 * WEEKS / 365.25)
ONES = np.ones(len(WEEKS))


@pytest.fixture(scope="module")
def weekly_rates():
    random = np.random.default_rng(100)
    values = rates(random, 1 + OFFSET + anomaly(random, 0.7, 60, len(WEEKS)))
    return values, forecast_of(fit(Tweedie, values, OFFSET, WEEKS, FITTED), OFFSET)


def rolled(forecast, values):
    return rolling_forecasts(forecast, Series(values, ONES, ONES, 7.0 * WEEKS, WEEKS, FITTED))


def test_the_baselines_agree_with_plain_loops(weekly_rates):
    values, forecast = weekly_rates
    usual = []
    for week in WEEKS:
        gaps = np.abs(np.round(7 * WEEKS[FITTED] % 365.25) - round(7 * week % 365.25))
        gaps = np.minimum(gaps, 365.25 - gaps)
        usual.append(np.average(values[FITTED], weights=np.exp(-((gaps / 14) ** 2) / 2)))
    departure = values - usual
    phi = departure[:109] @ departure[1:110] / (departure[:109] @ departure[:109])

    scores = rolled(forecast, values).scores()
    assert 0.1 < phi < 1
    assert scores["persistence"] == pytest.approx(phi)
    assert scores["weeks_ahead"] == list(range(1, 9))
    assert scores["origins"] == list(range(20, 12, -1))
    for ahead in range(1, 9):
        misses = {"seasonal_ar1": [], "seasonal_mean": [], "last_count": []}
        for origin in range(109, 130 - ahead):
            week = origin + ahead
            with_anomaly = max(0, usual[week] + phi**ahead * departure[origin])
            misses["seasonal_ar1"].append(with_anomaly - values[week])
            misses["seasonal_mean"].append(usual[week] - values[week])
            misses["last_count"].append(values[origin] - values[week])
        for name, errors in misses.items():
            error = np.sqrt(np.mean(np.square(errors)))
            assert scores["errors"][name][ahead - 1] == pytest.approx(error)


def test_nothing_after_an_origin_reaches_its_forecasts(weekly_rates):
    values, forecast = weekly_rates
    first = rolled(forecast, values)
    second = rolled(forecast, np.where(WEEKS > 118, 5 * values + 1, values))
    early = first.origins <= 118
    for name, means in first.means.items():
        assert np.array_equal(means[early], second.means[name][early])
    assert (second.means["expected"][~early] > first.means["expected"][~early]).all()


def test_too_much_work_thins_the_origins_and_changes_no_forecast(weekly_rates, monkeypatch):
    values, forecast = weekly_rates
    from_all = rolled(forecast, values)
    work = sum((52 + known) ** 3 for known in range(110, 131))  # seasonal and weekly unknowns
    monkeypatch.setattr(rolling, "_MOST_WORK", work / 2.5)
    thinned = rolled(forecast, values)
    assert np.unique(thinned.origins).tolist() == list(range(109, 129, 3))
    shared = np.isin(from_all.origins, thinned.origins)
    for name, means in thinned.means.items():
        assert means == pytest.approx(from_all.means[name][shared], rel=1e-4)


def test_with_no_effects_the_level_is_the_mean_of_all_counts_so_far():
    """Two traps are visited every other week, and the last visit is yet to come."""
    weeks = np.repeat(np.arange(0, 16, 2), 2)
    counts = np.random.default_rng(100).poisson(4000 + 20 * weeks).astype(float)
    counts[-2:] = np.nan
    ones = np.ones(16)
    posterior = fit(NegativeBinomial, counts, 0 * ones, weeks, weeks < 6, weekly=False)
    forecast = forecast_of(posterior, 0 * ones)
    forecasts = rolling_forecasts(
        forecast, Series(counts, ones, ones, 7.0 * weeks, weeks, weeks < 6)
    )

    so_far = [counts[weeks <= origin].mean() for origin in forecasts.origins]
    assert forecasts.means["expected"] == pytest.approx(so_far, rel=2e-4)
    assert forecasts.scores()["weeks_ahead"] == [2, 4, 6, 8]
    assert forecasts.scores()["origins"] == [4, 3, 2, 1]
    all_fitted = Series(counts, ones, ones, 7.0 * weeks, weeks, weeks < 14)
    assert rolling_forecasts(forecast, all_fitted) is None
