"""Boundary conditions: held densities (Dirichlet), and the inflow at permeable edges (Robin)."""

from collections.abc import Mapping

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.transport.movement import Edge, TransportCoefficients


class Boundary:
    """Everything here is collective. `dirichlet` and `open` are places in a state."""

    def __init__(self, layout: Layout, movement: Mapping[str, TransportCoefficients]) -> None:
        self._dirichlet = _Edges(
            layout, {name: m.dirichlet for name, m in movement.items() if m.dirichlet}
        )
        self._robin = _Edges(layout, {name: m.robin for name, m in movement.items() if m.robin})
        self.dirichlet, self.open = self._dirichlet.places, self._robin.places
        self.exists = any(m.dirichlet or m.robin for m in movement.values())
        self.moves = self._dirichlet.varies  # whether a held density changes over time
        self.slopes: Floats = np.zeros(
            len(self.dirichlet)
        )  # of the held densities, over the present step
        self._masses = layout.space.vertex_weights[self.open % max(1, layout.space.vertices)]
        self._span = (0.0, 0.0)

    def densities(self, day: float) -> Floats:
        """Return the densities at the `dirichlet` places."""
        return self._dirichlet.at(day)

    def immigration(self, day: float) -> Floats:
        """Return how fast the outside raises the density at the `open` places."""
        return self._robin.at(day) / self._masses

    def set_interval(self, start: float, end: float) -> None:
        """Interpolate the held densities linearly between their values on two days."""
        fresh, self._span = (start, end) != self._span, (start, end)
        if self.moves and fresh:
            first = self.densities(start)
            self.slopes = (self.densities(end) - first) / (end - start or np.inf)


class _Edges:
    """The edges of several species, one after another."""

    def __init__(self, layout: Layout, edges: Mapping[str, Edge]) -> None:
        places = [layout.slices[name].start + edge.vertices for name, edge in edges.items()]
        self.places: Integers = np.concatenate([np.empty(0, int), *places])
        self.varies = any(edge.varies for edge in edges.values())
        self._edges = list(edges.values())
        self._last: tuple[float, Floats] | None = None

    def at(self, day: float) -> Floats:
        if self._last is None or (self.varies and self._last[0] != day):
            self._last = day, np.concatenate([[], *(edge.at(day) for edge in self._edges)])
        return self._last[1]
