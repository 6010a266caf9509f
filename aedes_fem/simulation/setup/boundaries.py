"""The `[[boundary]]` tables, as the edges that each species meets. Everything is collective."""

from dataclasses import replace
from typing import NamedTuple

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


class _Stretch(NamedTuple):
    """The part of the map's edge to which one table applies."""

    table: int  # its number
    weights: SparseField  # of the sites along it


class _Conditions(NamedTuple):
    """The stretches that one species meets, by their kind of boundary condition."""

    dirichlet: list[_Stretch]  # where the density is that of the outside
    robin: list[_Stretch]  # where the flux is the permeability times the difference from it


class _Nobody:
    """The density of a part where a table gives that of its whole: those are uninfected."""

    varies = False

    def at(self, day: float) -> float:
        return 0.0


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
    space = closed.space
    tables = closed.scenario.boundary
    conditions = _conditions_by_species(closed)
    sites = [np.empty(0, int)]
    for dirichlet, robin in conditions.values():
        sites += [stretch.weights.sites for stretch in (*dirichlet, *robin)]
    on_edge = np.unique(np.concatenate(sites))

    def edge(outside: Undisturbed, name: str, stretches: list[_Stretch]) -> Edge | None:
        if not stretches:
            return None
        patches = [stretch.weights for stretch in stretches]
        given = dict.fromkeys(values, _Nobody()) if name in closed.model.whole_of else values
        beyond = [given.get(stretch.table) or outside.of(name) for stretch in stretches]
        return Edge(space, patches, beyond)

    def movement_beside(outside: Undisturbed) -> dict[str, TransportCoefficients]:
        return {
            name: replace(
                closed.movement[name],
                dirichlet=edge(outside, name, dirichlet),
                robin=edge(outside, name, robin),
            )
            for name, (dirichlet, robin) in conditions.items()
        }

    outside = Undisturbed(closed, on_edge)
    opened = replace(closed, movement=movement_beside(outside))
    has_undisturbed = len(values) < len(tables)
    if not has_undisturbed or closed.scenario.solver.well_mixed:
        return opened

    for warning in outside.warnings():
        warn_from_root(space.comm, warning)
    steady = closed.scenario.with_changes({"initial": {"state": "steady"}})
    at_rest = movement_beside(Undisturbed(replace(closed, scenario=steady), on_edge))
    return replace(opened, outside=Outside(outside.last_state, at_rest))


def _conditions_by_species(closed: Problem) -> dict[str, _Conditions]:
    """Return the conditions of each mobile species. Species with the same tables share them."""
    tables = closed.scenario.boundary
    by_tables: dict[tuple[int, ...], _Conditions] = {}
    by_species = {}
    for name in closed.movement:
        applying = {
            number: table
            for number, table in enumerate(tables)
            if not table.species or name in table.species
        }
        numbers = tuple(applying)
        if numbers not in by_tables:
            by_tables[numbers] = _conditions(closed.space, applying)
        by_species[name] = by_tables[numbers]
    return closed.model.with_parts(by_species)


def _conditions(space: Space, tables: dict[int, Boundary]) -> _Conditions:
    """Return the stretches of these tables, given by number. The later of two that overlap wins."""
    conditions = _Conditions(dirichlet=[], robin=[])
    later_groups: list[list[str] | None] = []
    is_free = np.ones(space.vertices, bool)  # of a later table's Dirichlet condition
    site_shares = space.site_weights / space.vertex_weights[space.site_vertex]  # of their vertex
    for number, table in reversed(tables.items()):
        facets = space.facets(table.group, without=later_groups)
        lengths = space.boundary_weights(facets)
        later_groups.append(table.group)
        if table.permeability is None:
            is_on_facets = np.bincount(space.site_vertex, lengths, space.vertices) > 0
            is_on_facets |= np.isin(space.vertex_numbers[: space.vertices], facets)
            weights = site_shares * (is_on_facets & is_free)[space.site_vertex]
            conditions.dirichlet.append(_Stretch(number, SparseField.of(weights)))
            is_free &= ~is_on_facets
        elif table.permeability > 0:
            weights = table.permeability * lengths
            conditions.robin.append(_Stretch(number, SparseField.of(weights)))
    return conditions
