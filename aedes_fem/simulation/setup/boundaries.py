"""The `[[boundary]]` tables, as the edges that each species meets. Everything is collective."""

from dataclasses import replace
from functools import cache

import numpy as np

from aedes_fem.base.errors import require_known
from aedes_fem.base.parallel import warn_from_root
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.sections import UNDISTURBED, Boundary
from aedes_fem.scenario.weather import Climate
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.zone_entries import by_zone
from aedes_fem.simulation.problem import Outside, Problem
from aedes_fem.simulation.setup.undisturbed import Undisturbed
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.movement import Edge, TransportCoefficients

type _Parts = tuple[list[int], list[SparseField]]  # the numbers of some tables, and their weights


def outside_densities(scenario: Scenario, space: Space, climate: Climate) -> dict[int, Field]:
    """Return the values of the tables that give a number or a formula, by the table's number."""
    values = {}
    for number, boundary in enumerate(scenario.boundary):
        key = f"boundary.{number}"
        for group in boundary.group or ():
            require_known(group, space.mesh.boundaries, "boundary group", f"{key}.group")
        if boundary.value != UNDISTURBED:
            entries = by_zone(f"{key}.value", boundary.value, 0.0, space.mesh)
            values[number] = Field(f"{key}.value", entries, space, climate, pointwise=True)
    return values


def with_edges(closed: Problem, values: dict[int, Field]) -> Problem:
    """Return the problem with its scenario's boundaries, which have these `outside_densities`."""
    space, tables = closed.space, closed.scenario.boundary
    parts_of = cache(lambda numbers: _parts(space, {number: tables[number] for number in numbers}))
    parts = {
        name: parts_of(
            tuple(n for n, table in enumerate(tables) if name in (table.species or [name]))
        )
        for name in closed.movement
    }
    sites = [patch.sites for pair in parts.values() for _, patches in pair for patch in patches]
    on_edge = np.unique(np.concatenate([np.empty(0, int), *sites]))

    def edge(outside: Undisturbed, name: str, parts: _Parts) -> Edge | None:
        numbers, patches = parts
        beyond = [values.get(number) or outside.of(name) for number in numbers]
        return Edge(space, patches, beyond) if numbers else None

    def movement_beside(outside: Undisturbed) -> dict[str, TransportCoefficients]:
        return {
            name: replace(
                closed.movement[name],
                dirichlet=edge(outside, name, dirichlet),
                robin=edge(outside, name, robin),
            )
            for name, (dirichlet, robin) in parts.items()
        }

    outside = Undisturbed(closed, on_edge)
    opened = replace(closed, movement=movement_beside(outside))
    if len(values) == len(tables) or closed.scenario.solver.well_mixed:
        return opened
    for warning in outside.warnings():
        warn_from_root(space.comm, warning)
    steady = closed.scenario.with_changes({"initial": {"state": "steady"}})
    at_rest = movement_beside(Undisturbed(replace(closed, scenario=steady), on_edge))
    return replace(opened, outside=Outside(outside.last_state, at_rest))


def _parts(space: Space, tables: dict[int, Boundary]) -> tuple[_Parts, _Parts]:
    """Return what is held and what leaks. Where two tables overlap, the later one counts."""
    dirichlet: _Parts = [], []
    robin: _Parts = [], []
    later: list[list[str] | None] = []
    free = np.ones(space.vertices, bool)
    shares = space.site_weights / space.vertex_weights[space.site_vertex]
    for number, table in reversed(tables.items()):
        facets = space.facets(table.group, without=later)
        lengths = space.boundary_weights(facets)
        later.append(table.group)
        if table.permeability is None:
            on_it = np.bincount(space.site_vertex, lengths, space.vertices) > 0
            on_it |= np.isin(space.vertex_numbers[: space.vertices], facets)
            dirichlet[0].append(number)
            dirichlet[1].append(SparseField.of(shares * (on_it & free)[space.site_vertex]))
            free &= ~on_it
        elif table.permeability:
            robin[0].append(number)
            robin[1].append(SparseField.of(table.permeability * lengths))
    return dirichlet, robin
