"""What a forecast stores of each table: forecast.csv, places.csv and its part of forecast.json."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.files import csv_text
from aedes_fem.geometry.frame import Frame
from aedes_fem.studies.fit.fit_data import FitTable
from aedes_fem.studies.fit.inference.rolling import RollingScores
from aedes_fem.studies.forecast.outlook import Outlook
from aedes_fem.studies.forecast.records import Bands, Places, TableForecast

_WEEKS_SHOWN = 52  # of observations, before the forecast


@dataclass(frozen=True)
class Findings:
    """A table's outlook as its scenario stands, and then any without the plan."""

    table: FitTable
    outlooks: list[Outlook]
    frame: Frame

    @property
    def days(self) -> list[float]:
        """The last day of each week to come."""
        rows = self.table.rows
        return np.unique(rows.last_days[~rows.is_observed]).tolist()

    @property
    def has_places(self) -> bool:
        """Whether the traps can be found, by their names or positions."""
        rows = self.table.rows
        return bool(rows.trap_names or rows.places) or self.table.points is not None

    def ranking(self, week: int) -> Integers:
        """Return the order of the traps in use, from the highest expected value down."""
        return np.argsort(-self.outlooks[0].by_trap[0, week], kind="stable")

    def record(self, rolling: RollingScores | None) -> TableForecast:
        """Return the table's part of forecast.json."""
        table = self.table
        seen = table.rows.is_observed
        latest = seen & (table.weeks > table.weeks[seen].max() - _WEEKS_SHOWN)
        _, week_of_row = np.unique(table.weeks[latest], return_inverse=True)

        def totals(values: Floats) -> Floats:
            return np.bincount(week_of_row, weights=values[latest])

        given, *others = self.outlooks
        return {
            "name": table.name,
            "kind": table.rows.kind,
            "days": self.days,
            **_bands(given.means),
            "without_plan": _bands(others[0].means) if others else None,
            "traps_in_use": len(given.traps),
            "observed_days": (totals(table.rows.last_days) / np.bincount(week_of_row)).tolist(),
            "observed": (totals(table.rows.observed) / totals(table.weights)).tolist(),
            "places": self._places() if self.has_places else None,
            "rolling": rolling,
        }

    def _places(self) -> Places:
        order = self.ranking(0)
        traps = self.outlooks[0].traps[order]
        points = None if self.table.points is None else self.table.points[traps]
        names = self.table.rows.trap_names or self.table.rows.places
        return {
            "names": [names[trap] if names else "" for trap in traps],
            "positions": None if points is None else self.frame.to_map(points).tolist(),
            "metres": None if points is None else points.round(1).tolist(),
            **_bands(self.outlooks[0].by_trap[:, 0, order]),
        }


def forecast_csv(by_table: list[Findings], start: date | None) -> str:
    """Return the text of forecast.csv: a row for each table and week."""
    lines: list[list[object]] = [["date", "observations", *_value_columns(by_table), "day"]]
    for findings in by_table:
        values = np.vstack([outlook.means for outlook in findings.outlooks]).T.tolist()
        for day, of_week in zip(findings.days, values, strict=True):
            lines.append([_date(start, day), findings.table.name, *of_week, day])
    return csv_text(lines)


def places_csv(by_table: list[Findings], start: date | None) -> str:
    """Return the text of places.csv: a row for each table, week and trap or zone."""
    header = ["date", "observations", "rank", "trap", "place", "x", "y"]
    lines: list[list[object]] = [[*header, *_value_columns(by_table), "day"]]
    for findings in by_table:
        if not findings.has_places:
            continue
        rows = findings.table.rows
        traps = findings.outlooks[0].traps
        positions = np.full((len(traps), 2), np.nan)
        if findings.table.points is not None:
            on_map = findings.frame.to_map(findings.table.points[traps])
            positions[:, : on_map.shape[1]] = on_map
        values = np.vstack([outlook.by_trap for outlook in findings.outlooks])
        for week, day in enumerate(findings.days):
            when = [_date(start, day), findings.table.name]
            for rank, column in enumerate(findings.ranking(week), start=1):
                name = rows.trap_names[traps[column]] if rows.trap_names else ""
                place = rows.places[traps[column]] if rows.places else ""
                numbers = [*positions[column].tolist(), *values[:, week, column].tolist(), day]
                lines.append([*when, rank, name, place, *numbers])
    return csv_text(lines)


def _value_columns(by_table: list[Findings]) -> list[str]:
    columns = list(Bands.__annotations__)
    if len(by_table[0].outlooks) > 1:
        columns += [f"{column}_without_plan" for column in columns]
    return columns


def _bands(values: Floats) -> Bands:
    expected, low, high = values.tolist()
    return {"expected": expected, "low": low, "high": high}


def _date(start: date | None, day: float) -> str:
    return (start + timedelta(day)).isoformat() if start else ""
