"""K as a sum of fixed parts, by zone and by direction, whose weights alone change over time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.solver.assembly import Assembler
from aedes_fem.solver.movement import Motion, Movement, Separable
from aedes_fem.solver.space import Space

type _Shape = float | Floats


@dataclass(frozen=True)
class Parts:
    """Matrices with the same entries, as PETSc lists them. Their diagonals mean nothing."""

    starts: Integers
    columns: Integers
    couplings: list[Floats]  # symmetric
    drifts: list[Floats]  # antisymmetric
    cancels: bool  # whether their sum's edges that are not Delaunay are still to be cancelled
    upwinds: bool  # whether it is still to be upwinded
    mass: Floats
    held: Integers | None
    leaks: bool
    losses: tuple[Integers, Floats]


class WeightedSum:
    """The K of several species that have the same affinity, barriers and edges. Collective."""

    def __init__(self, assembler: Assembler, movements: Sequence[Movement]) -> None:
        self._assembler, self._movements, first = assembler, movements, movements[0]
        self._cut = first.crossings is not None or first.joints is not None
        self._terms = [_terms(movement) for movement in movements]
        coefficients = [term for terms in self._terms for _, term in terms]
        self.varies = any(term.varies for term in coefficients)
        self.lasting = not (  # whether the parts serve on every day
            (first.affinity and first.affinity.varies)
            or (self._cut and self.varies)
            or any(term.shapes is None for term in coefficients)
        )
        self.varies |= not self.lasting
        self._places: list[list[list[int]]] = []  # of the parts, by species, term and shape
        self._count = 0

    def parts(self, day: float) -> Parts:
        """Return the parts, which are those of this day alone unless they are `lasting`."""
        motions = [movement.at(day) for movement in self._movements]
        first, space = motions[0], self._assembler.space
        held = first.movement.held
        return Parts(
            *(self._whole(motions) if self._cut else self._by_shape(motions, day)),
            mass=space.vertex_weights * (first.affinities.at_vertices if first.affinities else 1),
            held=held.vertices if held else None,
            leaks=first.movement.leak is not None,
            losses=first.losses(),
        )

    def weights(self, day: float) -> Floats:
        """Return the weights of the latest parts, as [part, species]."""
        found, known = np.zeros((self._count, len(self._terms))), dict[int, Floats]()
        for species, places in enumerate(self._places):
            if self._cut:
                found[places[0], species] = 1
                continue
            for (_, term), own in zip(self._terms[species], places, strict=True):
                if id(term) not in known:
                    known[id(term)] = np.ones(1) if term.shapes is None else term.weights(day)
                np.add.at(found[:, species], own, known[id(term)])
        return found

    def _by_shape(
        self, motions: list[Motion], day: float
    ) -> tuple[Integers, Integers, list[Floats], list[Floats], bool, bool]:
        assembler, shapes = self._assembler, list[tuple[int | None, _Shape]]()
        self._places = [[] for _ in motions]
        for drifting in (False, True):  # the symmetric parts come first
            for terms, places in zip(self._terms, self._places, strict=True):
                for axis, term in terms:
                    if drifting == (axis is not None):
                        own = term.shapes or [term.at(day)]
                        places.append([_place(shapes, axis, s, assembler.space) for s in own])
        self._count, couplings, drifts = len(shapes), [], []
        for axis, shape in shapes:
            if axis is None:
                starts, columns, values = assembler.couplings(replace(motions[0], diffusion=shape))
                couplings.append(values)
            else:
                velocity = tuple(
                    shape if a == axis else 0.0 for a in range(assembler.space.mesh.dimension)
                )
                drifts.append(assembler.drift(replace(motions[0], velocity=velocity)))
        return (
            starts,
            columns,
            couplings,
            drifts,
            not assembler.too_obtuse(np.sum(couplings, axis=0)),
            bool(drifts),
        )

    def _whole(
        self, motions: list[Motion]
    ) -> tuple[Integers, Integers, list[Floats], list[Floats], bool, bool]:
        """Barriers are no sum of parts, so each distinct matrix is a part of its own."""
        space, distinct = self._assembler.space, list[Motion]()
        for motion in motions:
            if not any(motion.same_matrix(other, space) for other in distinct):
                distinct.append(motion)
        drifting = any(movement.velocity for movement in self._movements)
        couplings, drifts = [], []
        for motion in distinct:
            matrix = self._assembler.pencil(motion).matrix
            starts, columns, values = matrix.getValuesCSR()
            mirrored = matrix.transpose().getValuesCSR()[2] if drifting else values
            matrix.destroy()
            couplings.append((values + mirrored) / 2)
            drifts += [(values - mirrored) / 2] if drifting else []
        self._count, count = len(couplings) + len(drifts), len(distinct)
        twins = [[motion.same_matrix(d, space) for d in distinct].index(True) for motion in motions]
        self._places = [[list(range(twin, self._count, count))] for twin in twins]
        return starts, columns, couplings, drifts, False, False


@dataclass(frozen=True)
class Unit:
    """A diffusion of 1."""

    varies = False
    shapes = (1.0,)

    def at(self, day: float) -> float:
        """Return 1."""
        return 1.0

    def weights(self, day: float) -> Floats:
        """Return the weight of the one shape."""
        return np.ones(1)


def _terms(movement: Movement) -> list[tuple[int | None, Separable]]:
    """Return the coefficients, each with its axis if it is a speed.

    Under the Fokker-Planck law, the diffusion acts through the affinity alone.
    """
    fokker_planck = movement.affinity and movement.affinity.diffusion
    return [(None, Unit() if fokker_planck else movement.diffusion), *enumerate(movement.velocity)]


def _place(
    shapes: list[tuple[int | None, _Shape]], axis: int | None, shape: _Shape, space: Space
) -> int:
    """Return the index of a shape in the list, to which it is added if need be. Collective."""
    for index, (known_axis, known) in enumerate(shapes):
        if axis == known_axis and not space.largest(not np.array_equal(shape, known)):
            return index
    shapes.append((axis, shape))
    return len(shapes) - 1
