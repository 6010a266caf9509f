"""K as a sum of fixed parts, by zone and by direction, whose weights alone change over time.

If D(x, t) = Σ aₖ(t) Dₖ(x), then K(t) = Σ aₖ(t) Kₖ, and likewise for each axis of the velocity. The
parts Kₖ are assembled once, so a season or a turning wind needs no assembly during a run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.movement import (
    Affinities,
    RobinLosses,
    Separable,
    TransportAtTime,
    TransportCoefficients,
    species_by_matrix,
)


class PartMatrices(NamedTuple):
    """Sparse matrices with one pattern, in PETSc's CSR order. Their diagonals mean nothing."""

    starts: Integers  # of each row
    columns: Integers
    couplings: list[Floats]  # the values of each symmetric part
    drifts: list[Floats]  # the values of each antisymmetric part
    cancels: bool  # whether their sum's edges that are not Delaunay are still to be cancelled
    upwinds: bool  # whether their sum is still to be upwinded


@dataclass(frozen=True)
class Parts:
    """The parts of K, with the lumped mass and the boundary conditions that go with them."""

    matrices: PartMatrices
    mass: Floats
    dirichlet: Integers | None  # vertices
    robin: RobinLosses | None


class _Term(NamedTuple):
    """One coefficient of one species: its diffusion, or its speed along an axis."""

    species: int
    axis: int | None  # None for the diffusion
    coefficient: Separable


class _Shape(NamedTuple):
    """The fixed field from which one part is assembled."""

    axis: int | None  # None for a diffusion
    values: float | Floats


class _AssembledShape(NamedTuple):
    """The values of one part, with what they were assembled from."""

    shape: _Shape
    affinities: Affinities | None
    values: Floats


class WeightedSum:
    """The K of several species that have the same affinity, barriers and edges. Collective."""

    def __init__(self, assembler: Assembler, movements: Sequence[TransportCoefficients]) -> None:
        self._assembler = assembler
        self._movements = movements
        self._terms = _terms(movements)
        first = movements[0]
        self._has_cuts = first.crossings is not None or first.joints is not None

        coefficients = [term.coefficient for term in self._terms]
        coefficients_vary = any(coefficient.varies for coefficient in coefficients)
        affinity_varies = first.affinity is not None and first.affinity.varies
        self.parts_follow_affinity_alone = not (  # whether they serve for as long as that stays
            (self._has_cuts and coefficients_vary)
            or any(coefficient.shapes is None for coefficient in coefficients)
        )
        self.parts_are_fixed = self.parts_follow_affinity_alone and not affinity_varies
        self.varies = coefficients_vary or not self.parts_are_fixed

        self._constant_weights: Floats = np.empty(0)  # [part, species]
        # Each coefficient that varies, with a 1 for each use of a shape, as [part, species, shape].
        self._varying: list[tuple[Separable, Floats]] = []
        # The latest parts, if they are not all fixed, since some of them may serve again.
        self._assembled: list[_AssembledShape] = []
        self._pattern: tuple[Integers, Integers]  # the starts of their rows, and their columns

    def parts(self, day: float) -> Parts:
        """Assemble the parts. They hold for this day alone, unless `parts_are_fixed`."""
        snapshots = [movement.at(day) for movement in self._movements]
        first = snapshots[0]
        if self._has_cuts:
            matrices = self._whole_matrices(snapshots)
        else:
            matrices = self._matrices_by_shape(first, day)

        dirichlet = first.movement.dirichlet
        return Parts(
            matrices,
            mass=first.lumped_mass(self._assembler.space),
            dirichlet=dirichlet.vertices if dirichlet else None,
            robin=first.robin_losses(),
        )

    def weights(self, day: float) -> Floats:
        """Return the weights of the latest parts on a day, as [part, species]."""
        weights = self._constant_weights
        for coefficient, uses in self._varying:
            weights = weights + uses @ coefficient.weights(day)
        return weights

    def _matrices_by_shape(self, snapshot: TransportAtTime, day: float) -> PartMatrices:
        """Return a part for each distinct shape, assembled with the affinity of the `snapshot`."""
        assembler = self._assembler
        shapes: list[_Shape] = []
        parts_by_term = []
        for term in self._terms:
            fields = term.coefficient.shapes or [term.coefficient.at(day)]
            term_shapes = [_Shape(term.axis, field) for field in fields]
            parts = [_index_of(shape, shapes, assembler.space) for shape in term_shapes]
            parts_by_term.append(parts)
        self._prepare_weights(parts_by_term, len(shapes), day)

        assembled = [self._assemble(shape, snapshot) for shape in shapes]
        couplings = [part.values for part in assembled if part.shape.axis is None]
        drifts = [part.values for part in assembled if part.shape.axis is not None]
        starts, columns = self._pattern
        if self.parts_are_fixed:
            del self._pattern
        else:
            self._assembled = assembled

        cancels = not assembler.sum_is_too_obtuse(couplings)
        return PartMatrices(starts, columns, couplings, drifts, cancels, upwinds=bool(drifts))

    def _assemble(self, shape: _Shape, snapshot: TransportAtTime) -> _AssembledShape:
        """Return the part of a shape, which is the last one if nothing in it has changed."""
        for part in self._assembled:
            is_same_shape = part.shape.axis == shape.axis and part.shape.values is shape.values
            if is_same_shape and part.affinities is snapshot.affinities:
                return part

        assembler = self._assembler
        if shape.axis is None:
            starts, columns, values = assembler.couplings(replace(snapshot, diffusion=shape.values))
            self._pattern = (starts, columns)
        else:
            velocity: list[float | Floats] = [0.0] * assembler.space.mesh.dimension
            velocity[shape.axis] = shape.values
            values = assembler.drift(replace(snapshot, velocity=tuple(velocity)))
        return _AssembledShape(shape, snapshot.affinities, values)

    def _prepare_weights(self, parts_by_term: list[list[int]], part_count: int, day: float) -> None:
        """Arrange for `weights` to evaluate only the coefficients that vary, and each once."""
        self._constant_weights = np.zeros((part_count, len(self._movements)))
        varying: dict[int, tuple[Separable, Floats]] = {}  # by the coefficient's id
        for (species, _, coefficient), parts in zip(self._terms, parts_by_term, strict=True):
            if not coefficient.shapes:  # its part was assembled from this day's values
                np.add.at(self._constant_weights[:, species], parts, 1)
            elif not coefficient.varies:
                np.add.at(self._constant_weights[:, species], parts, coefficient.weights(day))
            else:
                if id(coefficient) not in varying:
                    no_uses = np.zeros((part_count, len(self._movements), len(parts)))
                    varying[id(coefficient)] = (coefficient, no_uses)
                _, uses = varying[id(coefficient)]
                uses[parts, species, range(len(parts))] += 1
        self._varying = list(varying.values())

    def _whole_matrices(self, snapshots: list[TransportAtTime]) -> PartMatrices:
        """Return each distinct matrix as a part, since one with barriers is no weighted sum."""
        distinct = species_by_matrix(snapshots, self._assembler.space)
        has_drift = any(movement.velocity for movement in self._movements)
        weights = np.zeros((len(distinct), len(snapshots)))
        couplings = []
        drifts = []
        for part, members in enumerate(distinct):
            weights[part, members] = 1
            matrix = self._assembler.mass_and_stiffness(snapshots[members[0]]).matrix
            starts, columns, values = matrix.getValuesCSR()
            if has_drift:
                _, _, transposed = matrix.transpose().getValuesCSR()
                couplings.append((values + transposed) / 2)
                drifts.append((values - transposed) / 2)
            else:
                couplings.append(values)
            matrix.destroy()

        self._constant_weights = np.vstack([weights, weights]) if has_drift else weights
        return PartMatrices(starts, columns, couplings, drifts, cancels=False, upwinds=False)


@dataclass(frozen=True)
class UnitDiffusion:
    """A diffusion of 1, everywhere and always."""

    varies = False
    shapes = (1.0,)

    def at(self, day: float) -> float:
        """Return 1."""
        return 1.0

    def weights(self, day: float) -> Floats:
        """Return the weight of the one shape."""
        return np.ones(1)


def _terms(movements: Sequence[TransportCoefficients]) -> list[_Term]:
    """Return the diffusions of all the species, and then their speeds."""
    diffusions = []
    speeds = []
    for species, movement in enumerate(movements):
        if movement.is_fokker_planck:  # the diffusion acts through the affinity alone
            diffusions.append(_Term(species, None, UnitDiffusion()))
        else:
            diffusions.append(_Term(species, None, movement.diffusion))
        for axis, speed in enumerate(movement.velocity):
            speeds.append(_Term(species, axis, speed))
    return diffusions + speeds


def _index_of(shape: _Shape, shapes: list[_Shape], space: Space) -> int:
    """Return the index of a shape in the list, to which it is added if it is new. Collective."""
    for index, other in enumerate(shapes):
        if shape.axis == other.axis:
            differs_on_some_rank = space.largest(not np.array_equal(shape.values, other.values))
            if not differs_on_some_rank:
                return index
    shapes.append(shape)
    return len(shapes) - 1
