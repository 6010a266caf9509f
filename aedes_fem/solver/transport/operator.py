"""Movement of each mobile species: its operator over time, and its implicit solves."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import batched

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.backend.petsc_options import Precision, SolveSettings
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.ksp import PREFIX
from aedes_fem.solver.transport.movement import TransportAtTime, TransportCoefficients
from aedes_fem.solver.transport.simd.cg import LANES
from aedes_fem.solver.transport.species_groups import SpeciesGroup

_POINTWISE_TOLERANCE = 1e-3
_EXACT_TOLERANCE = 1e-12


class Transport:
    """K = scale × matrix for each mobile species. Everything here is collective.

    Arrays hold the mobile species one after another, as a state does. An `adjoint` transport has Kᵀ
    in the place of K.
    """

    def __init__(
        self,
        space: Space,
        movement: Mapping[str, TransportCoefficients],
        tolerance: float,
        prefix: str,
        adjoint: bool = False,
    ) -> None:
        self._space, self._names, self._adjoint = space, list(movement), adjoint
        self._usual = SolveSettings(tolerance, prefix + PREFIX)
        self.precision = Precision()
        self.work: Counter[str] = Counter()
        movements, alike = list(movement.values()), dict[tuple[int, ...], list[int]]()
        for index, own in enumerate(movements):
            alike.setdefault(own.structure, []).append(index)
        assembler, given = Assembler(space), (self._usual, adjoint, self.work)
        self._groups = [  # each with its members, by their place in the state
            (members, SpeciesGroup(assembler, [movements[m] for m in members], *given))
            for every in alike.values()
            for members in map(list, batched(every, LANES))
        ]
        self._day: float | None = None
        attracted = sum(own.affinity is not None for own in movements)
        self._scratch = np.empty((2, attracted, space.vertices))
        self.scales = np.zeros(len(movement))

    def assemble(self, day: float) -> None:
        """Assemble the fixed parts as part of a run's set-up. Otherwise their first use does it."""
        for _, group in self._groups:
            group.assemble(day)

    def update(self, day: float) -> None:
        """Bring the operators to this day."""
        if day != self._day:
            self._day = day
            for members, group in self._groups:
                self.scales[members] = group.update(day)

    def use(self, precision: Precision) -> None:
        """Solve with this precision from now on."""
        if precision == self.precision:
            return
        self.precision = precision
        tolerance = self._usual.tolerance
        if precision.pointwise:
            tolerance = min(tolerance, _POINTWISE_TOLERANCE)
        if precision.exact:
            tolerance = min(tolerance, _EXACT_TOLERANCE)
        settings = replace(self._usual, tolerance=tolerance, pointwise=precision.pointwise)
        for _, group in self._groups:
            group.use(settings)
        day, self._day = self._day, None
        if day is not None:
            self.update(day)

    def motions(self) -> dict[str, TransportAtTime]:
        """Return what each species' matrix is made from."""
        return {
            self._names[member]: motion
            for members, group in self._groups
            for member, motion in zip(members, group.motions(), strict=True)
        }

    def implicit_times(self, tau: float) -> Floats:
        """Return, by species, what a solve rounds τ up to."""
        times = np.empty(len(self.scales))
        for members, group in self._groups:
            times[members] = [
                group.rounded(tau * s) / s if s else tau for s in self.scales[members]
            ]
        return times

    def multiply(self, x: Floats, out: Floats) -> None:
        """Set out = matrix × x, which leaves out the `scales`."""
        for members, group in self._groups:
            products = self._parts(members, out)
            group.multiply(self._unknowns(members, group, x), products)
            if group.affinities and self._adjoint:
                for product in products:
                    product /= group.affinities.at_vertices

    def solve(
        self, tau: float, b: Floats, out: Floats, exact: bool = False, u: Floats | None = None
    ) -> None:
        """Solve (M + τK) out = M b − K u. Unless it must be `exact`, τ may be rounded up.

        With densities `u`, `out` may be `b`.
        """
        for members, group in self._groups:
            solutions, rights = self._parts(members, out), self._unknowns(members, group, b)
            moved = None if u is None else self._unknowns(members, group, u, spare=1)
            group.solve(tau, self.scales[members], rights, solutions, moved, exact)
            if group.affinities and not self._adjoint:
                for solution in solutions:
                    solution *= group.affinities.at_vertices

    def _parts(self, members: list[int], array: Floats) -> list[Floats]:
        size = self._space.vertices
        return [array[member * size : (member + 1) * size] for member in members]

    def _unknowns(
        self, members: list[int], group: SpeciesGroup, array: Floats, spare: int = 0
    ) -> list[Floats]:
        """Return what the group's matrices act on, which is w = ū/ρ̄, in a `spare` array."""
        parts, affinities = self._parts(members, array), group.affinities
        if affinities is None or self._adjoint:
            return parts
        pairs = zip(parts, self._scratch[spare], strict=False)
        return [np.divide(part, affinities.at_vertices, out=room) for part, room in pairs]
