"""What a fit to observations predicts for each row, how well, and the record of it all."""

from datetime import timedelta
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers, distinct_rows
from aedes_fem.base.files import csv_text, write_text
from aedes_fem.studies.fit.fit_data import FitData
from aedes_fem.studies.fit.inference import skill
from aedes_fem.studies.fit.inference.forecast import Forecast, count_intervals, expected_counts
from aedes_fem.studies.fit.inference.search import Optimum
from aedes_fem.studies.fit.intervals import estimates
from aedes_fem.studies.fit.priors import NormalPrior
from aedes_fem.studies.fit.records import (
    ObservationsRecord,
    PriorRecord,
    Skill,
    TrapMeans,
    WeeklyMeans,
)


class Predictions:
    """Each row's count by the model and by the baselines, and the model's 95% interval."""

    def __init__(self, data: FitData, optimum: Optimum, forecast: Forecast) -> None:
        self.data = data
        self.optimum = optimum
        self.forecast = forecast

        table = data.table
        sizes = data.sizes
        theta = forecast.theta
        with_effects = forecast.predictor(effects=list(theta.scales))
        without_effects = forecast.predictor(effects=[])
        self.low, self.high = count_intervals(theta, sizes, with_effects)
        self.forecasts = {
            "expected": expected_counts(theta, sizes, with_effects),
            "model_alone": expected_counts(theta, sizes, without_effects),
            "frozen_map": skill.frozen_map(
                counts=table.observed,
                sizes=sizes,
                days=table.days,
                points=table.positions,
                traps=table.traps,
                fitted=data.fitted,
            ),
            "seasonal_mean": skill.seasonal_mean(table.observed, sizes, table.days, data.fitted),
        }
        if "local" in theta.scales:
            self.local_effect = forecast.effect("local").mean
        else:
            self.local_effect = np.zeros_like(sizes)

    def skill(self, rows: Flags) -> Skill:
        """Return each forecast's score on some rows, and the share of them in their intervals."""
        counts = self.data.table.observed[rows]
        trials = self.data.table.trials

        def score(expected: Floats) -> float:
            if trials is None:
                return skill.weekly_error(counts, self.data.weeks[rows], expected[rows])
            return skill.log_loss(counts, trials[rows], expected[rows])

        covered = (self.low[rows] <= counts) & (counts <= self.high[rows])
        return {
            "rows": len(counts),
            "scores": {name: score(expected) for name, expected in self.forecasts.items()},
            "covered": float(np.mean(covered)),
        }


def write_predictions(
    predictions: Predictions, priors: list[NormalPrior], folder: Path
) -> ObservationsRecord:
    """Write predictions.csv, and return the content of fit.json. One rank calls this."""
    write_text(folder / "predictions.csv", _as_csv(predictions))

    data = predictions.data
    optimum = predictions.optimum
    theta = predictions.forecast.theta
    held_out = ~data.fitted
    # For shares there is one more misfit than priors: that of the share that is misread.
    prior_records = [
        PriorRecord(of=normal.prior.of, between=normal.prior.between, value=normal.value_at(misfit))
        for normal, misfit in zip(priors, optimum.point.response.misfits, strict=False)
    ]
    return {
        "kind": "observations",
        "species": data.caught.species,
        "among": data.caught.among,
        "start": data.start.isoformat() if data.start else None,
        "converged": optimum.converged,
        "loss": optimum.point.loss,
        **estimates(optimum, data.ranges),
        "priors": prior_records,
        "concentration": theta.concentration,
        "effects": theta.scales,
        "fitted": predictions.skill(data.fitted),
        "held_out": predictions.skill(held_out) if held_out.any() else None,
        "weeks": _weekly_means(predictions),
        "traps": _trap_means(predictions, held_out if held_out.any() else data.fitted),
    }


def _as_csv(predictions: Predictions) -> str:
    data = predictions.data
    table = data.table
    days = table.days.tolist()
    if data.start:
        dates = [(data.start + timedelta(day)).isoformat() for day in days]
    else:
        dates = [""] * len(days)
    columns: dict[str, object] = {
        "file": table.files,
        "line": table.lines,
        "date": dates,
        "observed": table.observed,
        "trials": np.full(len(days), np.nan) if table.trials is None else table.trials,
        "expected": predictions.forecasts["expected"],
        "low": predictions.low,
        "high": predictions.high,
        "held_out": (~data.fitted).astype(int),
        "day": days,
        **predictions.forecasts,
        "local_effect": predictions.local_effect,
    }
    lists = [np.asarray(values).tolist() for values in columns.values()]
    return csv_text([list(columns), *zip(*lists, strict=True)])


def _means(predictions: Predictions, groups: Integers, rows: Flags) -> dict[str, list[float]]:
    """Return, by group, the share or the mean count that was observed, and each forecast of it.

    `groups` has the group of each of the chosen `rows`.
    """
    table = predictions.data.table
    sizes = np.bincount(groups, weights=None if table.trials is None else table.trials[rows])
    columns = {"observed": table.observed, **predictions.forecasts}
    return {
        name: (np.bincount(groups, weights=counts[rows]) / sizes).tolist()
        for name, counts in columns.items()
    }


def _weekly_means(predictions: Predictions) -> WeeklyMeans:
    """Return the means by week. A week's fitted rows and its held-out ones are kept apart."""
    data = predictions.data
    week_and_held_out = np.column_stack([data.weeks, ~data.fitted])
    groups, group_of_row = distinct_rows(week_and_held_out)
    rows_in_group = np.bincount(group_of_row)
    all_rows = np.ones(len(group_of_row), dtype=bool)
    return {
        "days": (np.bincount(group_of_row, weights=data.table.days) / rows_in_group).tolist(),
        "held_out": groups[:, 1].astype(bool).tolist(),
        "means": _means(predictions, group_of_row, all_rows),
    }


def _trap_means(predictions: Predictions, rows: Flags) -> TrapMeans | None:
    """Return the means by trap over some rows, or None if the traps have no positions."""
    table = predictions.data.table
    if table.positions is None:
        return None
    traps, trap_of_row, visits = np.unique(
        table.traps[rows], return_inverse=True, return_counts=True
    )
    local_effects = np.bincount(trap_of_row, weights=predictions.local_effect[rows]) / visits
    return {
        "metres": table.positions[traps].round(1).tolist(),
        "positions": predictions.data.frame.to_map(table.positions[traps]).tolist(),
        "means": _means(predictions, trap_of_row, rows),
        "local_effect": local_effects.tolist(),
    }
