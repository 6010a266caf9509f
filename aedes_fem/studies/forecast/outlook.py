"""What one table's traps should find in the weeks to come."""

from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.studies.fit.estimation import CONFIDENCE
from aedes_fem.studies.fit.fit_data import FitTable
from aedes_fem.studies.fit.inference.posterior import Hyperparameters, Posterior
from aedes_fem.studies.fit.inference.predictive import (
    Forecast,
    Normal,
    count_intervals,
    expected_counts,
)

# The mean of few traps is uncertain, so its band takes more draws. Those of many are dear.
_DRAWN_COUNTS = 4_000_000
_FEWEST_DRAWS = 1000
_MOST_DRAWS = 20_000


class Course(NamedTuple):
    """The model's part of η for a table's rows, under one set of interventions."""

    offsets: Floats  # [row, year of weather]
    jacobian: Floats  # [row, parameter]

    @property
    def offset(self) -> Floats:
        """The mean over the years."""
        return self.offsets.mean(axis=1)

    @property
    def spread(self) -> Floats:
        """How far each year lies from that mean."""
        return self.offsets - self.offset[:, None]


class Outlook(NamedTuple):
    """The expected value, and the low and the high end of its band, along the first axis."""

    means: Floats  # [3, week]: of the traps now in use
    by_trap: Floats  # [3, week, trap]
    traps: Integers  # the number of each


def outlooks(
    table: FitTable, theta: Hyperparameters, precision: Floats, courses: list[Course]
) -> list[Outlook]:
    """Return the outlook for the scenario's course, and for any second one without its plan.

    Both have the same effects, which are found with the scenario's own interventions. So a plan
    that has begun is neither taken for an effect nor counted twice.
    """
    given = courses[0]
    unplanned = courses[-1]
    as_fitted = Forecast(
        Posterior(theta, given.offset[table.fitted]),
        given.jacobian[table.fitted],
        precision,
        given.offset,
        given.jacobian,
        planned=given.offset - unplanned.offset,
    )
    known = np.flatnonzero(table.rows.is_observed)
    forecast = as_fitted.given(table.rows.observed, table.sizes, known)

    # What the weather does is a swing, of which the predictions may keep only a share.
    not_kept = (1 - forecast.swings.kept) * unplanned.spread
    results = [_outlook(table, forecast, given.spread - not_kept)]
    if len(courses) > 1:
        without_plan = forecast.without_plan(unplanned.jacobian)
        results.append(_outlook(table, without_plan, unplanned.spread - not_kept))
    return results


def _outlook(table: FitTable, forecast: Forecast, shifts: Floats) -> Outlook:
    """Return the outlook if each year's `shifts` of η, as [row, year], are equally likely."""
    theta = forecast.theta
    first = int(table.rows.is_observed.sum())
    to_come = slice(first, None)
    weeks = len(np.unique(table.weeks[to_come]))
    sizes = table.sizes[to_come]
    weight = table.weights[first]  # which all the rows to come share

    eta = forecast.predictor(list(theta.scales))
    mean = eta.mean[to_come]
    variance = eta.variance[to_come]
    discount = np.broadcast_to(eta.discount, len(eta.mean))[to_come]
    by_year = [
        expected_counts(theta, sizes, Normal(mean + shift, variance, discount))
        for shift in shifts[to_come].T
    ]
    ends = count_intervals(theta, sizes, Normal(mean, variance + shifts[to_come].var(axis=1)))
    by_row = np.array([np.mean(by_year, axis=0), *ends]).reshape(3, weeks, -1) / weight

    count = int(np.clip(_DRAWN_COUNTS // len(sizes), _FEWEST_DRAWS, _MOST_DRAWS))
    totals = np.zeros((weeks, count))
    week_of_row = table.weeks - table.weeks[first]
    random = np.random.default_rng(0)
    for rows, counts in forecast.draws(
        theta.scales, table.sizes, count, random, first_row=first, shifts=shifts
    ):
        totals += (week_of_row[rows] == np.arange(weeks)[:, None]) @ counts.T
    tail = (1 - CONFIDENCE) / 2
    of_totals = np.quantile(totals, [tail, 1 - tail], axis=1, method="inverted_cdf")
    rows_in_week = by_row.shape[2]
    means = np.vstack([by_row[0].mean(axis=1), of_totals / (weight * rows_in_week)])

    traps, columns = np.unique(table.rows.traps[first : first + rows_in_week], return_index=True)
    return Outlook(means, by_row[:, :, columns], traps)
