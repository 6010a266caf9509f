"""What a fit to observations stores: predictions.csv, and the content of fit.json."""

from datetime import date, timedelta

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.files import csv_text
from aedes_fem.geometry.frame import Frame
from aedes_fem.simulation.problem import Problem
from aedes_fem.studies.fit.forward import ForwardModel
from aedes_fem.studies.fit.inference.posterior import Posterior
from aedes_fem.studies.fit.inference.residuals import rejections
from aedes_fem.studies.fit.inference.search import Optimum
from aedes_fem.studies.fit.predictions import Predictions
from aedes_fem.studies.fit.records import (
    Estimates,
    ObservationsRecord,
    PriorRecord,
    TableFindings,
    TableRecord,
    TrapMeans,
    WeeklyMeans,
)


def predictions_csv(by_table: list[Predictions], start: date | None) -> str:
    """Return the text of predictions.csv, with one table's rows after another's."""
    lines: list[tuple[object, ...]] = []
    for predictions in by_table:
        columns = _columns(predictions, start)
        lines += zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    return csv_text([list(columns), *lines])


def _columns(predictions: Predictions, start: date | None) -> dict[str, object]:
    table = predictions.table
    rows = table.rows
    days = rows.days.tolist()
    blank = [""] * len(days)
    dates = blank
    if start:
        dates = [(start + timedelta(day)).isoformat() for day in rows.last_days.tolist()]
    return {
        "file": rows.files,
        "line": rows.lines,
        "date": dates,
        "observed": rows.observed,
        "trials": blank if rows.trials is None else table.sizes,
        "expected": predictions.forecasts["expected"],
        "low": predictions.low,
        "high": predictions.high,
        "held_out": (~table.fitted).astype(int),
        "day": days,
        **predictions.forecasts,
        "local_effect": predictions.local_effect,
        "observations": [table.name] * len(days),
        "trap": np.array(rows.trap_names)[rows.traps] if rows.trap_names else blank,
        "place": np.array(rows.places)[rows.traps] if rows.places else blank,
    }


def observations_record(
    by_table: list[Predictions],
    optimum: Optimum,
    estimates: Estimates,
    forward: ForwardModel,
    problem: Problem,
) -> ObservationsRecord:
    """Return the content of fit.json. One rank may call this alone."""
    start = problem.climate.start
    findings = [_findings(predictions, problem.space.mesh.frame) for predictions in by_table]
    tables = []
    for number, predictions in enumerate(by_table):
        precision = optimum.point.precision_without(number, optimum.jacobian)
        posterior = optimum.point.posteriors[number]
        tables.append(_table_record(predictions, findings[number], posterior, precision))
    # After the priors' misfits come those of any shares that are misread.
    priors = [
        PriorRecord(of=normal.prior.of, between=normal.prior.between, value=normal.value_at(misfit))
        for normal, misfit in zip(forward.priors, optimum.point.response.misfits, strict=False)
    ]
    return {
        "kind": "observations",
        "start": start.isoformat() if start else None,
        "converged": optimum.converged,
        "loss": optimum.point.loss,
        **estimates,
        "priors": priors,
        **findings[0],
        "tables": tables,
    }


def _table_record(
    predictions: Predictions, findings: TableFindings, posterior: Posterior, precision: Floats
) -> TableRecord:
    table = predictions.table
    return {
        "name": table.name,
        "kind": table.rows.kind,
        "given_catch": table.catch,
        "last_fitted_day": float(table.rows.days[table.fitted].max()),
        "unit": predictions.forecast.theta.likelihood.unit,
        "precision_from_the_rest": precision.tolist(),
        "rejections": rejections(posterior, table.weeks[table.fitted]),
        "swings_kept": predictions.forecast.swings.kept,
        "rolling": predictions.rolling_scores(),
        **findings,
    }


def _findings(predictions: Predictions, frame: Frame) -> TableFindings:
    table = predictions.table
    theta = predictions.forecast.theta
    is_tested = table.held_out.any()
    return {
        "species": table.caught.species,
        "among": table.caught.among,
        "concentration": theta.concentration,
        "effects": theta.scales,
        "fitted": predictions.skill(table.fitted),
        "held_out": predictions.skill(table.held_out) if is_tested else None,
        "weeks": _weekly_means(predictions),
        "traps": _trap_means(predictions, table.held_out if is_tested else table.fitted, frame),
    }


def _weekly_means(predictions: Predictions) -> WeeklyMeans:
    table = predictions.table
    weeks = predictions.weeks
    rows_in_week = np.bincount(weeks.of_row)
    divisors = np.bincount(weeks.of_row, weights=table.weights)
    all_rows = np.ones(len(weeks.of_row), dtype=bool)
    return {
        "days": (np.bincount(weeks.of_row, weights=table.rows.days) / rows_in_week).tolist(),
        "held_out": (np.bincount(weeks.of_row, weights=table.fitted) == 0).tolist(),
        "means": predictions.means(weeks.of_row, all_rows),
        "low": (weeks.low / divisors).tolist(),
        "high": (weeks.high / divisors).tolist(),
    }


def _trap_means(predictions: Predictions, rows: Flags, frame: Frame) -> TrapMeans | None:
    """Return the means by trap over some rows, or None if the traps have no place on the map."""
    table = predictions.table
    if table.points is None:
        return None
    traps, trap_of_row, visits = np.unique(
        table.rows.traps[rows], return_inverse=True, return_counts=True
    )
    local_effects = np.bincount(trap_of_row, weights=predictions.local_effect[rows]) / visits
    names = table.rows.trap_names or table.rows.places
    return {
        "names": [names[trap] for trap in traps] if names else None,
        "metres": table.points[traps].round(1).tolist(),
        "positions": frame.to_map(table.points[traps]).tolist(),
        "means": predictions.means(trap_of_row, rows),
        "local_effect": local_effects.tolist(),
    }
