"""`forecast`: the fitted model runs on, and its effects are found again from all observations."""

from functools import partial
from numbers import Integral
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import write_text
from aedes_fem.base.notices import without_warnings
from aedes_fem.base.parallel import on_root, shared_errors
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.build import build_problem
from aedes_fem.studies.fit.fit_data import FitTable
from aedes_fem.studies.fit.forward import ForwardModel
from aedes_fem.studies.fit.inference.jacobian import jacobians
from aedes_fem.studies.forecast.files import Findings, forecast_csv, places_csv
from aedes_fem.studies.forecast.outlook import Course, outlooks
from aedes_fem.studies.forecast.records import ForecastRecord, PastWeather, TableForecast
from aedes_fem.studies.forecast.stored_fit import StoredFit
from aedes_fem.studies.forecast.weather_years import past_weather
from aedes_fem.studies.forecast.weeks_to_come import (
    all_observations,
    date_warnings,
    with_weeks_to_come,
)
from aedes_fem.studies.runner import Runner, succeeded

_MOST_WEEKS = 104
_FEW_YEARS = 5  # of weather, below which their spread is a poor guide
_NO_CHANGE = 1e-3  # in η


def run_forecast(scenario: Scenario, runner: Runner, folder: Path, weeks: int) -> ForecastRecord:
    """Forecast from the fit in a `folder`, and write forecast.csv and places.csv. Collective."""
    if not isinstance(weeks, Integral) or not 1 <= weeks <= _MOST_WEEKS:
        raise InputError(f"give a whole number of weeks from 1 to {_MOST_WEEKS}; found {weeks}")
    if not scenario.observation_tables:
        raise InputError(
            "to be forecast, a scenario needs the [observations] that it was fitted to"
        )
    fit = on_root(runner.comm, lambda: _stored_fit(folder, runner.folder))
    without_plan = fit.interventions_in_place_of(scenario)

    # How long the run must be is known only from the observations, which need the map.
    brief = scenario.without_interventions().with_changes({"days": 1})
    with without_warnings():
        problem = build_problem(brief, runner.comm)
    tables = _tables(problem, fit, weeks, runner)
    days = max(float(table.rows.days.max()) for table in tables)
    scenarios = [scenario.with_changes({"days": days})]
    start = problem.climate.start
    weather = on_root(runner.comm, lambda: past_weather(scenarios[0], start))
    years = weather["years_back"] if weather else []
    if weather:
        runner.warn([_weather_warning(weather)])
        scenarios = [scenarios[0].with_changes({"weather.years_back": years[0]})]
    if without_plan:
        scenarios.append(scenarios[0].with_changes(without_plan))

    models = [ForwardModel(runner, one, tables, fit.ranges, priors=[]) for one in scenarios]
    changes = models[0].changes_at(fit.point)
    probed = models[0].whole_runs.probed(changes, problem.space.mesh.frame)
    expected_runs = len(models) * (2 * len(changes) + max(1, len(years)))
    runner.warn(runner.begin(scenarios[0].with_changes(changes), expected_runs).warnings)
    runner.resolve(probed)
    courses = [_courses(model, fit, years) for model in models]

    work = partial(_predict_and_write, models[0], courses, fit, problem)
    return {
        "fit": str(fit.path.absolute()),
        "fitted_values": fit.values,
        "start": start.isoformat() if start else None,
        "plan": list(without_plan),
        "past_weather": weather,
        "tables": on_root(runner.comm, work),
        **runner.measure({"the forecast's run": probed}),
    }


def _stored_fit(folder: Path, out: Path) -> StoredFit:
    fit = StoredFit.read(folder)
    if fit.path.parent.resolve() == out.resolve():
        raise InputError(
            f"{out} holds the fit, which the forecast would replace. Use another --out."
        )
    return fit


def _tables(problem: Problem, fit: StoredFit, weeks: int, runner: Runner) -> list[FitTable]:
    """Return the observations with the weeks to come, once they suit the fit. Collective."""
    observed = all_observations(problem)
    with shared_errors(runner.comm):
        fit.require_same_tables(observed, problem.climate.start)
        tables = [
            with_weeks_to_come(table, weeks, fit.of(table)["last_fitted_day"]) for table in observed
        ]
        for table in tables:
            fit.hyperparameters(table)
    runner.warn(table.about(note) for table in tables for note in table.rows.notes)
    runner.warn(date_warnings(tables))
    return tables


def _weather_warning(weather: PastWeather) -> str:
    count = len(weather["years_back"])
    text = f"the weather file ends on {weather['after']}, so later days have the weather of "
    if count == 1:
        return f"{text}one earlier year. The bands leave out how years differ."
    text += f"each of {count} earlier years, and the spread between those is in the bands"
    return f"{text}. So few years may understate it." if count < _FEW_YEARS else text


def _courses(model: ForwardModel, fit: StoredFit, years: list[int]) -> list[Course]:
    """Return each table's course. The model has the first of any `years` of weather. Collective."""
    x = fit.point
    changes = model.changes_at(x)
    variants = [changes, *({**changes, "weather.years_back": back} for back in years[1:])]
    tasks = [partial(model.whole_runs.modelled, variant) for variant in variants]
    runs = succeeded(model.runner.share(tasks))
    model.runner.warn(runs[0].warnings)

    offsets: list[Floats] = []
    for number, table in enumerate(model.tables):
        by_year = [table.offset(run.values[number], fit.values) for run in runs]
        offsets.append(np.column_stack(by_year))

    (response,) = succeeded(model(True, [x]))
    (jacobian,) = jacobians(partial(model, True), [(x, response)], central=True)
    return [Course(*pair) for pair in zip(offsets, jacobian.offsets, strict=True)]


def _predict_and_write(
    model: ForwardModel, courses: list[list[Course]], fit: StoredFit, problem: Problem
) -> list[TableForecast]:
    """Write the two CSV files, on rank 0. `courses` are by scenario, and then by table."""
    runner = model.runner
    runner.warn(model.whole_runs.check_extinction(model.changes_at(fit.point)))
    by_table = []
    for table, *of_table in zip(model.tables, *courses, strict=True):
        runner.warn(fit.doubts(table, of_table[0].offset))
        planned = (of_table[0].offset - of_table[-1].offset)[~table.rows.is_observed]
        if len(of_table) > 1 and np.abs(planned).max() < _NO_CHANGE:
            text = (
                "the plan changes nothing in these weeks. Its days count from the scenario's "
                f"start, and the forecast ends on day {table.rows.days.max():g}."
            )
            runner.warn([table.about(text)])
        precision = np.array(fit.of(table)["precision_from_the_rest"])
        found = outlooks(table, fit.hyperparameters(table), precision, of_table)
        by_table.append(Findings(table, found, problem.space.mesh.frame))

    start = problem.climate.start
    write_text(runner.folder / "forecast.csv", forecast_csv(by_table, start))
    write_text(runner.folder / "places.csv", places_csv(by_table, start))
    return [findings.record(fit.of(findings.table)["rolling"]) for findings in by_table]
