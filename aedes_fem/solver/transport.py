"""Movement of each mobile species: its operator over time, and its implicit solves."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.solver.assembly import Assembler
from aedes_fem.solver.linear import Operator
from aedes_fem.solver.space import Space

type Wind = Callable[[float], Floats]  # metres per day, by axis


class Coefficient(Protocol):
    """A parameter's value on a day: a number, or an array over sites or cells."""

    @property
    def varies(self) -> bool:
        """Whether it changes over time."""

    def at(self, day: float) -> float | Floats:
        """Return the value. Collective."""


@dataclass(frozen=True)
class Held:
    """Owned vertices at which a species is held at given densities."""

    vertices: Integers
    values: Floats


@dataclass(frozen=True)
class _Movement:
    """What a matrix is made from."""

    diffusion: float | Floats
    wind: tuple[float, ...]
    held: Held | None


class Transport:
    """K = scale × matrix for each mobile species. Species that move alike share a matrix."""

    def __init__(
        self,
        space: Space,
        diffusion: Mapping[str, Coefficient],
        wind: Wind | None,
        held: Mapping[str, Held],
        tolerance: float,
        adjoint: bool,
    ) -> None:
        self._space, self._diffusion, self._wind, self._held = space, diffusion, wind, held
        self._tolerance, self._adjoint = tolerance, adjoint
        self._assembler = Assembler(space)
        self._movements: dict[str, _Movement] = {}
        self.operators: dict[str, Operator] = {}
        self.scales = np.zeros(len(diffusion))
        self.work: Counter[str] = Counter()

    def update(self, day: float) -> None:
        """Bring the operators to this day. Collective."""
        wind = tuple(self._wind(day)) if self._wind else ()
        for index, (name, coefficient) in enumerate(self._diffusion.items()):
            value, self.scales[index] = coefficient.at(day), 1
            if not isinstance(value, np.ndarray) and not wind:  # a multiple of the Laplacian
                value, self.scales[index] = 1.0, value
            movement = _Movement(value, wind, self._held.get(name))
            twin = next((n for n, m in self._movements.items() if self._alike(m, movement)), None)
            self.operators[name] = self.operators[twin] if twin else self._assemble(movement)
            self._movements[name] = movement
        pairs = list(zip(self.operators.values(), self.scales, strict=True))
        for operator in self.operators.values():
            operator.capacity = len({scale for other, scale in pairs if other is operator})

    def _alike(self, first: _Movement, second: _Movement) -> bool:
        if first.wind != second.wind or first.held is not second.held:
            return False
        if first.diffusion is second.diffusion:
            return True
        return not self._space.largest(not np.array_equal(first.diffusion, second.diffusion))

    def _assemble(self, movement: _Movement) -> Operator:
        PETSc.garbage_cleanup(self._space.comm)  # in parallel, PETSc frees only when told to
        matrix = self._assembler.transport(movement.diffusion, movement.wind)
        if movement.wind and self._adjoint:
            matrix.transpose()
        held = movement.held.vertices if movement.held else None
        return Operator(self._space, matrix, not movement.wind, held, self._tolerance, self.work)
