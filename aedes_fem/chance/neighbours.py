"""Whom an individual sees: those within `reach`, compared like with like.

Densities jump at a kerb, as the capacity, the people or the preference do. That *habitat* h is kept
out of the smoothing S: an individual sees h S(u)/S(h), which is u wherever u is in proportion to h.
Species that stay in place are smoothed within each zone besides.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.chance.places import Places
from aedes_fem.models import Species, dengue
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.backend.compiler import ffi, pointer
from aedes_fem.solver.transport.movement import Affinity
from aedes_fem.solver.transport.paired_solves import PairedSolver
from aedes_fem.solver.transport.smoother import smoother_of

# The name of a parameter, and "" for one that is 1, if the species stays in place.
type Habitat = str | Affinity | None


class Neighbours:
    """The smoothing over `reach` metres on a problem's map, as the compiled leap takes it."""

    def __init__(self, problem: Problem, places: Places, reach: float) -> None:
        self._problem = problem
        self._places = places
        self._reach = reach
        of_species = [self._habitat_of(species) for species in problem.layout.order]
        self._habitats = list(dict.fromkeys(of_species))
        self.numbers = tuple(map(self._habitats.index, of_species))  # of each species' habitat
        self._ratios: dict[Habitat, tuple[Floats, Floats]] = {}  # with the values they are of
        self._solvers: dict[float, PairedSolver] = {}

        # In m², 1/∫G² for the smoothing's kernel G. A smaller map is all one neighbourhood.
        self.size = places.magnification * problem.space.area
        self.at_origin: Floats = np.zeros(1)
        if not places.well_mixed:
            in_open = 4 * reach if problem.space.mesh.dimension == 1 else 4 * math.pi * reach**2
            self.size = min(self.size, places.magnification * in_open)
            self.at_origin = self._solver(reach).inverse_diagonal() / places.magnification

    def smoothing(self, reach: float) -> tuple[Any, Any]:
        """Return the C `Smoothing` over some metres."""
        if self._places.well_mixed or reach == 0:
            return ffi.NULL, ffi.NULL
        return self._solver(reach).in_c

    def habitats(self, parameters: Mapping[str, Floats], day: float) -> list[tuple[bool, Any]]:
        """Return each C `Habitat`, given the parameters' values. They last until the next call."""
        habitats = []
        for habitat in self._habitats:
            by_zone = isinstance(habitat, str)
            values: Floats = np.ones(1)
            if isinstance(habitat, Affinity):
                values = habitat.at(day).at_sites
            elif habitat and np.isfinite(parameters[habitat]).all():
                values = parameters[habitat]
            if habitat not in self._ratios or not np.array_equal(self._ratios[habitat][0], values):
                self._ratios[habitat] = (values.copy(), self._ratio(values, by_zone))
            habitats.append((by_zone, pointer(self._ratios[habitat][1])))
        return habitats

    def _habitat_of(self, species: Species) -> Habitat:
        model = self._problem.model
        if species in model.mobile:
            if self._places.well_mixed:
                return None
            return self._problem.equations.movement[species.name].affinity
        if species not in model.people:
            return model.capacity_name or ""
        return dengue.N.name if isinstance(model, dengue.DengueModel) else ""

    def _ratio(self, habitat: Floats, by_zone: bool) -> Floats:
        """Return h/S(h) at each site, and 0 where h is 0."""
        if self._places.well_mixed:
            return np.ones(1)
        space = self._problem.space
        groups = space.site_zones if by_zone else np.zeros(space.sites, int)
        amounts = [space.vertex_amounts(habitat * (groups == g)) for g in range(groups.max() + 1)]
        smoothed = np.array(self._solver(self._reach).solve(amounts))[groups, space.site_vertex]
        return np.divide(habitat, smoothed, out=np.zeros(space.sites), where=smoothed > 0)

    def _solver(self, reach: float) -> PairedSolver:
        if reach not in self._solvers:
            solver = smoother_of(self._problem.space, reach).paired_solver
            if solver is None:
                raise InputError(
                    f"chance: a mesh of {self._places.vertices:,} vertices is too large for whole "
                    "individuals. Use larger cells, or a smaller map."
                )
            self._solvers[reach] = solver
        return self._solvers[reach]
