"""How a species moves, and what it meets at the edge of the map.

With the affinity ρ of each place and u = ρw, the flux is −Dρ∇w + vu. At rest w is uniform, so the
density is proportional to ρ. A preference is such a ρ, and the Fokker-Planck law is ρ = 1/D.

At a kerb w is continuous and u jumps. A state holds the mean ū of each vertex's sites, so that
w = ū/ρ̄ and the density at a site is ρ/ρ̄ times ū.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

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
        """Return the weight of each shape."""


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
        extremes = [values.max(initial=0) for values in (self.at_sites, 1 / self.at_sites)]
        return float(self.space.largest(extremes).prod())

    def in_cells(self, values: Floats) -> Floats:
        """Return the harmonic mean of site values in each cell, since resistances add up."""
        return 1 / self.space.at_corners(1 / values).mean(axis=1)


class Affinity:
    """A `preference` on the sites, divided by the `diffusion` there under the Fokker-Planck law.

    It `jumps` if the sites of one vertex may differ.
    """

    def __init__(
        self,
        space: Space,
        key: str,
        preference: Coefficient | None,
        diffusion: Coefficient | None,
        jumps: bool,
    ) -> None:
        self.preference, self.diffusion, self.jumps = preference, diffusion, jumps
        self.varies = any(part.varies for part in (preference, diffusion) if part)
        self._space, self._key = space, key
        self._last: tuple[float, Affinities] | None = None

    def at(self, day: float) -> Affinities:
        """Return the values on a day. Collective."""
        if self._last is None or (self.varies and self._last[0] != day):
            self._last = day, self._evaluate(day)
        return self._last[1]

    def _evaluate(self, day: float) -> Affinities:
        space = self._space
        preference, diffusion = (
            np.broadcast_to(part.at(day) if part else 1.0, space.sites)
            for part in (self.preference, self.diffusion)
        )
        highest, stuck = space.largest([preference.max(initial=0), not diffusion.all()])
        if not highest:
            raise InputError(f"{self._key}: the preference is 0 everywhere on day {day:g}")
        if stuck:
            raise InputError(
                f"{self._key}: under the Fokker-Planck law, mosquitoes pile up for ever where the "
                f"diffusion is 0, as it is on day {day:g}. To keep them out of a zone, give it a "
                "diffusion above 0 and a preference of 0."
            )
        preference = (preference / highest).clip(LEAST_PREFERENCE)
        return Affinities(space, preference, preference / diffusion)


class Edge:
    """Weights on the sites of some parts of the boundary, each with the density beyond it."""

    def __init__(
        self, space: Space, patches: Sequence[SparseField], values: Sequence[Coefficient]
    ) -> None:
        self.patches, self.values, self._space = patches, values, space
        self.varies = any(value.varies for value in values)
        vertices = np.concatenate([space.site_vertex[patch.sites] for patch in patches])
        self.vertices: Integers
        self.vertices, self._places = np.unique(vertices, return_inverse=True)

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
        return np.bincount(self._places, np.concatenate(terms), len(self.vertices)).astype(float)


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
        """Whether any of it changes over time."""
        parts = (self.diffusion, self.affinity, *self.velocity, self.dirichlet, self.robin)
        return any(part.varies for part in parts if part)

    @property
    def structure(self) -> tuple[int, ...]:
        """What is equal for species that differ only in their diffusion and their velocity."""
        edges = (edge and edge.patches for edge in (self.dirichlet, self.robin))
        return tuple(map(id, (self.affinity, self.crossings, self.joints, *edges)))

    @property
    def scalable(self) -> bool:
        """Whether its matrix is a multiple of that for a diffusion of 1. Collective."""
        fokker_planck = self.affinity and self.affinity.diffusion
        more = self.velocity or self.robin or fokker_planck or self.crossings is not None
        return not (more or isinstance(self.diffusion.at(0), np.ndarray))

    def at(self, day: float) -> "TransportAtTime":
        """Return it as it is on a day. Collective."""
        velocity = tuple(axis.at(day) for axis in self.velocity)
        still = all(isinstance(speed, float) and speed == 0 for speed in velocity)
        affinities = self.affinity.at(day) if self.affinity else None
        return TransportAtTime(self, self.diffusion.at(day), affinities, () if still else velocity)


@dataclass(frozen=True, eq=False)
class TransportAtTime:
    """A `movement` on one day: what a matrix is made from."""

    movement: TransportCoefficients
    diffusion: float | Floats
    affinities: Affinities | None
    velocity: tuple[float | Floats, ...]

    def conductivity(self) -> float | Floats:
        """Return Dρ in each cell. Collective."""
        if self.affinities is None:
            return self.diffusion
        assert self.movement.affinity
        preference = self.affinities.in_cells(self.affinities.preference)
        return preference if self.movement.affinity.diffusion else self.diffusion * preference

    def losses(self) -> tuple[Integers, Floats]:
        """Return the vertices that leak, and their outflow for each unit of w."""
        if (robin := self.movement.robin) is None:
            return np.empty(0, int), np.empty(0)
        return robin.vertices, robin.weighted(self.affinities.at_sites if self.affinities else 1.0)

    def same_matrix(self, other: "TransportAtTime", space: Space) -> bool:
        """Whether the two give the same matrix. Collective."""
        alike = self.movement.structure == other.movement.structure
        if not alike or self.affinities is not other.affinities:
            return False
        if len(self.velocity) != len(other.velocity):
            return False
        pairs = zip(
            (self.diffusion, *self.velocity), (other.diffusion, *other.velocity), strict=True
        )
        doubtful = [(first, second) for first, second in pairs if first is not second]
        equal = all(np.array_equal(first, second) for first, second in doubtful)
        return not (doubtful and space.largest(not equal))
