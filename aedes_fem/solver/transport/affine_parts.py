"""K as a sum of fixed parts, by zone and by direction, whose weights alone change over time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.movement import Separable, TransportAtTime, TransportCoefficients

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
    dirichlet: Integers | None
    leaks: bool
    losses: tuple[Integers, Floats]


class WeightedSum:
    """The K of several species that have the same affinity, barriers and edges. Collective."""

    def __init__(self, assembler: Assembler, movements: Sequence[TransportCoefficients]) -> None:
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
        self._steady: Floats = np.empty(0)  # the weights that stay, as [part, species]
        # Each term whose weights change, with 1 where they count, as [part, species, shape].
        self._changing: list[tuple[Separable, Floats]] = []

    def parts(self, day: float) -> Parts:
        """Return the parts, which are those of this day alone unless they are `lasting`."""
        motions = [movement.at(day) for movement in self._movements]
        first, space = motions[0], self._assembler.space
        dirichlet = first.movement.dirichlet
        return Parts(
            *(self._whole(motions) if self._cut else self._by_shape(motions, day)),
            mass=space.vertex_weights * (first.affinities.at_vertices if first.affinities else 1),
            dirichlet=dirichlet.vertices if dirichlet else None,
            leaks=first.movement.robin is not None,
            losses=first.losses(),
        )

    def weights(self, day: float) -> Floats:
        """Return the weights of the latest parts, as [part, species]."""
        found = self._steady
        for term, uses in self._changing:
            found = found + uses @ term.weights(day)
        return found

    def _by_shape(
        self, motions: list[TransportAtTime], day: float
    ) -> tuple[Integers, Integers, list[Floats], list[Floats], bool, bool]:
        assembler, shapes = self._assembler, list[tuple[int | None, _Shape]]()
        places: list[tuple[Separable, int, list[int]]] = []  # of a species' term among the parts
        for drifting in (False, True):  # the symmetric parts come first
            for species, terms in enumerate(self._terms):
                for axis, term in terms:
                    if drifting == (axis is not None):
                        own = term.shapes or [term.at(day)]
                        found = [_place(shapes, axis, shape, assembler.space) for shape in own]
                        places.append((term, species, found))
        self._use(places, len(shapes), day)
        couplings, drifts = [], []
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

    def _use(self, places: list[tuple[Separable, int, list[int]]], count: int, day: float) -> None:
        """Prepare `weights`, so that a step evaluates only the terms that change, and each once."""
        self._steady = np.zeros((count, len(self._terms)))
        changing: dict[int, tuple[Separable, Floats]] = {}
        for term, species, own in places:
            if term.shapes is None or not term.varies:
                np.add.at(self._steady[:, species], own, term.weights(day) if term.shapes else 1)
                continue
            unused = term, np.zeros((*self._steady.shape, len(own)))
            changing.setdefault(id(term), unused)[1][own, species, range(len(own))] += 1
        self._changing = list(changing.values())

    def _whole(
        self, motions: list[TransportAtTime]
    ) -> tuple[Integers, Integers, list[Floats], list[Floats], bool, bool]:
        """Barriers are no sum of parts, so each distinct matrix is a part of its own."""
        space, distinct = self._assembler.space, list[TransportAtTime]()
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
        twins = [[motion.same_matrix(d, space) for d in distinct].index(True) for motion in motions]
        self._steady = np.tile(np.eye(len(distinct))[:, twins], (1 + drifting, 1))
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


def _terms(movement: TransportCoefficients) -> list[tuple[int | None, Separable]]:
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
