"""Boundary conditions: given densities (Dirichlet), and the inflow at permeable edges (Robin)."""

from collections.abc import Mapping

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.transport.movement import Edge, TransportCoefficients


class Boundary:
    """Everything here is collective. `dirichlet` and `robin` are places in a state."""

    def __init__(self, layout: Layout, movement: Mapping[str, TransportCoefficients]) -> None:
        dirichlet_edges = {}
        robin_edges = {}
        for name, coefficients in movement.items():
            if coefficients.dirichlet:
                dirichlet_edges[name] = coefficients.dirichlet
            if coefficients.robin:
                robin_edges[name] = coefficients.robin
        self.exists = bool(dirichlet_edges or robin_edges)

        self._dirichlet_edges = _Edges(layout, dirichlet_edges)
        self.dirichlet = self._dirichlet_edges.places
        self.dirichlet_varies = self._dirichlet_edges.varies
        self._step: tuple[float, float] | None = None  # for which the rates were last found
        self._dirichlet_rates: Floats = np.zeros(len(self.dirichlet))

        self._robin_edges = _Edges(layout, robin_edges)
        self.robin = self._robin_edges.places
        self._robin_masses = layout.space.vertex_weights[self._robin_edges.vertices]

    def dirichlet_values(self, day: float) -> Floats:
        """Return the densities at the `dirichlet` places."""
        return self._dirichlet_edges.at(day)

    def dirichlet_rates(self, step: tuple[float, float]) -> Floats:
        """Return the change a day of those densities, along a straight line through a step."""
        if self.dirichlet_varies and step != self._step:
            self._step = step
            start, end = step
            if end == start:
                self._dirichlet_rates = np.zeros(len(self.dirichlet))
            else:
                before = self.dirichlet_values(start)
                self._dirichlet_rates = (self.dirichlet_values(end) - before) / (end - start)
        return self._dirichlet_rates

    def immigration(self, day: float) -> Floats:
        """Return how fast the outside raises the density at the `robin` places, per day."""
        return self._robin_edges.at(day) / self._robin_masses


class _Edges:
    """The edges of several species, one after another."""

    def __init__(self, layout: Layout, edges: Mapping[str, Edge]) -> None:
        self._edges = list(edges.values())
        self.varies = any(edge.varies for edge in self._edges)

        none = np.empty(0, int)
        places = [layout.slices[name].start + edge.vertices for name, edge in edges.items()]
        self.places: Integers = np.concatenate([none, *places])
        self.vertices: Integers = np.concatenate([none, *(edge.vertices for edge in self._edges)])

        self._day: float | None = None  # on which the values were last found
        self._values: Floats = np.empty(0)

    def at(self, day: float) -> Floats:
        """Return the values of all the edges on a day."""
        if self._day is None or (self.varies and day != self._day):
            self._values = np.concatenate([[], *(edge.at(day) for edge in self._edges)])
            self._day = day
        return self._values
