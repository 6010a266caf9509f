"""Movement of each mobile species: its operator over time, and its implicit solves."""

from collections import Counter
from collections.abc import Hashable, Mapping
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

# The loosest tolerances under each kind of `Precision`. Both were set by hand. The first is judged
# by tests/simulation/test_small_densities.py and by the rebounds among random scenarios 0 to 999,
# and the second by tests/solver/stepping/test_instabilities.py and the scenarios from 5000 on.
_POINTWISE_TOLERANCE = 1e-3
_EXACT_TOLERANCE = 1e-12


class Transport:
    """K = scale × matrix for each mobile species. Everything here is collective.

    Arrays hold the mobile species one after another, as a state does. An `adjoint` transport has Kᵀ
    in the place of K. Solves and their iterations are counted in `work`.
    """

    def __init__(
        self,
        space: Space,
        movement: Mapping[str, TransportCoefficients],
        tolerance: float,
        prefix: str,
        adjoint: bool = False,
        ksp_only: bool = False,
    ) -> None:
        self._space = space
        self._names = list(movement)
        self._adjoint = adjoint
        self._default_settings = SolveSettings(tolerance, prefix + PREFIX, ksp_only=ksp_only)
        self._day: float | None = None
        self.precision = Precision()
        self.work: Counter[str] = Counter()
        self.scales = np.zeros(len(movement))

        movements = list(movement.values())
        self._varies = any(species.varies for species in movements)
        assembler = Assembler(space)
        # Each group with its members, by their place among the mobile species.
        self._groups: list[tuple[list[int], SpeciesGroup]] = []
        for members in _solved_together(movements):
            group = SpeciesGroup(
                assembler,
                [movements[member] for member in members],
                settings=self._default_settings,
                transposed=adjoint,
                work=self.work,
            )
            self._groups.append((members, group))

        with_affinity = [species for species in movements if species.affinity is not None]
        self._scratch = np.empty((2, len(with_affinity), space.vertices))

    def assemble(self, day: float) -> None:
        """Assemble the fixed parts as part of a run's set-up. Otherwise their first use does it."""
        for _, group in self._groups:
            group.assemble(day)

    def update(self, day: float) -> None:
        """Bring the operators to this day."""
        if self._day is None or (self._varies and day != self._day):
            self._day = day
            for members, group in self._groups:
                self.scales[members] = group.update(day)

    def use(self, precision: Precision) -> None:
        """Solve with this precision from now on."""
        if precision == self.precision:
            return
        self.precision = precision

        for members, group in self._groups:
            is_spared = precision.spared.issuperset(self._names[member] for member in members)
            needed = Precision(exact=precision.exact) if is_spared else precision
            group.use(self._settings_for(needed))

        day = self._day
        if day is not None:
            self._day = None  # so that the groups make their solvers again
            self.update(day)

    def snapshots(self) -> dict[str, TransportAtTime]:
        """Return, by species, the coefficients from which its present matrix is made."""
        by_name = {}
        for members, group in self._groups:
            for member, snapshot in zip(members, group.snapshots(), strict=True):
                by_name[self._names[member]] = snapshot
        return by_name

    def implicit_times(self, tau: float) -> Floats:
        """Return, by species, the days that a solve rounds τ up to."""
        times = np.full(len(self.scales), tau, dtype=float)
        for members, group in self._groups:
            for member in members:
                scale = self.scales[member]
                if scale != 0:
                    times[member] = group.rounded(tau * scale) / scale
        return times

    def multiply(self, x: Floats, out: Floats) -> None:
        """Set out = matrix × x, which leaves out the `scales`."""
        for members, group in self._groups:
            products = self._by_species(members, out)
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
            solutions = self._by_species(members, out)
            right_sides = self._unknowns(members, group, b)
            densities = None if u is None else self._unknowns(members, group, u, scratch=1)
            group.solve(tau, self.scales[members], right_sides, solutions, densities, exact)
            if group.affinities and not self._adjoint:
                for solution in solutions:
                    solution *= group.affinities.at_vertices

    def _settings_for(self, precision: Precision) -> SolveSettings:
        tolerance = self._default_settings.tolerance
        if precision.pointwise:
            tolerance = min(tolerance, _POINTWISE_TOLERANCE)
        if precision.exact:
            tolerance = min(tolerance, _EXACT_TOLERANCE)
        return replace(
            self._default_settings,
            tolerance=tolerance,
            pointwise=precision.pointwise,
            wide_range=precision.wide_range,
        )

    def _by_species(self, members: list[int], array: Floats) -> list[Floats]:
        """Return a view of each member's values."""
        size = self._space.vertices
        return [array[member * size : (member + 1) * size] for member in members]

    def _unknowns(
        self, members: list[int], group: SpeciesGroup, array: Floats, scratch: int = 0
    ) -> list[Floats]:
        """Return what the group's matrices act on, which is w = ū/ρ̄.

        Where that differs from the array, it overwrites the first or the second `scratch` array.
        """
        densities = self._by_species(members, array)
        affinities = group.affinities
        if affinities is None or self._adjoint:
            return densities
        pairs = zip(densities, self._scratch[scratch], strict=False)
        return [np.divide(density, affinities.at_vertices, out=w) for density, w in pairs]


def _solved_together(movements: list[TransportCoefficients]) -> list[list[int]]:
    """Return the species in groups of the same structure, each with at most `LANES` members."""
    by_structure: dict[Hashable, list[int]] = {}
    for index, movement in enumerate(movements):
        by_structure.setdefault(movement.structure, []).append(index)

    groups = []
    for members in by_structure.values():
        groups += [list(batch) for batch in batched(members, LANES)]
    return groups
