"""`forecast`, on made-up observations of models with closed forms."""

import csv
import json
from datetime import date, timedelta

from mpi4py import MPI

import numpy as np
import pytest
from scipy import special, stats

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.base.notices import recorded_warnings
from aedes_fem.reports.pages.forecast import present
from aedes_fem.studies.fit import predictions as fit_predictions
from aedes_fem.studies.forecast.study import run_forecast
from aedes_fem.studies.runner import Runner
from tests.dengue.epidemics import epidemic
from tests.studies.fit.test_study import START, fitted, made_up, write_rows
from tests.studies.fit.test_tables import column, mean_of_u, rates_and_shares
from tests.support import command, saved

FACTORS = np.array([0.5, 1, 2, 4])  # of the traps
PLAN = {"kill_rate": 0.1, "minutes": 1e6, "species": ["u"]}  # a spray that lasts
NEW_YEARS = {2021: 10, 2022: 30, 2023: 15, 2024: 20}  # °C throughout each year


def stored_fit(scenario, folder):
    """Fit without drawing, and store the record."""
    record = {**fitted(scenario, folder), "scenario": scenario.to_dict()}
    (folder / "fit.json").write_text(json.dumps(record, default=str))
    return record


def forecast(scenario, fit, out, weeks=4):
    """Forecast without drawing."""
    out.mkdir(exist_ok=True)
    with recorded_warnings() as warnings:
        runner = Runner(out, MPI.COMM_WORLD, False, lambda *_: None)
        record = run_forecast(scenario, runner, fit, weeks)
    return {**record, "warnings": warnings}


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def write_traps(path, weeks, later=lambda week: 1):
    """Large counts of u = 0.3 (1 − exp(−0.04 t))/0.04. A fifth trap is given up after 8 weeks."""
    random = np.random.default_rng(100)
    rows = [["trap", "x", "y", "since", "date", "count"]]
    for week, trap in np.ndindex(weeks, 5):
        mean = 100 * 7 * [*FACTORS, 1][trap] * later(week) * mean_of_u(7 * week, 7 * week + 7)
        dates = [START + timedelta(7 * (week + n)) for n in (0, 1)]
        if trap < 4 or week < 8:
            rows.append([f"T{trap}", 50 + 150 * trap, 50, *dates, random.poisson(mean)])
    write_rows(path, rows)


@pytest.fixture(scope="module")
def traps(tmp_path_factory):
    """A scenario with 16 weeks of counts, its fit to the first 12, and the rolling forecasts."""
    folder = tmp_path_factory.mktemp("traps")
    vary = {"parameters.mortality": [0.01, 0.2]}
    scenario = made_up(folder, fit__vary=vary, fit__catch=None, parameters__source=0.3)
    write_traps(folder / "traps.csv", 16)
    rolled = []
    roll = fit_predictions.rolling_forecasts

    def kept(*arguments):
        rolled.append(roll(*arguments))
        return rolled[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fit_predictions, "rolling_forecasts", kept)
        stored_fit(scenario, folder / "fit")
    return scenario, folder / "fit", rolled[0]


def test_the_weeks_after_the_last_count_follow_the_closed_form(traps, tmp_path):
    scenario, fit, _ = traps
    answer = aedes_fem.forecast(scenario.with_changes({"days": 30}), tmp_path, fit=fit)
    assert answer["warnings"] == []

    ends = 112 + 7 * np.arange(1, 9)
    truth = 700 * mean_of_u(ends - 7, ends)
    rows = rows_of(tmp_path / "forecast.csv")
    assert list(rows[0])[:5] == ["date", "observations", "expected", "low", "high"]
    assert [row["date"] for row in rows] == [str(START + timedelta(int(day))) for day in ends]
    assert column(rows, "expected") == pytest.approx(FACTORS.mean() * truth, rel=0.02)
    assert (column(rows, "low") < FACTORS.mean() * truth).all()
    assert (column(rows, "high") > FACTORS.mean() * truth).all()
    assert (column(rows, "high") < 1.2 * column(rows, "low")).all()

    places = rows_of(tmp_path / "places.csv")
    assert [row["trap"] for row in places] == ["T3", "T2", "T1", "T0"] * 8
    assert list(column(places, "rank")) == [1, 2, 3, 4] * 8
    assert list(column(places, "x")) == [500, 350, 200, 50] * 8
    by_trap = np.outer(truth, FACTORS[::-1]).ravel()
    assert column(places, "expected") == pytest.approx(by_trap, rel=0.03)
    assert ((column(places, "low") < by_trap) & (by_trap < column(places, "high"))).all()
    assert "T3 at 500, 50" in (tmp_path / "report.html").read_text()


def test_a_forecast_is_the_rolling_one_from_the_same_week(traps, tmp_path):
    scenario, fit, rolling = traps
    write_traps(tmp_path / "traps.csv", 13)
    earlier = scenario.with_changes({"observations.file": tmp_path / "traps.csv"})
    (table,) = forecast(earlier, fit, tmp_path / "out", weeks=3)["tables"]
    from_then = rolling.means["expected"][rolling.origins == rolling.origins.min() + 1]
    assert table["expected"] == pytest.approx(from_then, rel=1e-5)


def sprayed(since, until, start, mortality=0.04):
    """The mean of u over some days after a `start`, from which 0.1 more die each day."""
    rate = mortality + 0.1
    excess = 0.3 * (1 - np.exp(-mortality * start)) / mortality - 0.3 / rate
    decay = np.exp(-rate * (since - start)) - np.exp(-rate * (until - start))
    return 0.3 / rate + excess * decay / (rate * (until - since))


@pytest.mark.parametrize("start", [112, 91])
def test_a_plan_is_neither_cancelled_nor_counted_twice(traps, tmp_path, start):
    """The second plan has been under way for three weeks, and shows in the counts."""
    scenario, fit, _ = traps

    def share_left(week):
        days = (7 * week, 7 * week + 7)
        return sprayed(*days, start) / mean_of_u(*days) if days[0] >= start else 1

    write_traps(tmp_path / "traps.csv", 16, share_left)
    changes = {"observations.file": tmp_path / "traps.csv", "spray": [PLAN | {"start": start}]}
    answer = forecast(scenario.with_changes(changes), fit, tmp_path / "out")
    assert (answer["plan"], answer["warnings"]) == (["spray"], [])
    assert "without it" in present(answer).lead

    rows = rows_of(tmp_path / "out" / "forecast.csv")
    ends = column(rows, "day")
    catch = 700 * FACTORS.mean()
    assert column(rows, "expected") == pytest.approx(
        catch * sprayed(ends - 7, ends, start), rel=0.02
    )
    without = column(rows, "expected_without_plan")
    assert without == pytest.approx(catch * mean_of_u(ends - 7, ends), rel=0.02)
    assert (column(rows, "high") < column(rows, "low_without_plan")).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters.source": 0.4}, "differs in parameters.source"),
        ({"solver.well_mixed": False}, "differs in solver.well_mixed"),
        ({"model": "life-cycle", "parameters": None, "fit": None}, "differs in model"),
        ({"start": date(2023, 12, 1)}, "the fit started on 2024-01-01"),
        ({"observations.name": "pots"}, r"tables of observations are \['pots'\]"),
        ({"observations.species": ["v"]}, "species is"),
        ({"fit.catch": 3}, "catch is 3"),
        ({"observations": None}, r"needs the \[observations\]"),
    ],
)
def test_a_scenario_that_was_not_fitted_is_refused(traps, tmp_path, changes, words):
    scenario, fit, _ = traps
    with pytest.raises(InputError, match=words):
        forecast(scenario.with_changes(changes), fit, tmp_path)


def test_a_fit_that_cannot_serve_is_refused(traps, tmp_path):
    scenario, fit, _ = traps
    with pytest.raises(InputError, match="holds the fit"):
        aedes_fem.forecast(scenario, fit, fit=fit, overwrite=True)
    with pytest.raises(InputError, match="weeks from 1"):
        forecast(scenario, fit, tmp_path, weeks=0)
    old = json.loads((fit / "fit.json").read_text())
    del old["tables"]
    (tmp_path / "fit.json").write_text(json.dumps(old))
    with pytest.raises(InputError, match="earlier release"):
        forecast(scenario, tmp_path, tmp_path / "out")


@pytest.mark.parametrize(("start", "words"), [(20, "no longer gives"), (500, "changes nothing")])
def test_a_plan_outside_the_weeks_to_come_is_warned_of(traps, tmp_path, start, words):
    scenario, fit, _ = traps
    answer = forecast(scenario.with_changes({"spray": [PLAN | {"start": start}]}), fit, tmp_path)
    assert any(words in warning for warning in answer["warnings"])


def test_past_years_stand_in_for_the_weather_to_come(traps, tmp_path):
    """The source is 0.015 times the temperature, which is 20 °C until the file ends on day 112."""
    days = np.arange("2021-01-01", "2024-04-22", dtype="datetime64[D]").tolist()
    weather = [[day, NEW_YEARS[day.year]] for day in days]
    write_rows(tmp_path / "weather.csv", [["date", "temperature"], *weather])
    changes = {"weather.file": tmp_path / "weather.csv", "parameters.source": "0.015 * temperature"}
    scenario = traps[0].with_changes(changes)
    stored_fit(scenario, tmp_path / "fit")
    answer = forecast(scenario, tmp_path / "fit", tmp_path / "out")
    assert answer["past_weather"] == {"after": "2024-04-21", "years_back": [1, 2, 3]}
    assert "the weather of each of 3 earlier years" in answer["warnings"][0]

    response = mean_of_u(21, 28) / 20  # in the fourth week, to each degree more from day 112
    by_year = 700 * FACTORS.mean() * (mean_of_u(133, 140) + response * np.array([-10, -5, 10]))
    (table,) = answer["tables"]
    assert table["expected"][-1] == pytest.approx(by_year.mean(), rel=0.02)
    assert 0.93 * by_year.min() < table["low"][-1] < by_year.min()
    assert by_year.max() < table["high"][-1] < 1.07 * by_year.max()

    write_rows(tmp_path / "weather.csv", [["date", "temperature"], *weather[-200:]])
    with pytest.raises(InputError, match="less than a year of weather"):
        forecast(scenario, tmp_path / "fit", tmp_path / "out")


@pytest.mark.slow
def test_rates_and_bare_shares_are_forecast_by_area(tmp_path):
    scenario = rates_and_shares(tmp_path)
    stored_fit(scenario, tmp_path / "fit")
    nightly, screening = forecast(scenario, tmp_path / "fit", tmp_path / "out")["tables"]
    ends = 112 + 7 * np.arange(1, 5)
    assert nightly["expected"] == pytest.approx(0.5 * mean_of_u(ends - 7, ends), rel=0.07)
    odds = 0.1 * np.exp(0.03 * ends) / mean_of_u(ends - 1e-3, ends)
    shares = special.expit(np.log(np.outer(odds, [1.3, 1 / 1.3])))
    assert screening["expected"] == pytest.approx(shares.mean(axis=1), abs=0.04)
    places = rows_of(tmp_path / "out" / "places.csv")
    assert [row["place"] for row in places] == ["west", "east"] * 4
    assert column(places, "expected") == pytest.approx(shares.ravel(), abs=0.05)


@pytest.mark.slow
def test_positives_are_forecast_as_a_share(tmp_path):
    scenario = made_up(tmp_path, seed=100, shares=True, fit__local_effects=False)
    stored_fit(scenario, tmp_path / "fit")
    (table,) = forecast(scenario, tmp_path / "fit", tmp_path / "out", weeks=1)["tables"]
    share = special.expit(np.log(0.1) + 0.05 * 117)
    assert table["expected"] == pytest.approx([share], abs=0.02)
    assert 0.8 < table["low"][0] < share < table["high"][0] <= 1


@pytest.mark.slow
def test_weekly_cases_are_forecast(tmp_path):
    truth = epidemic(
        days=126,
        domain={"interval": 1e6, "cell_size": 1e5},
        dengue__biting_rate=0.6,
        dengue__reported=0.2,
        solver__well_mixed=True,
    )
    means = 0.2 * np.diff(aedes_fem.run(truth).totals["cases"][::7])
    reports = np.random.default_rng(100).poisson(means[:14])
    write_rows(
        tmp_path / "cases.csv", [["day", "notified"], *zip(range(7, 99, 7), reports, strict=True)]
    )
    observations = {"file": tmp_path / "cases.csv", "columns": {"cases": "notified"}}
    fit = {"vary": {"dengue.biting_rate": [0.3, 1]}, "starts": 1}
    scenario = truth.with_changes({"observations": observations, "fit": fit})
    stored_fit(scenario, tmp_path / "fit")
    (table,) = forecast(scenario, tmp_path / "fit", tmp_path / "out")["tables"]
    assert table["expected"] == pytest.approx(means[14:], rel=0.15)
    assert (table["low"] < stats.poisson.ppf(0.05, means[14:])).all()
    assert (table["high"] > stats.poisson.ppf(0.95, means[14:])).all()


@pytest.mark.slow
def test_a_plan_on_a_map_is_forecast_alike_on_two_ranks(tmp_path):
    scenario = rates_and_shares(tmp_path, solver=None)
    fit = tmp_path / "fit"
    stored_fit(scenario, fit)
    in_the_west = PLAN | {"start": 112, "where": {"box": [0, 0, 200, 100]}}
    plan = Scenario.load(fit / "fitted.toml", {"spray": [in_the_west]})
    path = saved(plan, tmp_path)
    command("forecast", path, "--fit", fit, "--weeks", 4, "--out", tmp_path / "two", ranks=2)
    forecast(plan, fit, tmp_path / "one")
    for name in ("forecast.csv", "places.csv"):
        one, two = (rows_of(tmp_path / folder / name) for folder in ("one", "two"))
        for key in ("expected", "high", "expected_without_plan"):
            assert column(two, key) == pytest.approx(column(one, key), rel=1e-5)
    west, east = two[-2:]  # where there are fewer of u, the share of v is higher
    assert float(west["expected"]) > float(west["expected_without_plan"]) + 0.1
    assert float(east["expected"]) == pytest.approx(float(east["expected_without_plan"]), abs=0.02)
