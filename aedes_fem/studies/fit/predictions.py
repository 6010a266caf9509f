"""What a fit to observations found: its estimates, its predictions and their scores."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.files import csv_text, write_text
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.observations import ObservationTable
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.fit.inference import skill
from aedes_fem.studies.fit.inference.forecast import Forecast, count_intervals, expected_counts
from aedes_fem.studies.fit.inference.search import Optimum
from aedes_fem.studies.fit.intervals import estimates
from aedes_fem.studies.fit.observed_runs import Caught
from aedes_fem.studies.fit.priors import NormalPrior
from aedes_fem.studies.fit.ranges import Range
from aedes_fem.studies.fit.records import ObservationsRecord, Skill, TrapMeans, WeeklyMeans


@dataclass(frozen=True)
class FitData:
    """The observations, of which some are `fitted`, and the ranges of the unknowns."""

    scenario: Scenario
    table: ObservationTable
    fitted: Flags
    ranges: dict[str, Range]
    caught: Caught
    start: date | None
    frame: Frame

    @property
    def sizes(self) -> Floats:
        """Each row's number tested, or else its effort."""
        return self.table.effort if self.table.trials is None else self.table.trials

    @cached_property
    def weeks(self) -> Integers:
        """The week of each row, which runs from Sunday to Saturday."""
        return (self.table.days + (self.start.isoweekday() if self.start else 0)).astype(int) // 7


class Predictions:
    """Each row's count by the model and by the baselines, and the model's 95% interval."""

    def __init__(self, data: FitData, optimum: Optimum, forecast: Forecast) -> None:
        self.data, self.optimum, self.forecast = data, optimum, forecast
        table, sizes, theta = data.table, data.sizes, forecast.theta
        eta = forecast.predictor(list(theta.scales))
        self.low, self.high = count_intervals(theta, sizes, eta)
        rows = table.observed, sizes, table.days
        self.forecasts = {
            "expected": expected_counts(theta, sizes, eta),
            "model_alone": expected_counts(theta, sizes, forecast.predictor([])),
            "frozen_map": skill.frozen_map(*rows, table.positions, table.traps, data.fitted),
            "seasonal_mean": skill.seasonal_mean(*rows, data.fitted),
        }
        self.local = forecast.effect("local").mean if "local" in theta.scales else 0 * sizes

    def skill(self, rows: Flags) -> Skill:
        """Return the scores of some rows."""
        counts, trials = self.data.table.observed[rows], self.data.table.trials

        def score(expected: Floats) -> float:
            if trials is None:
                return skill.weekly_error(counts, self.data.weeks[rows], expected[rows])
            return skill.log_loss(counts, trials[rows], expected[rows])

        return {
            "rows": len(counts),
            "scores": {name: score(expected) for name, expected in self.forecasts.items()},
            "covered": float(np.mean((self.low[rows] <= counts) & (counts <= self.high[rows]))),
        }


def write_predictions(
    predictions: Predictions, priors: list[NormalPrior], folder: Path
) -> ObservationsRecord:
    """Write predictions.csv, and return the content of fit.json."""
    data, theta, point = predictions.data, predictions.forecast.theta, predictions.optimum.point
    write_text(folder / "predictions.csv", _as_csv(predictions))
    held_out = ~data.fitted
    return {
        "kind": "observations",
        "species": data.caught.species,
        "among": data.caught.among,
        "start": data.start.isoformat() if data.start else None,
        "converged": predictions.optimum.converged,
        "loss": point.loss,
        **estimates(predictions.optimum, data.ranges),
        "priors": [
            {
                "of": normal.prior.of,
                "between": normal.prior.between,
                "value": normal.value_at(misfit),
            }
            for normal, misfit in zip(priors, point.response.misfits, strict=False)
        ],
        "concentration": theta.concentration,
        "effects": theta.scales,
        "fitted": predictions.skill(data.fitted),
        "held_out": predictions.skill(held_out) if held_out.any() else None,
        "weeks": _weekly_means(predictions),
        "traps": _trap_means(predictions, held_out if held_out.any() else data.fitted),
    }


def _as_csv(predictions: Predictions) -> str:
    data, table, start = predictions.data, predictions.data.table, predictions.data.start
    days = table.days.tolist()
    columns: dict[str, object] = {
        "file": table.files,
        "line": table.lines,
        "date": [(start + timedelta(day)).isoformat() if start else "" for day in days],
        "observed": table.observed,
        "trials": np.full(len(days), np.nan) if table.trials is None else table.trials,
        "expected": predictions.forecasts["expected"],
        "low": predictions.low,
        "high": predictions.high,
        "held_out": (~data.fitted).astype(int),
        "day": days,
        **predictions.forecasts,
        "local_effect": predictions.local,
    }
    lists = [np.asarray(values).tolist() for values in columns.values()]
    return csv_text([list(columns), *zip(*lists, strict=True)])


def _means(predictions: Predictions, groups: Integers, rows: Flags) -> dict[str, list[float]]:
    """Return, by group, the share or the mean count that was observed, and each forecast of it."""
    table = predictions.data.table
    sizes = np.bincount(groups, None if table.trials is None else table.trials[rows])
    counts = {"observed": table.observed, **predictions.forecasts}
    return {name: (np.bincount(groups, v[rows]) / sizes).tolist() for name, v in counts.items()}


def _weekly_means(predictions: Predictions) -> WeeklyMeans:
    data = predictions.data
    groups, week, rows = np.unique(
        2 * data.weeks + ~data.fitted, return_inverse=True, return_counts=True
    )
    return {
        "days": (np.bincount(week, data.table.days) / rows).tolist(),
        "held_out": (groups % 2 == 1).tolist(),
        "means": _means(predictions, week, np.ones(len(week), dtype=bool)),
    }


def _trap_means(predictions: Predictions, rows: Flags) -> TrapMeans | None:
    table = predictions.data.table
    if table.positions is None:
        return None
    traps, trap, visits = np.unique(table.traps[rows], return_inverse=True, return_counts=True)
    return {
        "metres": table.positions[traps].round(1).tolist(),
        "positions": predictions.data.frame.to_map(table.positions[traps]).tolist(),
        "means": _means(predictions, trap, rows),
        "local_effect": (np.bincount(trap, predictions.local[rows]) / visits).tolist(),
    }
