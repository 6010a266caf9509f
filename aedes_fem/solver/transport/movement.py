"""How a species moves, and what it meets at the edge of the map.

With the affinity ρ of each place and u = ρw, the flux is −Dρ∇w + vu. At rest w is uniform, so the
density is proportional to ρ. A preference is such a ρ, and the Fokker-Planck law is ρ = 1/D.

At a kerb w is continuous and u jumps. A state holds the mean ū of each vertex's sites, so that
w = ū/ρ̄ and the density at a site is ρ/ρ̄ times ū.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import is_not
from typing import NamedTuple, Protocol

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.space.space import Space

LEAST_PREFERENCE = 1e-6  # of the highest preference: what a preference of 0 is raised to


class Coefficient(Protocol):
    """A quantity's value on a day: a number, or an array over sites or cells."""

    @property
    def varies(self) -> bool:
        """Whether it changes over time."""

    def at(self, day: float) -> float | Floats:
        """Return the value. Collective."""


class Separable(Coefficient, Protocol):
    """A coefficient that may be a sum of fixed shapes, whose weights alone change."""

    @property
    def shapes(self) -> Sequence[float | Floats] | None:
        """The shapes, or None if it is no such sum. Collective."""

    def weights(self, day: float) -> Floats:
        """Return the weight of each shape. Collective."""


@dataclass(frozen=True, eq=False)
class Affinities:
    """The affinity ρ on one day. Its cached properties are collective."""

    space: Space
    preference: Floats  # by site
    at_sites: Floats

    @cached_property
    def at_vertices(self) -> Floats:
        """The mean ρ̄ of each vertex's sites."""
        return self.space.vertex_mean(self.at_sites)

    @cached_property
    def kerb_factors(self) -> Floats:
        """The density at each site, over the mean of its vertex."""
        return self.at_sites / self.at_vertices[self.space.site_vertex]

    @cached_property
    def contrast(self) -> float:
        """The highest affinity over the lowest."""
        extremes = [self.at_sites.max(initial=0), (1 / self.at_sites).max(initial=0)]
        highest, inverse_of_lowest = self.space.largest(extremes)
        return float(highest * inverse_of_lowest)

    def in_cells(self, values: Floats) -> Floats:
        """Return the harmonic mean of site values in each cell, since resistances add up."""
        return 1 / self.space.at_corners(1 / values).mean(axis=1)


class Affinity:
    """The affinity ρ over time: a `preference`, over the `diffusion` under the Fokker-Planck law.

    A `factor` multiplies the preference. All three are on the sites, and None stands for 1. It
    `jumps` if the sites of one vertex may differ. `key` names its table, for error messages.
    """

    def __init__(
        self,
        space: Space,
        key: str,
        preference: Coefficient | None,
        diffusion: Coefficient | None,
        jumps: bool,
        factor: Coefficient | None = None,
    ) -> None:
        self.key = key
        self.preference = preference
        self.diffusion = diffusion
        self.jumps = jumps
        self._space = space
        self._coefficients = (preference, factor, diffusion)
        self.varies = any(coefficient.varies for coefficient in self._coefficients if coefficient)
        self._latest: Affinities | None = None
        self._latest_inputs: list[float | Floats] = []

    def at(self, day: float) -> Affinities:
        """Return the values on a day. Collective.

        They are the same object for as long as each coefficient returns the same object.
        """
        if self._latest is not None and not self.varies:
            return self._latest
        inputs = [coefficient.at(day) if coefficient else 1.0 for coefficient in self._coefficients]
        if self._latest is None or any(map(is_not, inputs, self._latest_inputs)):
            self._latest = self._evaluate(inputs, day)
            self._latest_inputs = inputs
        return self._latest

    def _evaluate(self, inputs: list[float | Floats], day: float) -> Affinities:
        space = self._space
        preference, factor, diffusion = (np.broadcast_to(values, space.sites) for values in inputs)
        preference = preference * factor

        highest, has_no_diffusion = space.largest([preference.max(initial=0), not diffusion.all()])
        if highest == 0:
            raise InputError(f"{self.key}: the preference is 0 everywhere on day {day:g}")
        if has_no_diffusion:
            raise InputError(
                f"{self.key}: under the Fokker-Planck law, mosquitoes pile up for ever where the "
                f"diffusion is 0, as it is on day {day:g}. To keep them out of a zone, give it a "
                "diffusion above 0 and a preference of 0."
            )

        preference = (preference / highest).clip(LEAST_PREFERENCE)
        return Affinities(space, preference, preference / diffusion)


class Edge:
    """A Dirichlet or Robin condition on some parts of the boundary.

    Each part has a patch of weights on its sites, and a value: the density beyond it.
    """

    def __init__(
        self, space: Space, patches: Sequence[SparseField], values: Sequence[Coefficient]
    ) -> None:
        self.patches = patches
        self.values = values
        self._space = space
        self.varies = any(value.varies for value in values)
        vertices = np.concatenate([space.site_vertex[patch.sites] for patch in patches])
        self.vertices: Integers
        self.vertices, self._vertex_index = np.unique(vertices, return_inverse=True)

    def at(self, day: float) -> Floats:
        """Return Σ weight × the density beyond, at each of the `vertices`. Collective."""
        return self._summed([value.at(day) for value in self.values])

    def weighted(self, field: float | Floats) -> Floats:
        """Return Σ weight × a field on the sites, at each of the `vertices`."""
        return self._summed([field] * len(self.patches))

    def _summed(self, fields: Sequence[float | Floats]) -> Floats:
        terms = [
            patch.values * np.broadcast_to(field, self._space.sites)[patch.sites]
            for patch, field in zip(self.patches, fields, strict=True)
        ]
        sums = np.bincount(self._vertex_index, np.concatenate(terms), len(self.vertices))
        return sums.astype(float)


class RobinLosses(NamedTuple):
    """What a Robin boundary adds to the diagonal of K."""

    vertices: Integers
    outflows: Floats  # a day, for each unit of w


@dataclass(frozen=True, eq=False)
class TransportCoefficients:
    """Everything that moves one species."""

    diffusion: Separable  # m² a day, on the cells
    affinity: Affinity | None = None
    velocity: tuple[Separable, ...] = ()  # metres a day, by axis, on the sites
    dirichlet: Edge | None = None  # its weights are shares of a vertex, so it gives densities
    robin: Edge | None = None  # its weights are permeability × length, so it gives inflows
    crossings: PETSc.Mat | None = None  # permeability × length × the jump, across barriers
    joints: PETSc.Mat | None = None  # 1 between the copies of a vertex that no barrier parts
    gusty: bool = False  # whether a wind changes it from one weather reading to the next

    @property
    def varies(self) -> bool:
        """Whether any of the coefficients or boundary values changes over time."""
        parts = (self.diffusion, self.affinity, *self.velocity, self.dirichlet, self.robin)
        return any(part.varies for part in parts if part)

    @property
    def is_fokker_planck(self) -> bool:
        """Whether the species follows the Fokker-Planck law."""
        return self.affinity is not None and self.affinity.diffusion is not None

    @property
    def structure(self) -> Hashable:
        """A key that is equal for species that differ only in their diffusion and velocity."""
        dirichlet = tuple(map(id, self.dirichlet.patches)) if self.dirichlet else ()
        robin = tuple(map(id, self.robin.patches)) if self.robin else ()
        return id(self.affinity), id(self.crossings), id(self.joints), dirichlet, robin

    @property
    def scalable(self) -> bool:
        """Whether the matrix is a multiple of the matrix for a diffusion of 1. Collective."""
        if self.velocity or self.robin or self.is_fokker_planck or self.crossings is not None:
            return False
        return not isinstance(self.diffusion.at(0), np.ndarray)

    def at(self, day: float) -> "TransportAtTime":
        """Return the values of the coefficients on a day. Collective."""
        velocity = tuple(speed.at(day) for speed in self.velocity)
        if all(isinstance(speed, float) and speed == 0 for speed in velocity):
            velocity = ()
        affinities = self.affinity.at(day) if self.affinity else None
        return TransportAtTime(self, self.diffusion.at(day), affinities, velocity)


@dataclass(frozen=True, eq=False)
class TransportAtTime:
    """A snapshot of a `movement` on one day, from which its matrix is assembled."""

    movement: TransportCoefficients
    diffusion: float | Floats
    affinities: Affinities | None
    velocity: tuple[float | Floats, ...]  # empty where nothing drifts

    def lumped_mass(self, space: Space) -> Floats:
        """Return the diagonal of the mass matrix of w: each vertex's m², times ρ̄."""
        if self.affinities is None:
            return space.vertex_weights
        return space.vertex_weights * self.affinities.at_vertices

    def conductivity(self) -> float | Floats:
        """Return Dρ in each cell. Collective."""
        if self.affinities is None:
            return self.diffusion
        preference = self.affinities.in_cells(self.affinities.preference)
        if self.movement.is_fokker_planck:  # where ρ is the preference over D
            return preference
        return self.diffusion * preference

    def robin_losses(self) -> RobinLosses | None:
        """Return the outflow through the Robin boundary, if there is one."""
        robin = self.movement.robin
        if robin is None:
            return None
        affinity = self.affinities.at_sites if self.affinities else 1.0
        return RobinLosses(robin.vertices, robin.weighted(affinity))

    def same_matrix(self, other: "TransportAtTime", space: Space) -> bool:
        """Return whether the two snapshots give the same matrix. Collective."""
        if self.movement.structure != other.movement.structure:
            return False
        if self.affinities is not other.affinities or len(self.velocity) != len(other.velocity):
            return False

        pairs = zip(
            (self.diffusion, *self.velocity), (other.diffusion, *other.velocity), strict=True
        )
        to_compare = [(first, second) for first, second in pairs if first is not second]
        if not to_compare:
            return True
        equal_here = all(np.array_equal(first, second) for first, second in to_compare)
        return not space.largest(not equal_here)


def species_by_matrix(snapshots: Sequence[TransportAtTime], space: Space) -> list[list[int]]:
    """Return the indices of the snapshots, in groups that have the same matrix. Collective."""
    groups: list[list[int]] = []
    for index, snapshot in enumerate(snapshots):
        for members in groups:
            if snapshots[members[0]].same_matrix(snapshot, space):
                members.append(index)
                break
        else:
            groups.append([index])
    return groups
