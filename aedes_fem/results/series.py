"""The tables of a run: totals.csv, zones.csv, areas.csv and probes.csv."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from aedes_fem.base.arrays import Floats
from aedes_fem.base.files import csv_text, write_text, writing
from aedes_fem.base.parallel import Comm, on_root
from aedes_fem.results import folder as names


@dataclass(frozen=True)
class Row:
    """One day of every table."""

    day: float
    counts: Floats  # [zone, species]
    densities: Floats  # [probe, species]
    area_counts: Floats  # [area, species]

    def with_column(self, column: int, other: "Row") -> "Row":
        """Return a copy with the species in one `column` taken from another row."""
        row = Row(self.day, self.counts.copy(), self.densities.copy(), self.area_counts.copy())
        row.counts[:, column] = other.counts[:, column]
        row.densities[:, column] = other.densities[:, column]
        row.area_counts[:, column] = other.area_counts[:, column]
        return row


@dataclass(frozen=True)
class Series:
    """The rows so far, and the names of their axes."""

    species: list[str]
    zones: list[str]
    probes: list[str]
    areas: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    def tables(self, start: int = 0) -> Iterator[tuple[str, str]]:
        """Yield each file's name and its text from row `start`, with the header if that is 0."""
        rows = self.rows[start:]

        def text(labels: list[str], lines: list[list[object]]) -> str:
            if start > 0:
                return csv_text(lines)
            return csv_text([["day", *labels, *self.species], *lines])

        def by_place(label: str, places: list[str], tables: list[Floats]) -> str:
            lines = [
                [row.day, place, *values]
                for row, table in zip(rows, tables, strict=True)
                for place, values in zip(places, table, strict=True)
            ]
            return text([label], lines)

        yield names.TOTALS, text([], [[row.day, *row.counts.sum(axis=0)] for row in rows])
        yield names.ZONES, by_place("zone", self.zones, [row.counts for row in rows])
        if self.areas:
            yield names.AREAS, by_place("area", self.areas, [row.area_counts for row in rows])
        if self.probes:
            yield names.PROBES, by_place("probe", self.probes, [row.densities for row in rows])


class SeriesWriter:
    """Appends the new rows of a `Series`. Its first write replaces the files, as resuming needs."""

    def __init__(self, folder: Path, series: Series, comm: Comm) -> None:
        self._folder = folder
        self._series = series
        self._comm = comm
        self._written = 0  # rows

    def flush(self) -> None:
        """Write the new rows. Collective."""
        if self._written < len(self._series.rows):
            on_root(self._comm, self._write)
            self._written = len(self._series.rows)

    def start_again(self) -> None:
        """Have the next flush replace the files, since a written row has changed."""
        self._written = 0

    def _write(self) -> None:
        for name, text in self._series.tables(self._written):
            path = self._folder / name
            if self._written == 0:
                write_text(path, text)
                continue
            with writing(path), path.open("a", encoding="utf-8") as file:
                file.write(text)
