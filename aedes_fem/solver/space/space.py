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
# By dimension, the steps of a low-discrepancy sequence: their multiples spread evenly, modulo 1.
_STRIDES = {1: [0.6180339887], 2: [0.7548776662, 0.5698402910]}


class Space:
    """The P1 function space on this rank's cells, with its sites and their weights in m².

    Every rank must build it, and must call any method that sums over the domain or that moves
    values between sites and the corners of cells. A mesh that is another one stretched may be
    `numbered_as` that, so that a state serves for both.
    """

    def __init__(self, mesh: Mesh, comm: Comm, numbered_as: Mesh | None = None) -> None:
        self.mesh = mesh
        self.comm = comm
        local_mesh = distributed(numbered_as or mesh, comm)
        if numbered_as is not None:
            nodes = local_mesh.geometry
            nodes.x[:, : mesh.dimension] = mesh.points[nodes.input_global_indices]
        self.functions = dolfinx.fem.functionspace(local_mesh, ("Lagrange", 1))
        self._vertex_map = self.functions.dofmap.index_map
        self.vertices: int = self._vertex_map.size_local  # how many this rank owns

        # Cells are all owned. Their corners index the owned vertices and then the ghosts.
        self.cells: Integers = self.functions.dofmap.list
        self.cell_numbers: Integers = local_mesh.topology.original_cell_index
        self.cell_zones: Integers = mesh.cell_zones[self.cell_numbers]
        geometry = local_mesh.geometry
        node_of_vertex = np.empty(self.vertices + self._vertex_map.num_ghosts, dtype=np.int32)
        node_of_vertex[self.cells] = cell_nodes(local_mesh)
        self.points: Floats = geometry.x[:, : mesh.dimension].take(node_of_vertex, axis=0)
        self.vertex_numbers: Integers = geometry.input_global_indices[node_of_vertex]
        self.cell_areas = self._by_cell(measures)

        self._number_sites()
        self.site_weights = self.sum_to_sites(self.corner_weights())
        self.vertex_weights = np.bincount(self.site_vertex, self.site_weights, self.vertices)
        by_zone = np.bincount(self.site_zones, self.site_weights, len(mesh.zones))
        self.zone_areas = reduce(comm, by_zone)
        self.area = float(self.zone_areas.sum())

    def _number_sites(self) -> None:
        """Give each site its number, vertex and zone, and each corner of a cell its site."""
        vertices_by_zone = [self._vertices_in(zone) for zone in range(len(self.mesh.zones))]
        site_counts = np.zeros(self.vertices, np.int32)
        for owned, _ in vertices_by_zone:
            site_counts[owned] += 1

        # Where each vertex's further sites begin, and then where the last one's end.
        further_counts = site_counts - 1
        self.further_sites = np.append([self.vertices], further_counts).cumsum(dtype=np.int32)
        self.sites = int(self.further_sites[-1])  # how many this rank owns
        vertices = np.arange(self.vertices, dtype=np.int32)
        self.site_vertex: Integers = np.append(vertices, vertices.repeat(further_counts))
        self.site_zones: Integers = np.empty(self.sites, np.int32)
        self.corner_sites: Integers = np.empty_like(self.cells)

        exchange = dolfinx.la.vector(self._vertex_map)
        numbered = np.zeros(self.vertices, np.int32)  # how many of its sites each vertex has so far
        next_ghost_site = self.sites  # the sites of ghosts come after the owned sites
        numbers_on_owners = []
        owners_by_zone = []
        for zone, (owned, ghosts) in enumerate(vertices_by_zone):
            further = self.further_sites[owned] + numbered[owned] - 1
            sites = np.where(numbered[owned] > 0, further, owned)
            numbered[owned] += 1
            self.site_zones[sites] = zone

            # Each ghost learns the number that its owner has given to its site in this zone.
            exchange.array[owned] = sites
            exchange.scatter_forward()
            site_of_vertex = exchange.array.astype(np.int32)
            numbers_on_owners.append(site_of_vertex[self.vertices + ghosts])
            owners_by_zone.append(self._vertex_map.owners[ghosts])
            site_of_vertex[self.vertices + ghosts] = next_ghost_site + np.arange(len(ghosts))
            next_ghost_site += len(ghosts)

            cells = np.flatnonzero(self.cell_zones == zone)
            self.corner_sites[cells] = site_of_vertex.take(self.cells.take(cells, axis=0))

        rank_starts = np.cumsum([0, *self.comm.allgather(self.sites)])
        owners = np.concatenate(owners_by_zone).astype(np.int32)
        ghost_sites = rank_starts[owners] + np.concatenate(numbers_on_owners)
        site_map = dolfinx.common.IndexMap(self.comm, self.sites, ghost_sites, owners, _GHOST_TAG)
        self._site_values = dolfinx.la.vector(site_map)

    def _vertices_in(self, zone: int) -> tuple[Integers, Integers]:
        """Return the owned vertices in a zone on any rank, and the ghosts in it on this rank.

        The ghosts are counted from 0.
        """
        marks = dolfinx.la.vector(self._vertex_map)
        marks.array[self.cells.compress(self.cell_zones == zone, axis=0)] = 1
        ghosts = np.flatnonzero(marks.array[self.vertices :])
        marks.scatter_reverse(dolfinx.la.InsertMode.add)
        return np.flatnonzero(marks.array[: self.vertices]), ghosts

    def corner_weights(self) -> Floats:
        """Return each cell's area, split equally over its corners."""
        per_corner = self.cell_areas / self.cells.shape[1]
        return np.broadcast_to(per_corner[:, None], self.cells.shape)

    @cached_property
    def cell_sizes(self) -> Floats:
        """By zone, the area-weighted mean of the cells' middle sides, in metres. Collective."""
        weighted = self.cell_areas * self._by_cell(middle_sides)
        sums = np.bincount(self.cell_zones, weighted, len(self.mesh.zones))
        return reduce(self.comm, sums) / self.zone_areas

    def _by_cell(self, measure: Callable[[Floats], Floats]) -> Floats:
        chunks = corner_chunks(self.points, self.cells)
        return np.concatenate([np.empty(0), *(measure(corners) for _, corners in chunks)])

    def sample_weights(self, cells: Integers | slice, count: int) -> Floats:
        """Return barycentric weights of points all over these cells, as [cell, point, corner].

        Each of the `count` points comes with every rotation of its weights, so that the mean of a
        cell's points is its centroid.
        """
        index = self.cell_numbers[cells, None] * float(count) + np.arange(count)
        # The weights are the lengths into which these points cut the interval from 0 to 1.
        cuts = np.sort([index * stride % 1 for stride in _STRIDES[self.mesh.dimension]], axis=0)
        weights = np.moveaxis(np.diff(cuts, axis=0, prepend=0, append=1), 0, -1)
        return np.hstack([np.roll(weights, turn, axis=2) for turn in range(weights.shape[2])])

    def sum_to_sites(self, amounts: Floats, cells: Integers | slice = slice(None)) -> Floats:
        """Return, for each owned site, the sum of the amounts at the corners of these cells."""
        values = self._site_values
        values.array[:] = 0
        sites = self.corner_sites[cells]
        amounts = np.broadcast_to(amounts, sites.shape)
        for corner in range(sites.shape[1]):  # many times quicker than all the corners at once
            np.add.at(values.array, sites[:, corner], amounts[:, corner])
        values.scatter_reverse(dolfinx.la.InsertMode.add)
        return values.array[: self.sites].copy()

    def site_mean(self, values: Floats) -> Floats:
        """Return each site's mean of the values at its corners of cells, which keeps the total."""
        return self.sum_to_sites(values * self.corner_weights()) / self.site_weights

    def at_corners(self, values: Floats, cells: Integers | slice = slice(None)) -> Floats:
        """Return a field given on owned sites at the corners of these cells."""
        self._site_values.array[: self.sites] = values
        self._site_values.scatter_forward()
        return self._site_values.array.take(self.corner_sites[cells])

    def cell_means(self, values: Floats) -> Floats:
        """Return the mean over each cell of a field on the sites. Collective."""
        by_corner = self.at_corners(values).T
        return sum(by_corner[1:], by_corner[0]) / len(by_corner)  # NumPy's mean is slow on 3 values

    def mean(self, values: Floats) -> float:
        """Return the mean over the domain of a field on the sites."""
        return float(reduce(self.comm, self.site_weights @ values)) / self.area

    def vertex_mean(self, values: Floats) -> Floats:
        """Return the weighted mean of each vertex's sites, which keeps the total."""
        return self.vertex_amounts(values) / self.vertex_weights

    def vertex_amounts(self, values: Floats) -> Floats:
        """Return the integral of a field over each vertex's sites."""
        amounts = self.site_weights * values
        further = np.bincount(self._further_vertices, amounts[self.vertices :], self.vertices)
        return amounts[: self.vertices] + further

    def on_sites(self, values: Floats) -> Floats:
        """Return a field on the vertices as one on the sites."""
        return np.concatenate([values[: self.vertices], values.take(self._further_vertices)])

    @cached_property
    def _further_vertices(self) -> Integers:
        """The vertex of each further site, in the type that NumPy need not convert."""
        return self.site_vertex[self.vertices :].astype(np.intp)

    def facets(self, groups: list[str] | None, without: list[list[str] | None]) -> Integers:
        """Return the vertex numbers of the facets in these groups, or on the whole boundary.

        Each entry of `without` names facets to leave out, in the same way as `groups`. Facets of
        other ranks may be missing from the result.
        """
        if groups:
            facets = np.concatenate([self.mesh.boundaries[name] for name in groups])
        else:
            facets = self.exterior_facets()
            facets = facets[~self.mesh.is_cut(facets)]

        for other_groups in without:
            left_out = facet_keys(self.facets(other_groups, without=[]))
            facets = facets[~np.isin(facet_keys(facets), left_out)]
        return facets

    def boundary_weights(self, facets: Integers) -> Floats:
        """Return the metres of these facets that each site stands for.

        The end of an interval counts as 1. A facet inside the mesh counts from both its sides.
        """
        corner_numbers = self.vertex_numbers[self.cells]
        corner_count = self.cells.shape[1]
        corners_on_facets = np.isin(corner_numbers, facets).sum(axis=1)
        cells = np.flatnonzero(corners_on_facets >= corner_count - 1)

        amounts = np.zeros((len(cells), corner_count))
        for opposite in range(corner_count):
            ends = np.delete(np.arange(corner_count), opposite)
            is_listed = np.isin(facet_keys(corner_numbers[cells][:, ends]), facet_keys(facets))
            if self.mesh.dimension == 2:
                spans = np.ptp(self.points[self.cells[cells][:, ends]], axis=1)
                per_end = np.linalg.norm(spans, axis=1) / 2
            else:
                per_end = np.ones(len(cells))
            amounts[:, ends] += np.where(is_listed, per_end, 0)[:, None]
        return self.sum_to_sites(amounts, cells)

    def exterior_facets(self) -> Integers:
        """Return the vertex numbers of the facets on the boundary and along cuts.

        They include all of this rank's, and may include those of other ranks.
        """
        if self.mesh.dimension == 1:  # here DOLFINx takes the joins between ranks for ends
            return np.flatnonzero(np.bincount(self.mesh.cells.ravel()) == 1)[:, None]
        mesh = self.functions.mesh
        mesh.topology.create_connectivity(1, 2)
        facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        nodes = dolfinx.mesh.entities_to_geometry(mesh, 1, facets)
        return mesh.geometry.input_global_indices[nodes]

    @cached_property
    def blocks(self) -> CellBlocks:
        """The spatial index of this rank's cells."""
        return CellBlocks(self.points, self.cells, self.cell_numbers)

    def largest(self, values: object) -> Floats:
        """Return the largest of the values over the ranks, element by element. Collective."""
        return reduce(self.comm, values, MPI.MAX)
