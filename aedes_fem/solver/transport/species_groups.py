"""Species whose transport is solved together: by `BatchedCG` if possible, or by PETSc's KSP."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.backend.petsc_options import SolveSettings, given_options
from aedes_fem.solver.transport.affine_parts import Parts, UnitDiffusion, WeightedSum
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.ksp import KrylovOperator, rounded
from aedes_fem.solver.transport.movement import (
    Affinities,
    TransportAtTime,
    TransportCoefficients,
    species_by_matrix,
)
from aedes_fem.solver.transport.simd.cg import BatchedCG

# The contrast of affinities beyond which a solve's norm sees too little of the preferred places,
# and its tolerance is tightened. Set by hand, and judged by `test_a_zone_of_preference_0_empties`
# and by the random scenarios with movement, from 1000 on.
_MILD_CONTRAST = 9
_TIGHTEST_TOLERANCE = 1e-10  # to which a contrast may tighten it


@dataclass(frozen=True)
class _SharedMatrix:
    """The species of a group that have the same matrix, and their KSP."""

    members: list[int]
    snapshot: TransportAtTime
    operator: KrylovOperator

    def select(self, by_species: Sequence[Floats]) -> list[Floats]:
        """Return the members' arrays, from those of the whole group."""
        return [by_species[member] for member in self.members]


class SpeciesGroup:
    """Species with the same affinity, barriers and edges. Everything here is collective.

    KSP solves if the settings or PETSc's options ask for it, on an interval with a drift or with
    small densities, and where `BatchedCG` has just failed. Otherwise `BatchedCG` does.
    """

    def __init__(
        self,
        assembler: Assembler,
        movements: Sequence[TransportCoefficients],
        settings: SolveSettings,
        transposed: bool,
        work: Counter[str],
    ) -> None:
        self._assembler = assembler
        self._space = assembler.space
        self._work = work
        self._transposed = transposed
        self._movements = movements

        # Species that differ only by a uniform diffusion share the matrix of a diffusion of 1.
        self._is_scaled = all(movement.scalable for movement in movements)
        self._matrix_movements = movements
        if self._is_scaled:
            unit = replace(movements[0], diffusion=UnitDiffusion())
            self._matrix_movements = [unit] * len(movements)
        self._sum = WeightedSum(assembler, self._matrix_movements)

        self._parts_assembled_ahead: Parts | None = None
        self._day = 0.0
        self._snapshots: list[TransportAtTime] = []
        self.affinities: Affinities | None = None
        self.use(settings)
        if self._uses_batched_cg and not self._sum.parts_are_fixed:
            assembler.prepare_to_reassemble()

    def use(self, settings: SolveSettings) -> None:
        """Solve with these settings from the next `update` on."""
        has_drift = any(movement.velocity for movement in self._movements)
        # On an interval, KSP's incomplete factorisation is exact.
        wants_direct = self._space.mesh.dimension == 1 and (settings.pointwise or has_drift)
        wants_ksp = settings.ksp_only or bool(given_options(settings.prefix))
        self._uses_batched_cg = not (wants_direct or wants_ksp)
        self._requested_settings = settings
        self._settings = settings
        self._batched_cg: BatchedCG | None = None
        self._ksp_matrices: list[_SharedMatrix] = []

    def assemble(self, day: float) -> None:
        """Assemble the parts that will serve on every day, whatever the settings."""
        if self._uses_batched_cg and self._sum.parts_are_fixed:
            self._parts_assembled_ahead = self._sum.parts(day)

    def update(self, day: float) -> list[float]:
        """Bring the matrices to this day. Return the scale of each species' matrix."""
        has_solver = self._batched_cg is not None or len(self._ksp_matrices) > 0
        if self._sum.varies or not has_solver:
            self._day = day
            self._snapshots = []
            affinity = self._movements[0].affinity
            earlier_affinities = self.affinities
            self.affinities = affinity.at(day) if affinity else None

            settings = self._tightened_settings()
            if settings != self._settings:
                self._settings = settings
                self._batched_cg = None

            if self._uses_batched_cg:
                self._update_batched_cg(day, self.affinities is earlier_affinities)
            else:
                self._update_ksp()

        if self._is_scaled:
            return [float(movement.diffusion.at(day)) for movement in self._movements]
        return [1.0] * len(self._movements)

    def snapshots(self) -> list[TransportAtTime]:
        """Return the coefficients from which each species' present matrix is made."""
        if not self._snapshots:
            distinct = dict.fromkeys(self._matrix_movements)
            by_movement = {movement: movement.at(self._day) for movement in distinct}
            self._snapshots = [by_movement[movement] for movement in self._matrix_movements]
        return self._snapshots

    def rounded(self, c: float) -> float:
        """Return the c that a solve with M + cK really uses, unless it is asked to be exact."""
        return c if self._batched_cg else rounded(c, self._settings)

    def multiply(self, x: Sequence[Floats], out: Sequence[Floats]) -> None:
        """Set out = K x for each species."""
        if self._batched_cg:
            self._batched_cg.multiply(x, out)
            return
        for shared in self._ksp_matrices:
            shared.operator.multiply(shared.select(x), shared.select(out))

    def solve(
        self,
        tau: float,
        h: Floats,
        b: Sequence[Floats],
        out: Sequence[Floats],
        u: Sequence[Floats] | None,
        exact: bool,
    ) -> None:
        """Solve (M + τhK) out = M b − hK u, where h is the scale of each species' matrix.

        With densities `u`, `out` may be `b`.
        """
        if self._batched_cg:
            converged = self._batched_cg.solve(tau, h, b, out, u)
            if converged:
                return
            self._update_ksp()

        if u is not None:
            products = np.empty((len(b), self._space.vertices))
            self.multiply(u, list(products))
            products *= h[:, None] / self._space.vertex_weights
            if self.affinities:
                products /= self.affinities.at_vertices
            b = list(b - products)

        # `BatchedCG` never rounds c, so KSP must not when it stands in.
        exact = exact or self._uses_batched_cg
        for shared in self._ksp_matrices:
            c = tau * h[shared.members]
            shared.operator.solve(c, shared.select(b), shared.select(out), exact)

    def _tightened_settings(self) -> SolveSettings:
        """Return the settings, with the tolerance halved for each quadrupling of the contrast."""
        requested = self._requested_settings
        if self.affinities is None or self.affinities.contrast <= _MILD_CONTRAST:
            return requested
        halvings = np.ceil(np.log2(self.affinities.contrast / _MILD_CONTRAST) / 2)
        tighter = float(requested.tolerance / 2**halvings)
        tightest = min(_TIGHTEST_TOLERANCE, requested.tolerance)
        return replace(requested, tolerance=max(tighter, tightest))

    def _update_batched_cg(self, day: float, same_affinities: bool) -> None:
        parts_still_serve = same_affinities and self._sum.parts_follow_affinity_alone
        needs_parts = self._batched_cg is None or not parts_still_serve
        if self._batched_cg is None:
            species = len(self._movements)
            self._batched_cg = BatchedCG(self._space, species, self._settings, self._work)

        if needs_parts:
            PETSc.garbage_cleanup(self._space.comm)  # in parallel, PETSc frees only when told to
            parts = self._parts_assembled_ahead
            self._parts_assembled_ahead = None
            if parts is None:
                parts = self._sum.parts(day)
            self._batched_cg.set_parts(parts, self._transposed)
            if self._sum.parts_are_fixed:
                self._batched_cg.freeze_parts()

        self._batched_cg.set_weights(self._sum.weights(day))

    def _update_ksp(self) -> None:
        snapshots = self.snapshots()
        self._ksp_matrices = [
            self._shared_matrix(members, snapshots[members[0]])
            for members in species_by_matrix(snapshots, self._space)
        ]

    def _shared_matrix(self, members: list[int], snapshot: TransportAtTime) -> _SharedMatrix:
        """Return the members' present matrix if it has not changed, or else assemble a new one."""
        for shared in self._ksp_matrices:
            if shared.members == members and shared.snapshot.same_matrix(snapshot, self._space):
                return shared
        PETSc.garbage_cleanup(self._space.comm)
        matrices = self._assembler.mass_and_stiffness(snapshot, transposed=self._transposed)
        operator = KrylovOperator(self._space, matrices, self._settings, self._work)
        return _SharedMatrix(members, snapshot, operator)
