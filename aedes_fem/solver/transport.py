"""Movement of each mobile species: its operator over time, and its implicit solves."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.solver.assembly import Assembler
from aedes_fem.solver.krylov import PREFIX, KrylovOperator
from aedes_fem.solver.lanes import LaneOperator
from aedes_fem.solver.options import SolveSettings, given_options
from aedes_fem.solver.space import Space

_POINTWISE_TOLERANCE = 1e-3

type Wind = Callable[[float], Floats]  # metres per day, by axis


class Coefficient(Protocol):
    """A parameter's value on a day: a number, or an array over sites or cells."""

    @property
    def varies(self) -> bool:
        """Whether it changes over time."""

    def at(self, day: float) -> float | Floats:
        """Return the value. Collective."""


@dataclass(frozen=True)
class Dirichlet:
    """Owned vertices at which a species is held at given densities."""

    vertices: Integers
    values: Floats


@dataclass(frozen=True)
class _Movement:
    """What a matrix is made from."""

    diffusion: float | Floats
    wind: tuple[float, ...]
    held: Dirichlet | None


@dataclass(frozen=True)
class _Group:
    """The species, by their place in the state, that share a matrix."""

    members: list[int]
    movement: _Movement
    operator: LaneOperator | KrylovOperator


class Transport:
    """K = scale × matrix for each mobile species. Everything here is collective.

    Arrays hold the mobile species one after another, as a state does.
    """

    def __init__(
        self,
        space: Space,
        diffusion: Mapping[str, Coefficient],
        wind: Wind | None,
        held: Mapping[str, Dirichlet],
        tolerance: float,
        adjoint: bool,
        prefix: str,
    ) -> None:
        self._space, self._diffusion, self._wind, self._held = space, diffusion, wind, held
        self._settings = SolveSettings(tolerance, prefix + PREFIX)
        self._adjoint = adjoint
        self._assembler = Assembler(space)
        self._groups: list[_Group] = []
        self._day: float | None = None
        self.scales = np.zeros(len(diffusion))
        self.work: Counter[str] = Counter()

    def update(self, day: float) -> None:
        """Bring the operators to this day."""
        if day == self._day:
            return
        self._day = day
        wind = tuple(self._wind(day)) if self._wind else ()
        wanted: list[tuple[list[int], _Movement]] = []
        for index, (name, coefficient) in enumerate(self._diffusion.items()):
            value, self.scales[index] = coefficient.at(day), 1
            if not isinstance(value, np.ndarray) and not wind:  # a multiple of the Laplacian
                value, self.scales[index] = 1.0, value
            movement = _Movement(value, wind, self._held.get(name))
            twins = next((members for members, m in wanted if self._alike(m, movement)), None)
            if twins is None:
                wanted.append((twins := [], movement))
            twins.append(index)
        self._groups = [self._group(members, movement) for members, movement in wanted]

    def solve_pointwise(self) -> None:
        """From now on, keep the error of a solve small beside each density, and not only in all.

        Krylov methods fit themselves to the bulk of a solution, and amplify whatever is too small
        for their norm to see. Where a species can grow, that noise would become a colony.
        """
        if not self._settings.pointwise:
            tolerance = min(self._settings.tolerance, _POINTWISE_TOLERANCE)
            self._settings = replace(self._settings, tolerance=tolerance, pointwise=True)
            wanted, self._groups = [(group.members, group.movement) for group in self._groups], []
            self._groups = [self._group(members, movement) for members, movement in wanted]

    def multiply(self, x: Floats, out: Floats) -> None:
        """Set out = matrix × x, which leaves out the `scales`."""
        for group in self._groups:
            group.operator.multiply(self._parts(group, x), self._parts(group, out))

    def solve(self, tau: float, b: Floats, out: Floats, exact: bool = False) -> None:
        """Solve (M + τK) out = M b. Unless it must be `exact`, τ may be rounded up."""
        for group in self._groups:
            c = tau * self.scales[group.members]
            group.operator.solve(c, self._parts(group, b), self._parts(group, out), exact)

    def _parts(self, group: _Group, array: Floats) -> list[Floats]:
        size = self._space.vertices
        return [array[member * size : (member + 1) * size] for member in group.members]

    def _alike(self, first: _Movement, second: _Movement) -> bool:
        if first.wind != second.wind or first.held is not second.held:
            return False
        if first.diffusion is second.diffusion:
            return True
        return not self._space.largest(not np.array_equal(first.diffusion, second.diffusion))

    def _group(self, members: list[int], movement: _Movement) -> _Group:
        for group in self._groups:
            if group.members == members and self._alike(group.movement, movement):
                return group
        space, held = self._space, movement.held.vertices if movement.held else None
        PETSc.garbage_cleanup(space.comm)  # in parallel, PETSc frees only when told to
        matrix = self._assembler.transport(movement.diffusion, movement.wind)
        if movement.wind and self._adjoint:
            matrix.transpose()
        operator: LaneOperator | KrylovOperator
        direct = self._settings.pointwise and space.mesh.dimension == 1  # ICC is exact there
        if movement.wind or direct or given_options(self._settings.prefix):
            operator = KrylovOperator(
                space, matrix, not movement.wind, held, self._settings, self.work
            )
        else:
            operator = LaneOperator(space, matrix, len(members), held, self._settings, self.work)
            matrix.destroy()
        return _Group(members, movement, operator)
