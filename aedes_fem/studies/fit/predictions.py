"""What a fit predicts for each row of one table, and how well."""

from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers, distinct_rows
from aedes_fem.studies.fit.fit_data import FitTable
from aedes_fem.studies.fit.inference import skill
from aedes_fem.studies.fit.inference.predictive import Forecast, count_intervals, expected_counts
from aedes_fem.studies.fit.inference.rolling import RollingScores, Series, rolling_forecasts
from aedes_fem.studies.fit.records import Skill


class Weeks(NamedTuple):
    """The weeks of a table. One's fitted rows, held-out rows and rows to come count as three."""

    of_row: Integers
    observed: Floats  # the total over the week's rows
    low: Floats  # the ends of that total's 95% interval
    high: Floats


class Predictions:
    """Each row's value by the model and by the baselines, and the model's 95% interval."""

    def __init__(self, table: FitTable, forecast: Forecast) -> None:
        self.table = table
        self.forecast = forecast

        rows = table.rows
        sizes = table.sizes
        theta = forecast.theta
        with_effects = forecast.predictor(effects=list(theta.scales))
        without_effects = forecast.predictor(effects=[])
        self.low, self.high = count_intervals(theta, sizes, with_effects)
        self.forecasts = {
            "expected": expected_counts(theta, sizes, with_effects),
            "model_alone": expected_counts(theta, sizes, without_effects),
            "frozen_map": _frozen_map(table),
            "seasonal_mean": skill.seasonal_mean(rows.observed, sizes, rows.days, table.fitted),
        }
        if "local" in theta.scales:
            self.local_effect = forecast.effect("local").mean
        else:
            self.local_effect = np.zeros_like(sizes)

        _, weeks = distinct_rows(np.column_stack([table.weeks, ~table.fitted, ~rows.is_observed]))
        totals = np.bincount(weeks, weights=rows.observed)
        self.weeks = Weeks(weeks, totals, *forecast.total_intervals(sizes, weeks))

    def skill(self, rows: Flags) -> Skill:
        """Return each forecast's score on some rows, and how often the intervals hold."""
        table = self.table
        counts = table.rows.observed[rows]
        scored = skill.Scored(counts, table.sizes[rows], table.weeks[rows])
        scores = {
            name: table.kind.score.of(scored, expected[rows])
            for name, expected in self.forecasts.items()
        }
        covered = (self.low[rows] <= counts) & (counts <= self.high[rows])
        weeks = self.weeks
        weeks_covered = (weeks.low <= weeks.observed) & (weeks.observed <= weeks.high)
        return {
            "rows": len(counts),
            "scores": scores,
            "covered": float(np.mean(covered)),
            "weeks_covered": float(np.mean(weeks_covered[np.unique(weeks.of_row[rows])])),
        }

    def rolling_scores(self) -> RollingScores | None:
        """Return the errors of forecasts that are updated in each held-out week, if any is."""
        table = self.table
        rows = table.rows
        series = Series(
            rows.observed, table.sizes, table.weights, rows.days, table.weeks, table.fitted
        )
        forecasts = rolling_forecasts(self.forecast, series)
        return forecasts.scores() if forecasts else None

    def means(self, groups: Integers, rows: Flags) -> dict[str, list[float]]:
        """Return, by group, the mean or the share that was observed, and each forecast of it.

        `groups` has the group of each of the chosen `rows`.
        """
        divisors = np.bincount(groups, weights=self.table.weights[rows])
        columns = {"observed": self.table.rows.observed, **self.forecasts}
        return {
            name: (np.bincount(groups, weights=values[rows]) / divisors).tolist()
            for name, values in columns.items()
        }


def weekly_offsets(table: FitTable, offset: Floats) -> dict[str, float]:
    """Return the mean offset in each fitted week, by which a forecast knows the fitted model."""
    weeks, week_of_row, rows = np.unique(
        table.weeks[table.fitted], return_inverse=True, return_counts=True
    )
    means = np.bincount(week_of_row, weights=offset[table.fitted]) / rows
    return dict(zip(map(str, weeks), means.round(4).tolist(), strict=True))


def _frozen_map(table: FitTable) -> Floats:
    rows = table.rows
    if rows.places is None:
        return skill.frozen_map(
            rows.observed, table.sizes, rows.days, rows.positions, rows.traps, table.fitted
        )
    _, place_of_trap = np.unique(rows.places, return_inverse=True)
    places = place_of_trap[rows.traps]
    return skill.frozen_places(rows.observed, table.sizes, rows.days, places, table.fitted)
