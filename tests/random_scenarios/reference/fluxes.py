"""The movement of each mobile species between finite volumes, and over the edge of the map.

With the affinity ρ and w = u/ρ, the flux is −Dρ∇w + vu. Between the centre of a cell and one of its
faces, D, ρ and v are taken as constant, and the flux is the exact one (Scharfetter and Gummel,
1969). Arrays have a row for each mobile species.
"""

import numpy as np
from random_scenarios.reference.grid import SIDES, barrier_ends, sides_of
from random_scenarios.reference.inputs import Inputs
from scipy import sparse
from scipy.special import exprel

BESIDE = 1e-7  # metres: the affinity on one side of a face is read this far from it
SEALED = 1e100  # days a metre: the resistance of a permeability of 0


def half_cell(diffusion, affinity, speed, depth):
    """Return a and b of the flux a·w(behind) − b·w(ahead), between points this far apart."""
    conductance, peclet = diffusion * affinity / depth, speed * depth / diffusion
    return conductance / exprel(-peclet), conductance / exprel(peclet)


def resistance(table):
    permeability = table.get("permeability", np.inf)
    return 1 / permeability if permeability else SEALED


class Fluxes:
    """`undisturbed(t)` gives the densities of the closed map, if the case needs them."""

    def __init__(self, case, grid, inputs, undisturbed=None):
        self.grid, self.inputs, self.undisturbed = grid, inputs, undisturbed
        self.names = list(inputs.model.mobile)
        self.moving = [inputs.model.species.index(name) for name in self.names]
        self.index = np.arange(len(inputs.model.species) * grid.x.size).reshape(-1, grid.x.size)
        self._find_barriers(case)
        self._find_edge(case)
        self._last = None, None

    def _meets(self, table):
        return np.array(self.inputs.model.among(self.names, table))[:, None]

    def _beside(self, case, cells, axes, signs):
        """Return the case's values just within one face of each of these cells."""
        points = np.array([self.grid.x[cells], self.grid.y[cells]])
        points[axes, np.arange(len(cells))] += signs * (self.grid.widths[axes, cells] / 2 - BESIDE)
        return Inputs(case, *points)

    def _find_barriers(self, case):
        grid, resistances = self.grid, np.zeros((len(self.names), len(self.grid.low)))
        for barrier in case.scenario.get("barrier", []):
            resistances += (
                self._meets(barrier) * grid.on(barrier_ends(barrier)) * resistance(barrier)
            )
        self.walls = walls = np.flatnonzero(resistances.any(axis=0))
        self.wall_resistances = resistances[:, walls]
        self.wall_sides = [
            self._beside(case, cells[walls], grid.axis[walls], sign)
            for cells, sign in ((grid.low, 1), (grid.high, -1))
        ]

    def _find_edge(self, case):
        """List the faces of the edge, and for each species the last table that applies to each."""
        self.tables = case.scenario.get("boundary", [])
        cells, axes, signs = zip(*map(self.grid.side, SIDES), strict=True)
        sides, self.rim_axis, self.outward = (
            np.repeat(each, list(map(len, cells))) for each in (list(SIDES), axes, signs)
        )
        self.rim = np.concatenate(cells)
        self.rim_inputs = self._beside(case, self.rim, self.rim_axis, self.outward)
        self.chosen = np.full((len(self.names), len(self.rim)), -1)
        for number, table in enumerate(self.tables):
            self.chosen[self._meets(table) & np.isin(sides, sides_of(case, table))] = number
        self.rim_resistances = np.array([*map(resistance, self.tables), np.inf])[self.chosen]

    def at(self, t):
        """Return the matrix of the movement, and what the outside adds to each cell in a day."""
        rims = [self.rim_inputs] * bool(self.tables) + self.wall_sides * bool(len(self.walls))
        given = [*self.inputs.movement(t), *(inputs.movement(t)[1] for inputs in rims)]
        key = b"".join(values.tobytes() for values in given)
        if key != self._last[0]:
            self._last = key, self._matrix(t, *given[:3])
        matrix, intake = self._last[1]
        inflow = np.zeros(self.index.shape)
        if self.tables:
            arrivals = intake * self._outside(t, given[1], given[3])
            np.add.at(inflow, np.ix_(self.moving, self.rim), arrivals)
        return matrix, (inflow / self.grid.volumes).ravel()

    def _outside(self, t, affinity, at_rim):
        values = np.zeros(self.chosen.shape)
        for number, table in enumerate(self.tables):
            if table.get("value") == "undisturbed":  # nothing crosses its edge, so w is level there
                value = (self.undisturbed(t)[self.moving] / affinity)[:, self.rim] * at_rim
            else:
                value = self.rim_inputs.evaluate(table.get("value", 0), self.inputs.moment(t))
                is_infected = np.array([[name in self.inputs.model.wholes] for name in self.names])
                value = np.where(is_infected, 0, value)
            values = np.where(self.chosen == number, value, values)
        return values

    def _matrix(self, t, diffusion, affinity, velocity):
        grid, index = self.grid, self.index[self.moving]

        def half(cells, axes, sign=1):
            speed, depth = sign * velocity[:, axes, cells], grid.widths[axes, cells] / 2
            return half_cell(diffusion[:, cells], affinity[:, cells], speed, depth)

        # Half a cell, any barrier and another half are in series.
        (a_low, b_low), (a_high, b_high) = half(grid.low, grid.axis), half(grid.high, grid.axis)
        series = 1 / b_low + 1 / a_high
        inverse_mean = sum(1 / side.movement(t)[1] for side in self.wall_sides) / 2
        series[:, self.walls] += self.wall_resistances * inverse_mean
        forth = grid.areas * a_low / b_low / series / affinity[:, grid.low]
        back = grid.areas * b_high / a_high / series / affinity[:, grid.high]

        # So are half a cell and the edge.
        (a, b), at_rim = half(self.rim, self.rim_axis, self.outward), self.rim_inputs.movement(t)[1]
        through = grid.widths[1 - self.rim_axis, self.rim] / (1 + b * self.rim_resistances / at_rim)
        loss = through * a / affinity[:, self.rim]

        low, high, rim = index[:, grid.low], index[:, grid.high], index[:, self.rim]
        rows = np.hstack([low, low, high, high, rim]).ravel()
        columns = np.hstack([low, high, low, high, rim]).ravel()
        values = np.hstack([-forth, back, forth, -back, -loss]).ravel()
        entries = values / grid.volumes[rows % len(grid.x)], (rows, columns)
        return sparse.csc_array(entries, shape=(self.index.size,) * 2), through * b / at_rim
