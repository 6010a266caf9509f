"""What a fit to observations found: its estimates, its predictions and their scores."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.files import csv_text, write_text
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.observations import ObservationTable
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.studies.field_estimates import estimates
from aedes_fem.studies.field_records import ObservationsRecord, Skill, TrapMeans, WeeklyMeans
from aedes_fem.studies.inference import skill
from aedes_fem.studies.inference.forecast import Forecast, count_intervals, expected_counts
from aedes_fem.studies.inference.search import Optimum
from aedes_fem.studies.observed_runs import Caught
from aedes_fem.studies.priors import Knowledge
from aedes_fem.studies.ranges import Range


@dataclass(frozen=True)
class Study:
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


class Findings:
    """Each row's forecasts, as counts, and the interval of the first of them."""

    def __init__(self, study: Study, optimum: Optimum, forecast: Forecast) -> None:
        self.study, self.optimum, self.forecast = study, optimum, forecast
        table, sizes, scatter = study.table, study.sizes, forecast.scatter
        eta = forecast.predictor(list(scatter.scales))
        self.low, self.high = count_intervals(scatter, sizes, eta)
        rows = table.observed, sizes, table.days
        self.forecasts = {
            "expected": expected_counts(scatter, sizes, eta),
            "model_alone": expected_counts(scatter, sizes, forecast.predictor([])),
            "frozen_map": skill.frozen_map(*rows, table.positions, table.traps, study.fitted),
            "seasonal_mean": skill.seasonal_mean(*rows, study.fitted),
        }
        self.local = forecast.effect("local").mean if "local" in scatter.scales else 0 * sizes

    def skill(self, rows: Flags) -> Skill:
        """Return the scores of some rows."""
        counts, trials = self.study.table.observed[rows], self.study.table.trials

        def score(expected: Floats) -> float:
            if trials is None:
                return skill.weekly_error(counts, self.study.weeks[rows], expected[rows])
            return skill.log_loss(counts, trials[rows], expected[rows])

        return {
            "rows": len(counts),
            "scores": {name: score(expected) for name, expected in self.forecasts.items()},
            "covered": float(np.mean((self.low[rows] <= counts) & (counts <= self.high[rows]))),
        }


def write_findings(findings: Findings, priors: list[Knowledge], folder: Path) -> ObservationsRecord:
    """Write predictions.csv, and return the rest."""
    study, scatter, point = findings.study, findings.forecast.scatter, findings.optimum.point
    write_text(folder / "predictions.csv", _predictions(findings))
    held_out = ~study.fitted
    return {
        "kind": "observations",
        "species": study.caught.species,
        "among": study.caught.among,
        "start": study.start.isoformat() if study.start else None,
        "converged": findings.optimum.converged,
        "loss": point.loss,
        **estimates(findings.optimum, study.ranges),
        "priors": [
            {"of": known.prior.of, "between": known.prior.between, "value": known.value_at(misfit)}
            for known, misfit in zip(priors, point.response.misfits, strict=False)
        ],
        "concentration": scatter.concentration,
        "effects": scatter.scales,
        "fitted": findings.skill(study.fitted),
        "held_out": findings.skill(held_out) if held_out.any() else None,
        "weeks": _weekly_means(findings),
        "traps": _trap_means(findings, held_out if held_out.any() else study.fitted),
        "warnings": list(study.table.notes),
    }


def _predictions(findings: Findings) -> str:
    study, table, start = findings.study, findings.study.table, findings.study.start
    days = table.days.tolist()
    columns: dict[str, object] = {
        "file": table.files,
        "line": table.lines,
        "date": [(start + timedelta(day)).isoformat() if start else "" for day in days],
        "observed": table.observed,
        "trials": np.full(len(days), np.nan) if table.trials is None else table.trials,
        "expected": findings.forecasts["expected"],
        "low": findings.low,
        "high": findings.high,
        "held_out": (~study.fitted).astype(int),
        "day": days,
        **findings.forecasts,
        "local_effect": findings.local,
    }
    lists = [np.asarray(values).tolist() for values in columns.values()]
    return csv_text([list(columns), *zip(*lists, strict=True)])


def _means(findings: Findings, groups: Integers, rows: Flags) -> dict[str, list[float]]:
    """Return, by group, the share or the mean count that was observed, and each forecast of it."""
    table = findings.study.table
    sizes = np.bincount(groups, None if table.trials is None else table.trials[rows])
    counts = {"observed": table.observed, **findings.forecasts}
    return {name: (np.bincount(groups, v[rows]) / sizes).tolist() for name, v in counts.items()}


def _weekly_means(findings: Findings) -> WeeklyMeans:
    study = findings.study
    groups, week, rows = np.unique(
        2 * study.weeks + ~study.fitted, return_inverse=True, return_counts=True
    )
    return {
        "days": (np.bincount(week, study.table.days) / rows).tolist(),
        "held_out": (groups % 2 == 1).tolist(),
        "means": _means(findings, week, np.ones(len(week), dtype=bool)),
    }


def _trap_means(findings: Findings, rows: Flags) -> TrapMeans | None:
    table = findings.study.table
    if table.positions is None:
        return None
    traps, trap, visits = np.unique(table.traps[rows], return_inverse=True, return_counts=True)
    return {
        "metres": table.positions[traps].round(1).tolist(),
        "positions": findings.study.frame.to_map(table.positions[traps]).tolist(),
        "means": _means(findings, trap, rows),
        "local_effect": (np.bincount(trap, findings.local[rows]) / visits).tolist(),
    }
