"""Where the error of a mesh arises: an indicator for each cell. Everything here is collective.

A cell errs by as much as the density bends within it, which shows in how far its gradient is from
the mean gradient at its corners (Zienkiewicz and Zhu 1987). The indicator only guides refinement.
Whether a mesh is good enough is always measured, by a solution on another mesh.
"""

import numpy as np
from scipy.spatial import KDTree

from aedes_fem.base.arrays import Floats
from aedes_fem.results.cell_maps import whole_map
from aedes_fem.results.series import Row
from aedes_fem.simulation.accuracy.errors import LEAST_COUNT, LEAST_SHARE_OF_PEAK
from aedes_fem.simulation.engines.engine import Engine
from aedes_fem.simulation.engines.recording import row_days
from aedes_fem.simulation.observers.observer import Observer

_SAMPLES = 24  # rows that are looked at, at most
# These were chosen by hand. They change how many vertices an accuracy takes, which
# test_a_point_release_needs_a_fifth_of_the_vertices shows, and not the accuracy that is reached.
_THIN = 1e-2  # of the mean density: a density below this counts as that much near a probe
_DAYS_OF_FLIGHT = 5  # an error is carried as far as diffusion goes in this time


class Roughness(Observer):
    """Adds up the indicator over some rows of a run."""

    def __init__(self, engine: Engine) -> None:
        problem = engine.problem
        self._engine = engine
        self._space = space = problem.space
        later_days = row_days(problem.scenario)[1:]
        self._days = set(later_days[:: -(len(later_days) // _SAMPLES + 1)])
        self._peaks = np.zeros(len(problem.model.names))

        corners = space.points[space.cells]
        spans = corners[:, 1:] - corners[:, :1]
        self._inverse_spans = np.linalg.inv(spans)  # turn differences of values into a gradient
        self._to_corners = corners - corners.mean(axis=1, keepdims=True)
        self._of_totals = np.zeros(len(space.cells))  # relative to the count on the whole map
        self._of_places = np.zeros(len(space.cells))  # in m², as relative to the density there

    def observe_row(self, row: Row) -> None:
        totals = row.counts.sum(axis=0)
        self._peaks = np.maximum(self._peaks, totals)
        if row.day not in self._days:
            return
        layout = self._engine.problem.layout
        state = self._engine.state_at(row.day)
        scales = np.maximum(totals, LEAST_SHARE_OF_PEAK * self._peaks).clip(LEAST_COUNT)
        for species, scale in zip(layout.names, scales, strict=True):
            densities = self._space.at_corners(layout.on_sites(state, species, row.day))
            misplaced = self._misplaced(densities)
            self._of_totals += misplaced / scale
            thin = _THIN * scale / self._space.area
            self._of_places += misplaced / (np.abs(densities).mean(axis=1) + thin)

    def indicator(self) -> Floats:
        """Return each cell's part in the error of the figures, for the cells of the whole mesh."""
        space = self._space
        of_totals = whole_map(space, self._of_totals)
        return of_totals + self._nearness() * whole_map(space, self._of_places)

    def _misplaced(self, densities: Floats) -> Floats:
        """Return about how many individuals each cell misplaces, given densities at its corners."""
        space = self._space
        rises = densities[:, 1:] - densities[:, :1]
        gradients = np.einsum("cij,cj->ci", self._inverse_spans, rises)
        bends = np.zeros(densities.shape)
        for axis, component in enumerate(gradients.T):
            recovered = space.at_corners(space.site_mean(component[:, None]))
            bends += (recovered - component[:, None]) * self._to_corners[:, :, axis]
        return space.cell_areas * np.abs(bends).mean(axis=1) / 3

    def _nearness(self) -> Floats:
        """Return how much each cell bears on the nearest area, probe or trap, per m²."""
        problem = self._engine.problem
        space = self._space
        mesh = space.mesh
        if not (problem.areas.names or problem.probes.names or problem.schedule.traps):
            return np.zeros(len(mesh.cells))
        diffusion = max((field.mean(0) for field in problem.diffusion.values()), default=0)
        reach = max(np.sqrt(diffusion * _DAYS_OF_FLIGHT), 1e-3 * space.area ** (1 / mesh.dimension))
        reached_area = (2 * reach) ** mesh.dimension

        # The size of the smallest place that each cell belongs to.
        sizes = np.full(len(mesh.cells), np.inf)
        for place, size in zip(problem.areas.places.values(), problem.areas.sizes, strict=True):
            inside = whole_map(space, space.at_corners(place.dense(space)).min(axis=1)) > 0
            sizes[inside] = sizes[inside].clip(max=max(size, reached_area))
        at_probes = np.zeros(len(space.cells))
        at_probes[problem.probes.location.cells] = 1
        sizes[whole_map(space, at_probes) > 0] = reached_area
        centres = mesh.points[mesh.cells].mean(axis=1)
        for traps in problem.schedule.traps.values():
            sizes[KDTree(centres).query(traps.points)[1]] = reached_area

        watched = np.flatnonzero(np.isfinite(sizes))
        distances, nearest = KDTree(centres[watched]).query(centres)
        return np.exp(-distances / reach) / sizes[watched[nearest]]
