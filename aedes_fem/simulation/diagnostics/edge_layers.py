"""The error of each count from the boundary layer at an open edge. Everything is collective.

Where the outside is unlike the inside, the density changes within a layer along the edge. If
released males swamp the map, wild immigrants breed only in that layer, which may be centimetres
wide. A cell counts the mean of its corners, which over the whole layer is off by h²u'/12. That is a
twelfth of the difference across the cells at the edge, or half of it if the layer is far thinner.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.results.series import Row
from aedes_fem.simulation.diagnostics.lengths import advice, judged_zones
from aedes_fem.simulation.diagnostics.worst_error import WorstError
from aedes_fem.simulation.engines.engine import Engine
from aedes_fem.simulation.history import History
from aedes_fem.simulation.observers.observer import Observer
from aedes_fem.simulation.problem import Problem

# Fitted by hand. A wrong value would show as random scenarios from seed 1000 on that are off and
# silent, and in the test of the layer along an open edge in tests/simulation/diagnostics/.
_IN_DOUBT = 0.01  # of a count, at which it is off by up to 2%


@dataclass
class LayersMemory:
    """The largest share of each count that has been in doubt."""

    layers: dict[str, WorstError] = field(default_factory=dict)


class EdgeLayers(Observer):
    """Keeps in the run's history the largest estimated error of each species' count."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        space = engine.problem.space
        is_open = np.zeros(space.vertices)
        for transport in engine.problem.movement.values():
            for edge in (transport.dirichlet, transport.robin):
                if edge is not None:
                    is_open[edge.vertices] = 1

        # The cells that have corners both on an open edge and off it.
        is_outer = space.at_corners(is_open[space.site_vertex]) > 0
        self._cells = np.flatnonzero(is_outer.any(axis=1) & ~is_outer.all(axis=1))
        self._is_outer = is_outer[self._cells]
        self._areas = space.cell_areas[self._cells]

    def observe_row(self, row: Row) -> None:
        """Look at the state of a row that has just been recorded."""
        problem = self._engine.problem
        layers = self._engine.history.memory(LayersMemory).layers
        state = self._engine.state_at(row.day)
        names = problem.model.names
        doubts = [self._doubt(problem.layout.on_sites(state, name, row.day)) for name in names]
        summed = reduce(problem.space.comm, doubts)
        for name, doubt, count in zip(names, summed, row.counts.sum(axis=0), strict=True):
            error = doubt if row.day > 0 else 0.0  # the start is as it was given
            layers.setdefault(name, WorstError()).note(error, count, count, row.day)

    def _doubt(self, densities: Floats) -> float:
        """Return the estimated error of a count over this rank's cells, in mosquitoes."""
        corners = self._engine.problem.space.at_corners(densities, self._cells)
        outer = corners.mean(axis=1, where=self._is_outer)
        inner = corners.mean(axis=1, where=~self._is_outer)
        thinness = (outer / inner.clip(1e-100)).clip(1, 6)  # from a twelfth up to a half
        return float(self._areas @ (np.abs(outer - inner) * thinness)) / 12


def edge_layers_of(engine: Engine) -> EdgeLayers | None:
    """Return the `EdgeLayers` of a run, or None if no edge is open."""
    scenario = engine.problem.scenario
    return EdgeLayers(engine) if scenario.boundary and not scenario.solver.well_mixed else None


def layer_warnings(problem: Problem, sizes: Floats, history: History) -> Iterator[str]:
    """Yield a warning if too much of a count has been in doubt, on cells of these `sizes`."""
    layers = history.memory(LayersMemory).layers
    if not layers:
        return
    name, worst = max(layers.items(), key=lambda item: item[1].error)
    if worst.error > _IN_DOUBT:
        size = float(sizes[judged_zones(problem)].max())
        warning = (
            f"cells of {size:.3g} m are coarse beside the layer of {name} along the open edge, so "
            f"its count on day {worst.day:g} may be off by {worst.error:.1%} or more. "
            + advice(size * _IN_DOUBT / worst.error)
        )
        if any(table.permeability is None for table in problem.scenario.boundary):
            warning += " A boundary.permeability makes that layer wider."
        yield warning
