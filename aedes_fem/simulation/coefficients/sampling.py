"""The points of this rank's mesh at which formulas of place are evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.scenario.formula import SPACE, Formula
from aedes_fem.simulation.coefficients.zone_entries import Entry, evaluated, names_in
from aedes_fem.solver.space.space import Space

ALL_CELLS = slice(None)
_POINTS_IN_A_CUT_CELL = 64


@dataclass(frozen=True)
class Samples:
    """Some points, sorted by zone, with the variables of place that formulas read there."""

    shape: tuple[int, ...]  # of the values: a row for each site or cell
    members: Sequence[Integers]  # by zone, its rows
    variables: list[dict[str, Floats]]  # by zone, in those rows

    def values(self, entries: list[Entry], of_time: dict[str, float | Floats]) -> Floats:
        """Return each zone's entry at its points, given the variables `of_time`."""
        values = np.empty(self.shape)
        for entry, rows, of_place in zip(entries, self.members, self.variables, strict=True):
            values[rows] = evaluated(entry, of_time | of_place)
        return values


def samples_at(
    space: Space,
    entries: list[Entry],
    points: Floats,
    zones: Integers,
    cells: Integers | slice = ALL_CELLS,
) -> Samples:
    """Return samples at points in local metres, as [row, axis] or [row, point, axis].

    Each row lies in one of the `zones`. If the entries read columns of the map, the rows must be
    these `cells`.
    """
    mesh = space.mesh
    shape = points.shape[:-1]
    used = names_in(entries)
    coordinates = mesh.frame.to_map(points.reshape(-1, mesh.dimension)).T
    variables = {
        name: axis.reshape(shape)
        for name, axis in zip(SPACE, coordinates, strict=False)
        if name in used
    }
    for name in used & mesh.columns.keys():
        column = mesh.columns[name][space.cell_numbers[cells]]
        variables[name] = column[:, None] if len(shape) > 1 else column

    members = [np.flatnonzero(zones == zone) for zone in range(len(entries))]
    by_zone = [{name: values[rows] for name, values in variables.items()} for rows in members]
    return Samples(shape, members, by_zone)


class CutCells(NamedTuple):
    """The cells within which a formula jumps, with points that are spread evenly over each."""

    cells: Integers
    weights: Floats  # barycentric, as [cell, point, corner]
    points: Floats  # as [cell, point, axis]


def cut_cells(space: Space, switches: Sequence[Formula]) -> CutCells:
    """Return the cells whose corners differ in any of a formula's `switches`."""
    coordinates = dict(zip(SPACE, space.mesh.frame.to_map(space.points).T, strict=False))
    is_cut = np.zeros(len(space.cells), dtype=bool)
    for switch in switches:
        at_vertices = np.broadcast_to(switch(coordinates), len(space.points))
        is_cut |= np.ptp(at_vertices[space.cells], axis=1) != 0
    cells = np.flatnonzero(is_cut)
    weights = space.sample_weights(cells, _POINTS_IN_A_CUT_CELL)
    return CutCells(cells, weights, weights @ space.points[space.cells[cells]])
