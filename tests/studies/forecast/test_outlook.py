"""The bands of a forecast, and its plan, on made-up arrays."""

import numpy as np
import pytest

from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.studies.fit.fit_data import FitTable, settings_with
from aedes_fem.studies.fit.inference.posterior import Hyperparameters
from aedes_fem.studies.fit.observed_runs import Caught
from aedes_fem.studies.forecast.outlook import Course, outlooks
from aedes_fem.studies.forecast.weeks_to_come import date_warnings, with_weeks_to_come
from tests.studies.fit.test_effects import anomaly


def table_of(counts, weeks_ahead, last_fitted_day=np.inf):
    """Return a table of counts by week and trap, with its rows to come."""
    weeks, traps = np.indices(counts.shape).reshape(2, -1)
    days = 7.0 * weeks + 7
    ones = np.ones(len(days))
    rows = ObservationTable(
        ["made up"] * len(days), traps, days, days - 7, ones, counts.ravel(), None, traps, None, []
    )
    table = FitTable("traps", True, rows, ones > 0, weeks, None, Caught([], None), None)
    return with_weeks_to_come(table, weeks_ahead, last_fitted_day)


@pytest.mark.slow
def test_the_bands_hold_what_comes(monkeypatch):
    """The parameter, the weather and the effects are drawn as the forecast takes them to be."""
    monkeypatch.setattr("aedes_fem.studies.forecast.outlook._MOST_DRAWS", 1000)
    scales = {
        "weekly": {"rough": 0.15, "smooth": 0.3, "length": 30},
        "local": {"rough": 0.7},
    }
    random = np.random.default_rng(100)
    slopes = np.outer(np.arange(24) / 24, np.ones(5)) ** 4  # so the fitted weeks say nothing of x
    years = np.outer(np.arange(24) >= 20, np.linspace(-0.5, 0.5, 10))
    means_held = []
    traps_held = []
    for _ in range(300):
        weekly = anomaly(random, 0.3, 30, 24) + random.normal(0, 0.15, 24)
        weekly += years[:, random.integers(10)]
        eta = 4 + random.normal() * slopes + weekly[:, None] + random.normal(0, 0.7, 5)
        counts = random.negative_binomial(8, 8 / (8 + np.exp(eta))).astype(float)

        table = table_of(counts[:20], 4, last_fitted_day=56)
        theta = Hyperparameters(table.sample(settings_with(scales)), 8, scales)
        course = Course(years.repeat(5, axis=0), slopes.reshape(-1, 1))
        (outlook,) = outlooks(table, theta, np.eye(1), [course])
        means = counts[20:].mean(axis=1)
        means_held.append((outlook.means[1] <= means) & (means <= outlook.means[2]))
        traps_held.append((outlook.by_trap[1] <= counts[20:]) & (counts[20:] <= outlook.by_trap[2]))
    # Three standard errors of 300 draws are 0.038, and less for a mean over the weeks.
    assert np.mean(means_held, axis=0) == pytest.approx([0.95] * 4, abs=0.038)
    assert np.mean(means_held) == pytest.approx(0.95, abs=0.025)
    assert np.mean(traps_held) == pytest.approx(0.95, abs=0.025)


def test_a_plan_keeps_its_whole_effect_where_the_model_s_swings_are_dropped():
    random = np.random.default_rng(100)
    table = table_of(random.poisson(500, (156, 1)).astype(float), 4)
    scales = {
        "seasonal": {"smooth": 0.4},
        "weekly": {"rough": 0.05, "smooth": 0.05, "length": 30, "slow": 0.05},
    }
    theta = Hyperparameters(table.sample(settings_with(scales)), 100, scales)
    swings = np.append(random.normal(0, 0.5, 156), [1, 1, 1, 1])[:, None]  # which are all wrong
    plan = np.log(0.2) * (np.arange(160) >= 156)[:, None]
    courses = [Course(offsets, np.zeros((160, 1))) for offsets in (swings + plan, swings)]

    planned, unplanned = outlooks(table, theta, np.eye(1), courses)
    assert (unplanned.means[0] < 700).all()  # with the swings it would be 500 e
    assert planned.means[0] == pytest.approx(0.2 * unplanned.means[0])


def test_a_table_that_has_ended_is_pointed_out():
    tables = [table_of(np.ones((weeks, 1)), 1) for weeks in (20, 10)]
    (warning,) = date_warnings(tables)
    assert "70 days older" in warning
