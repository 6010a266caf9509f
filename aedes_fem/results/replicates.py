"""The counts of a run's replicates: in memory, and in replicates.csv and replicate-areas.csv."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import csv_text, replacing
from aedes_fem.results import folder as names
from aedes_fem.results.summary_format import Summary

SURVIVORS = "survivors"  # the dataset of survivors.h5


@dataclass(frozen=True)
class Replicates:
    """Counts by species, each as [replicate, day]: `totals` on the map, and those in `areas`."""

    days: Floats
    totals: dict[str, Integers]
    areas: dict[str, dict[str, Floats]]

    @classmethod
    def of(
        cls, days: Floats, species: Sequence[str], totals: Integers, by_area: dict[str, Floats]
    ) -> Self:
        """Return the replicates whose counts are given as [replicate, day, species]."""

        def columns(counts: np.ndarray) -> dict[str, np.ndarray]:
            return {name: counts[..., column] for column, name in enumerate(species)}

        return cls(days, columns(totals), {area: columns(by_area[area]) for area in by_area})

    @classmethod
    def read(cls, folder: Path, summary: Summary, days: Floats) -> Self:
        """Return the replicates in a run's folder, whose rows are on these days."""
        species = summary["model"]["species"]
        areas = summary.get("areas", [])
        shape = (summary["chance"]["replicates"], len(days))
        totals = _read(folder / names.REPLICATES, (*shape, len(species)), np.int64)
        by_area = {}
        if areas:
            counts = _read(
                folder / names.REPLICATE_AREAS, (*shape, len(areas), len(species)), np.float64
            )
            by_area = {area: counts[:, :, index] for index, area in enumerate(areas)}
        return cls.of(days, species, totals, by_area)

    def __len__(self) -> int:
        return len(next(iter(self.totals.values())))

    def count(self, species: Sequence[str], area: str | None = None) -> Floats:
        """Return the sum of some species as [replicate, day], on the map or in an area."""
        place = self.totals if area is None else self.areas[area]
        total = np.zeros((len(self), len(self.days)))
        for name in species:
            total += place[name]
        return total

    def write(self, folder: Path) -> None:
        """Write the tables, which have a line for each replicate and day, and for each area."""
        self._write(folder / names.REPLICATES, [], [([], self.totals)])
        if self.areas:
            places = [([area], counts) for area, counts in self.areas.items()]
            self._write(folder / names.REPLICATE_AREAS, ["area"], places)

    def _write(self, path: Path, labels: list[str], places: list[tuple[list[str], dict]]) -> None:
        with replacing(path) as partial, partial.open("w", encoding="utf-8") as file:
            file.write(csv_text([["replicate", "day", *labels, *self.totals]]))
            for number in range(len(self)):
                tables = [
                    (label, np.transpose([counts[number] for counts in place.values()]).tolist())
                    for label, place in places
                ]
                lines = (
                    [number, day, *label, *table[row]]
                    for row, day in enumerate(self.days.tolist())
                    for label, table in tables
                )
                file.write(csv_text(lines))


@dataclass(frozen=True)
class Presence:
    """Whether any of a group of species is there, as [replicate, day]."""

    is_present: Flags

    @property
    def none_left(self) -> Flags:
        """Whether there is none on that day, whatever came before."""
        return ~self.is_present

    @property
    def has_vanished(self) -> Flags:
        """Whether, by that day, a row has had none after one that had some."""
        has_occurred = np.logical_or.accumulate(self.is_present, axis=1)
        return np.logical_or.accumulate(has_occurred & self.none_left, axis=1)

    @property
    def came_back(self) -> Flags:
        """Whether there are some on that day, although they had vanished."""
        return self.has_vanished & self.is_present


def _read(path: Path, shape: tuple[int, ...], kind: type) -> np.ndarray:
    """Return the species' columns of a table, which are its last."""
    try:
        return np.loadtxt(
            path,
            dtype=kind,
            delimiter=",",
            quotechar='"',
            comments=None,
            skiprows=1,
            usecols=range(-shape[-1], 0),
            encoding="utf-8",
        ).reshape(shape)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is missing or was changed ({error})") from None
