"""The fields that are exported, and their exact integrals over pieces of cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.geometry.mesh import Mesh, barycentric, measures
from aedes_fem.geometry.pixels import Overlaps
from aedes_fem.results.result import Result

type Days = float | Sequence[float] | Literal["all"] | None


@dataclass(frozen=True)
class Snapshots:
    """Some species of a run on some days."""

    mesh: Mesh
    days: list[float]
    species: list[str]
    by_vertex: list[str]  # the other species are given by cell
    fields: list[list[Floats]]  # by day and species

    @classmethod
    def of(cls, result: Result, days: Days, species: str | Sequence[str] | None) -> Self:
        """Read them. By default they are all the species, on the last day."""
        if result.summary["scenario"]["solver"]["well_mixed"]:
            raise InputError("a well-mixed run has no map to export; its counts are in totals.csv")
        if (mesh := result.mesh()).dimension != 2:
            raise InputError(f"{result.folder}: a run on an interval has no map to export")
        names = [species] if isinstance(species, str) else species or result.totals
        for name in (names := list(dict.fromkeys(names))):
            require_known(name, result.totals, "species", "export")
        chosen = _days(result.field_days(), days)
        limits.refuse_above(
            limits.EXPORTED_VALUES,
            len(chosen) * len(names) * len(mesh.points),
            "vertices × species × days to export",
            "Export fewer species or days at once.",
        )
        discontinuous = result.jumping()
        read = {
            name: result.field_by_cell if name in discontinuous else result.field for name in names
        }
        fields = [[read[name](name, day) for name in names] for day in chosen]
        by_vertex = [
            name for name in result.summary["model"]["mobile"] if name not in discontinuous
        ]
        return cls(mesh, chosen, names, by_vertex, fields)

    def totals(self) -> Floats:
        """Return the counts over the whole map, as [day, species]."""
        cells, points = np.arange(len(self.mesh.cells)), self.mesh.points
        centroids = points[self.mesh.cells].mean(axis=1)
        whole = Overlaps(cells, 0 * cells, np.ones(len(cells)), centroids)
        return self.integrals([whole], points, 1)[0][..., 0]

    def integrals(
        self, overlaps: Iterable[Overlaps], points: Floats, targets: int
    ) -> tuple[Floats, Floats]:
        """Return the counts as [day, species, target], and each target's area on the map in m².

        `points` are the vertices in the coordinates of the overlaps' centroids.
        """
        counts, areas = np.zeros((len(self.days), len(self.species), targets)), np.zeros(targets)
        for piece in overlaps:
            corners = self.mesh.cells[piece.cells]
            sizes = piece.shares * measures(self.mesh.points[corners])
            np.add.at(areas, piece.targets, sizes)
            # A field is linear in a cell, so its mean over a piece is its value at the centroid.
            weights = barycentric(points[corners], piece.centroids).clip(0, 1)
            for day, column in np.ndindex(counts.shape[:2]):
                field, moves = self.fields[day][column], self.species[column] in self.by_vertex
                means = (field[corners] * weights).sum(axis=1) if moves else field[piece.cells]
                np.add.at(counts[day, column], piece.targets, sizes * means)
        return counts, areas


def _days(stored: Floats, wanted: Days) -> list[float]:
    if isinstance(wanted, str) and wanted != "all":
        raise InputError(f"export: a day is a number, or all; found '{wanted}'")
    if wanted is None or isinstance(wanted, str):
        return stored[-1 if wanted is None else 0 :].tolist()
    chosen = set()
    for day in np.ravel(wanted).tolist():
        if not np.isclose(nearest := stored[np.abs(stored - day).argmin()], day):
            raise InputError(
                f"export: the run has no field on day {day:g}; the nearest is on {nearest:g}. "
                "output.fields_every sets the days that are stored."
            )
        chosen.add(float(nearest))
    return sorted(chosen) or stored[-1:].tolist()
