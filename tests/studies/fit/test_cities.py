"""The field studies of Key West and Tainan, and traps that stay empty as Tainan's do."""

import json

import numpy as np
import pytest

import aedes_fem
from tests import support
from tests.studies.fit.test_study import field_fit, made_up, write_rows


def weekly_errors(rows, last_date):
    """Return the root mean square errors of the weekly mean, by the model and the seasonal mean."""
    weeks = [rows["date"] == day for day in np.unique(rows["date"]) if day <= last_date]
    errors = []
    for column in ("expected", "seasonal_mean"):
        misses = rows[column].astype(float) - rows["observed"].astype(float)
        errors.append(np.sqrt(np.mean([misses[week].mean() ** 2 for week in weeks])))
    return errors


@pytest.mark.slow
def test_key_west_ties_with_the_seasonal_mean_and_gains_from_the_last_week(tmp_path, monkeypatch):
    monkeypatch.setattr(support, "TIME_LIMIT", 900)
    rows = field_fit("key_west", tmp_path, "--set", "fit.until=2013-12-31", "--set", "days=2191")
    model, seasonal = weekly_errors(rows, "2015-12-31")
    assert model < 1.02 * seasonal

    (table,) = json.loads((tmp_path / "out" / "fit.json").read_text())["tables"]
    errors = table["rolling"]["errors"]
    ratios = np.divide(errors["expected"], errors["seasonal_ar1"])
    assert ratios[0] < 0.96
    assert ratios.max() < 1.01


@pytest.mark.slow
def test_tainan_stays_near_the_seasonal_mean(tmp_path, monkeypatch):
    monkeypatch.setattr(support, "TIME_LIMIT", 900)
    rows = field_fit("tainan", tmp_path, "--set", "fit.until=2019-12-31", "--set", "days=1645")
    model, seasonal = weekly_errors(rows, "2020-12-31")
    assert model < 1.05 * seasonal
    found = rows["observed"].astype(float).mean()
    assert rows["expected"].astype(float).mean() == pytest.approx(found, rel=0.2)


@pytest.mark.parametrize("empty", [0, 4])
def test_traps_that_stay_empty_bring_a_warning_of_the_local_effect(tmp_path, empty):
    scenario = made_up(tmp_path, seed=100)
    header, *rows = (line.split(",") for line in (tmp_path / "traps.csv").read_text().splitlines())
    for row in rows[: 16 * empty]:
        row[-1] = 0
    write_rows(tmp_path / "traps.csv", [header, *rows])
    answer = aedes_fem.fit(scenario.with_changes({"output.report": False}), tmp_path / "out")
    warnings = answer["warnings"]
    assert any("local effect is very large" in warning for warning in warnings) == (empty > 0)
