"""Species as DOLFINx functions: P1, or DG1 for those that stay in place or jump at a kerb."""

from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import Any

import dolfinx
import numpy as np
import ufl

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.solver.layout import Layout

type Density = float | Callable[[Floats], Any] | dolfinx.fem.Function | ufl.core.expr.Expr

_OWN_TAGS = 10**9


class Functions:
    """Translates between a state and DOLFINx. Everything here is collective."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._space = layout, layout.space
        self.mesh = layout.space.functions.mesh

    def space_of(self, species: str) -> dolfinx.fem.FunctionSpace:
        """Return the function space of a species."""
        continuous = species in self._layout.mobile and species not in self._layout.discontinuous
        return self._space.functions if continuous else self._discontinuous

    def dx(self, zones: list[str] | None) -> ufl.Measure:
        """Return the measure over these zones, or over the whole mesh."""
        whole = ufl.Measure("dx", domain=self.mesh, subdomain_data=self._zone_tags)
        return whole if zones is None else whole(tuple(self._tag_of[zone] for zone in zones))

    def ds(self, groups: list[str] | None) -> ufl.Measure:
        """Return the measure over these groups of the boundary, or over all of it."""
        tags, memberships = self._boundary_tags
        chosen = [
            _OWN_TAGS + n for n, of in enumerate(memberships) if not groups or {*groups} & {*of}
        ]
        if not chosen:
            raise InputError(f"ds: {' and '.join(groups or ())} is not on the mesh's boundary")
        return ufl.Measure("ds", self.mesh, tuple(chosen), subdomain_data=tags)

    def function(self, state: Floats, species: str, day: float) -> dolfinx.fem.Function:
        """Return a copy of a species."""
        function = dolfinx.fem.Function(self.space_of(species), name=species)
        corners = self._space.at_corners(self._layout.on_sites(state, species, day))
        function.x.array[function.function_space.dofmap.list] = corners
        return function

    def on_sites(self, density: Density, species: str) -> Floats:
        """Return a density at the sites, refusing one that is negative or not finite."""
        if isinstance(density, Real):
            values = np.full(self._space.sites, float(density))
        else:
            # Discontinuous even for a species that moves, so that a jump at a kerb keeps its count.
            function = dolfinx.fem.Function(self._discontinuous)
            self._interpolate(density, function)
            values = self._space.site_mean(function.x.array[self._discontinuous.dofmap.list])
        highest = float(self._space.largest(np.nan_to_num(values).max(initial=0)))
        if self._space.largest(not (np.isfinite(values) & (values >= -1e-12 * highest)).all()):
            raise InputError(f"the density of {species} must be finite, and not negative")
        return values.clip(0)

    def _interpolate(self, density: Any, function: dolfinx.fem.Function) -> None:
        space = function.function_space
        if isinstance(density, dolfinx.fem.Function):
            if density.function_space.mesh is self.mesh:
                return function.interpolate(density)
            cells = np.arange(len(self._space.cells), dtype=np.int32)
            data = dolfinx.fem.create_interpolation_data(space, density.function_space, cells, 1e-6)
            return function.interpolate_nonmatching(density, cells, data)
        if isinstance(density, ufl.core.expr.Expr):
            density = dolfinx.fem.Expression(density, space.element.interpolation_points)
        elif not callable(density):
            raise InputError(
                "a density is a number, a function of x, a DOLFINx function or a UFL expression; "
                f"found a {type(density).__name__}"
            )
        return function.interpolate(density)

    @cached_property
    def _discontinuous(self) -> dolfinx.fem.FunctionSpace:
        return dolfinx.fem.functionspace(self.mesh, ("DG", 1))

    @cached_property
    def _tag_of(self) -> dict[str, int]:
        """A zone that is named by a number keeps it. The others take none that a user may mean."""
        zones = enumerate(self._space.mesh.zones)
        return {z: int(z) if z.isdecimal() and len(z) < 9 else _OWN_TAGS + n for n, z in zones}

    @cached_property
    def _zone_tags(self) -> dolfinx.mesh.MeshTags:
        tags = np.array(list(self._tag_of.values()), dtype=np.int32)[self._space.cell_zones]
        cells = np.arange(len(tags), dtype=np.int32)
        return dolfinx.mesh.meshtags(self.mesh, self.mesh.topology.dim, cells, tags)

    @cached_property
    def _boundary_tags(self) -> tuple[dolfinx.mesh.MeshTags, list[tuple[str, ...]]]:
        """A tag for each set of groups that a facet of the boundary belongs to, and those sets."""
        mesh, dimension = self.mesh, self.mesh.topology.dim
        mesh.topology.create_connectivity(dimension - 1, dimension)
        facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, facets)
        ends = mesh.geometry.input_global_indices[nodes]
        true = ~self._space.mesh.is_cut(ends)
        if dimension == 1:  # here DOLFINx takes the joins between ranks for ends
            true &= np.bincount(self._space.mesh.cells.ravel())[ends[:, 0]] == 1
        facets, ends = facets[true], ends[true]
        groups = {
            n: set(map(frozenset, g.tolist())) for n, g in self._space.mesh.boundaries.items()
        }
        found = [tuple(n for n in groups if frozenset(e) in groups[n]) for e in ends.tolist()]
        memberships = sorted(set(mesh.comm.allreduce(list(set(found)))))
        tags = np.array([_OWN_TAGS + memberships.index(of) for of in found], dtype=np.int32)
        return dolfinx.mesh.meshtags(mesh, dimension - 1, facets, tags), memberships
