"""This rank's part of the mesh, and its sites.

A *site* is a (vertex, zone) pair, weighted by its share of that zone's cells at the vertex.
Immobile species live on sites, so they jump at a kerb as capacity does; mobile species live on
vertices. A site belongs to the rank that owns its vertex. The first sites are one per vertex, in
the order of the vertices, and the further sites of vertices on a zone boundary follow in turn.
"""

from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.fenics import cell_nodes
from aedes_fem.base.parallel import Comm, reduce
from aedes_fem.geometry.mesh import Mesh, corner_chunks, facet_keys, measures, middle_sides
from aedes_fem.solver.space.cell_blocks import CellBlocks
from aedes_fem.solver.space.partition import distributed

_GHOST_TAG = 7001
_STRIDES = {1: [0.6180339887], 2: [0.7548776662, 0.5698402910]}  # their multiples spread evenly


class Space:
    """Built collectively, as is every method that exchanges values with neighbours."""

    def __init__(self, mesh: Mesh, comm: Comm) -> None:
        self.mesh = mesh
        self.comm = comm
        part = distributed(mesh, comm)
        self.functions = dolfinx.fem.functionspace(part, ("Lagrange", 1))
        self._vertex_map = self.functions.dofmap.index_map
        self.vertices: int = self._vertex_map.size_local  # how many this rank owns

        # Cells are all owned. Their corners index the owned vertices and then the ghosts.
        self.cells: Integers = self.functions.dofmap.list
        self.cell_numbers: Integers = part.topology.original_cell_index
        self.cell_zones: Integers = mesh.cell_zones[self.cell_numbers]
        node = np.empty(self.vertices + self._vertex_map.num_ghosts, dtype=np.int32)
        node[self.cells] = cell_nodes(part)
        self.points: Floats = part.geometry.x[:, : mesh.dimension].take(node, axis=0)
        self.vertex_numbers: Integers = part.geometry.input_global_indices[node]

        self.cell_areas = self._by_cell(measures)
        self._number_sites()
        self.site_weights = self.sum_to_sites(self.corner_weights())
        self.vertex_weights = np.bincount(self.site_vertex, self.site_weights, self.vertices)
        by_zone = np.bincount(self.site_zones, self.site_weights, len(mesh.zones))
        self.zone_areas = reduce(comm, by_zone)
        self.area = float(self.zone_areas.sum())

    def _number_sites(self) -> None:
        owned, comm = self.vertices, self.comm
        shared = dolfinx.la.vector(self._vertex_map)
        zones = range(len(self.mesh.zones))
        present, touched_ghosts, counts = [], [], np.zeros(owned, np.int32)
        for zone in zones:
            shared.array[:] = 0
            shared.array[self.cells.compress(self.cell_zones == zone, axis=0)] = 1
            touched_ghosts.append(np.flatnonzero(shared.array[owned:]))
            shared.scatter_reverse(dolfinx.la.InsertMode.add)
            present.append(np.flatnonzero(shared.array[:owned]))
            counts[present[-1]] += 1
        # Where each vertex's further sites begin, and then where the last one's end.
        self.further_sites: Integers = np.append([owned], counts - 1).cumsum(dtype=np.int32)
        self.sites = count = int(self.further_sites[-1])  # how many this rank owns
        vertices = np.arange(owned, dtype=np.int32)
        self.site_vertex: Integers = np.append(vertices, vertices.repeat(counts - 1))
        self.site_zones: Integers = np.empty(count, np.int32)
        self.corner_sites: Integers = np.empty_like(self.cells)
        ghosts, owners, counts[:] = list[Integers](), [], 0
        for zone, own, touched in zip(zones, present, touched_ghosts, strict=True):
            sites = np.where(counts[own], self.further_sites[own] + counts[own] - 1, own)
            counts[own] += 1
            self.site_zones[sites], shared.array[own] = zone, sites
            shared.scatter_forward()
            site, earlier = shared.array.astype(np.int32), sum(map(len, ghosts))
            ghosts.append(site[owned + touched])
            owners.append(self._vertex_map.owners[touched])
            site[owned + touched] = (
                count + earlier + np.arange(len(touched))
            )  # after the owned ones
            in_zone = np.flatnonzero(self.cell_zones == zone)
            self.corner_sites[in_zone] = site.take(self.cells.take(in_zone, axis=0))

        offsets = np.cumsum([0, *comm.allgather(count)])
        owner = np.concatenate(owners).astype(np.int32)
        numbers = offsets[owner] + np.concatenate(ghosts)
        site_map = dolfinx.common.IndexMap(comm, count, numbers, owner, _GHOST_TAG)
        self._site_values = dolfinx.la.vector(site_map)

    def corner_weights(self) -> Floats:
        """Return each cell's area, split equally over its corners."""
        return np.broadcast_to((self.cell_areas / self.cells.shape[1])[:, None], self.cells.shape)

    @cached_property
    def cell_sizes(self) -> Floats:
        """By zone, the middle side of a cell, as a mean over the zone's area. Collective."""
        weighted = self.cell_areas * self._by_cell(middle_sides)
        sums = np.bincount(self.cell_zones, weighted, len(self.mesh.zones))
        return reduce(self.comm, sums) / self.zone_areas

    def _by_cell(self, measure: Callable[[Floats], Floats]) -> Floats:
        chunks = corner_chunks(self.points, self.cells)
        return np.concatenate([np.empty(0), *(measure(corners) for _, corners in chunks)])

    def sample_weights(self, cells: Integers | slice, count: int) -> Floats:
        """Return barycentric weights of points all over these cells, as [cell, point, corner].

        Each of the `count` points comes in every turn of its cell, so their mean is the centroid.
        """
        index = self.cell_numbers[cells, None] * float(count) + np.arange(count)
        cuts = np.sort([index * stride % 1 for stride in _STRIDES[self.mesh.dimension]], axis=0)
        weights = np.moveaxis(np.diff(cuts, axis=0, prepend=0, append=1), 0, -1)
        return np.hstack([np.roll(weights, turn, axis=2) for turn in range(weights.shape[2])])

    def sum_to_sites(self, amounts: Floats, cells: Integers | slice = slice(None)) -> Floats:
        """Return, for each owned site, the sum of the amounts at the corners of these cells."""
        values = self._site_values
        values.array[:] = 0
        sites = self.corner_sites[cells]
        for corner, amount in zip(sites.T, np.broadcast_to(amounts, sites.shape).T, strict=True):
            np.add.at(values.array, corner, amount)  # many times quicker than on whole cells
        values.scatter_reverse(dolfinx.la.InsertMode.add)
        return values.array[: self.sites].copy()

    def site_mean(self, values: Floats) -> Floats:
        """Return each site's mean of the values at its corners of cells, which keeps the total."""
        return self.sum_to_sites(values * self.corner_weights()) / self.site_weights

    def at_corners(self, values: Floats, cells: Integers | slice = slice(None)) -> Floats:
        """Return a field given on owned sites at the corners of these cells."""
        self._site_values.array[: self.sites] = values
        self._site_values.scatter_forward()
        return self._site_values.array[self.corner_sites[cells]]

    def mean(self, values: Floats) -> float:
        """Return the mean over the domain of a field on the sites."""
        return float(reduce(self.comm, self.site_weights @ values)) / self.area

    def vertex_mean(self, values: Floats) -> Floats:
        """Return the weighted mean of each vertex's sites, which keeps the total."""
        amounts = np.bincount(self.site_vertex, self.site_weights * values, self.vertices)
        return amounts / self.vertex_weights

    def facets(self, groups: list[str] | None, without: list[list[str] | None]) -> Integers:
        """Return the vertex numbers of the facets in these groups, or on the whole boundary.

        Those that `without` names in the same way are left out, and so may be other ranks' facets.
        """
        named = [self.mesh.boundaries[name] for name in groups or ()]
        facets = np.concatenate(named) if named else self.exterior_facets()
        if not named:
            facets = facets[~self.mesh.is_cut(facets)]
        for others in without:
            facets = facets[~np.isin(facet_keys(facets), facet_keys(self.facets(others, [])))]
        return facets

    def boundary_weights(self, facets: Integers) -> Floats:
        """Return the metres of these facets that each site stands for.

        The end of an interval counts as 1. A facet inside the mesh counts from both its sides.
        """
        numbers, corners = self.vertex_numbers[self.cells], self.cells.shape[1]
        near = np.flatnonzero(np.isin(numbers, facets).sum(axis=1) >= corners - 1)
        amounts = np.zeros((len(near), corners))
        for opposite in range(corners):
            ends = np.delete(np.arange(corners), opposite)
            on_it = np.isin(facet_keys(numbers[near][:, ends]), facet_keys(facets))
            span = np.ptp(self.points[self.cells[near][:, ends]], axis=1)
            share = np.linalg.norm(span, axis=1) / 2 if corners == 3 else 1
            amounts[:, ends] += (on_it * share)[:, None]
        return self.sum_to_sites(amounts, near)

    def exterior_facets(self) -> Integers:
        """Return the vertex numbers of the boundary's and cuts' facets: at least this rank's."""
        if self.mesh.dimension == 1:  # here DOLFINx takes the joins between ranks for ends
            return np.flatnonzero(np.bincount(self.mesh.cells.ravel()) == 1)[:, None]
        mesh = self.functions.mesh
        mesh.topology.create_connectivity(1, 2)
        facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        return mesh.geometry.input_global_indices[
            dolfinx.mesh.entities_to_geometry(mesh, 1, facets)
        ]

    @cached_property
    def blocks(self) -> CellBlocks:
        """The index of where this rank's cells lie."""
        return CellBlocks(self.points, self.cells, self.cell_numbers)

    def largest(self, values: object) -> Floats:
        """Return the largest over the ranks, element by element."""
        return reduce(self.comm, values, MPI.MAX)
