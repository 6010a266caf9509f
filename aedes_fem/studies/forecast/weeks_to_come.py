"""All of a table's observations, followed by rows for the traps now in use in the weeks to come."""

from dataclasses import replace

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.simulation.problem import Problem
from aedes_fem.studies.fit.fit_data import FitTable, read_fit_tables

IN_USE_DAYS = 28  # before a table's last observation, within which a trap must have been visited
_LONGEST_PAUSE = 182  # days before the last observation, beyond which its date may be a slip


def all_observations(problem: Problem) -> list[FitTable]:
    """Return the scenario's tables, however long it runs and whatever it fits. Collective."""
    endless = problem.scenario.model_copy(update={"days": np.inf})
    return read_fit_tables(replace(problem, scenario=endless), until=None)


def with_weeks_to_come(table: FitTable, weeks: int, last_fitted_day: float) -> FitTable:
    """Return the observed rows, and then those of each week after the last of them.

    A trap has as many rows in each of those weeks as in the last one in which it was visited.
    They all have the mean effort of the recent rows.
    """
    rows = table.rows
    observed = np.flatnonzero(rows.is_observed)
    last = observed[rows.days[observed].argmax()]
    recent = observed[rows.days[observed] > rows.days[last] - IN_USE_DAYS]
    visits = _latest_visits(table, recent)
    period = float(np.median(rows.days[recent] - rows.since[recent]))
    if rows.kind == "cases":
        visits = visits[np.unique(rows.traps[visits], return_index=True)[1]]
        period = 7

    ahead = np.repeat(np.arange(1, weeks + 1), len(visits))
    days = rows.days[last] + 7.0 * ahead
    sources = np.concatenate([observed, np.tile(visits, weeks)])

    def then(values: Floats, to_come: Floats | float) -> Floats:
        return np.append(values[observed], np.broadcast_to(to_come, len(ahead)))

    longer = replace(
        rows.select(sources),
        days=then(rows.days, days),
        since=then(rows.since, days - period),
        effort=then(rows.effort, rows.effort[recent].mean()),
        observed=then(rows.observed, np.nan),
    )
    if rows.trials is not None:
        longer = replace(longer, trials=then(rows.trials, rows.trials[recent].mean().round()))
    return replace(
        table,
        rows=longer,
        fitted=longer.is_observed & (longer.days <= last_fitted_day),
        weeks=np.append(table.weeks[observed], table.weeks[last] + ahead),
        points=None if table.points is None else table.points[np.unique(rows.traps[sources])],
    )


def date_warnings(tables: list[FitTable]) -> list[str]:
    """Return a warning for each table whose last observation is oddly early or late."""
    days = [np.unique(table.rows.days[table.rows.is_observed]) for table in tables]
    today = max(of_table[-1] for of_table in days)
    warnings = []
    for table, of_table in zip(tables, days, strict=True):
        if today - of_table[-1] > IN_USE_DAYS:
            text = (
                f"its last observation is {today - of_table[-1]:g} days older than that of another "
                "table, and its forecast begins there"
            )
            warnings.append(table.about(text))
        if len(of_table) > 1 and of_table[-1] - of_table[-2] > _LONGEST_PAUSE:
            row = int(np.flatnonzero(table.rows.days == of_table[-1])[0])
            warnings.append(
                f"{table.rows.files[row]}, line {table.rows.lines[row]}: the forecast begins after "
                f"this row, which is {of_table[-1] - of_table[-2]:g} days later than those before "
                "it. Check its date."
            )
    return warnings


def _latest_visits(table: FitTable, recent: Integers) -> Integers:
    """Return those of some rows that are in their trap's last week."""
    traps = table.rows.traps[recent]
    weeks = table.weeks[recent]
    last_weeks = np.full(traps.max() + 1, weeks.min())
    np.maximum.at(last_weeks, traps, weeks)
    return recent[weeks == last_weeks[traps]]
