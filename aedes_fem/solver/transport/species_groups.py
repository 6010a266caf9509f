"""Species whose transport is solved together: in SIMD lanes if possible, or by PETSc's KSP."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.backend.petsc_options import SolveSettings, given_options
from aedes_fem.solver.transport.affine_parts import Parts, Unit, WeightedSum
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.ksp import KrylovOperator, rounded
from aedes_fem.solver.transport.movement import Affinities, TransportAtTime, TransportCoefficients
from aedes_fem.solver.transport.simd.cg import LaneOperator

_MILD_CONTRAST = 9  # of affinities. Beyond it, a solve's norm sees too little of the liked places


@dataclass(frozen=True)
class _SharedMatrix:
    """The species of a group that have the same matrix."""

    members: list[int]
    motion: TransportAtTime
    operator: KrylovOperator


class SpeciesGroup:
    """Species with the same affinity, barriers and edges. Everything here is collective."""

    def __init__(
        self,
        assembler: Assembler,
        movements: Sequence[TransportCoefficients],
        settings: SolveSettings,
        transposed: bool,
        work: Counter[str],
    ) -> None:
        self._assembler, self._space, self._work = assembler, assembler.space, work
        self._given, self._transposed = movements, transposed
        self._scaled = all(movement.scalable for movement in movements)
        unit = replace(movements[0], diffusion=Unit())
        self._movements = [unit] * len(movements) if self._scaled else movements
        self._sum = WeightedSum(assembler, self._movements)
        self._assembled: Parts | None = None  # ahead of their first use
        self._day, self._motions = 0.0, list[TransportAtTime]()
        self.affinities: Affinities | None = None
        self.use(settings)

    def use(self, settings: SolveSettings) -> None:
        """Solve with these settings from the next `update` on."""
        drifts = any(movement.velocity for movement in self._given)
        # On an interval an incomplete factorisation is exact.
        direct = self._space.mesh.dimension == 1 and (settings.pointwise or drifts)
        self._in_lanes = not (direct or given_options(settings.prefix))
        self._usual = self._settings = settings
        self._lanes: LaneOperator | None = None
        self._matrices: list[_SharedMatrix] = []

    def assemble(self, day: float) -> None:
        """Assemble what will serve on every day, whatever the settings."""
        if self._in_lanes and self._sum.lasting:
            self._assembled = self._sum.parts(day)

    def update(self, day: float) -> list[float]:
        """Bring the matrices to this day. Return the scale of each species' matrix."""
        if self._sum.varies or not (self._lanes or self._matrices):
            affinity, self._day, self._motions = self._given[0].affinity, day, []
            self.affinities = affinity.at(day) if affinity else None
            if (settings := self._tightened()) != self._settings:
                self._settings, self._lanes = settings, None
            if self._in_lanes:
                self._update_lanes(day)
            else:
                self._update_matrices()
        return [float(m.diffusion.at(day)) if self._scaled else 1.0 for m in self._given]

    def motions(self) -> list[TransportAtTime]:
        """Return what each species' matrix is made from."""
        if not self._motions:
            made = {movement: movement.at(self._day) for movement in dict.fromkeys(self._movements)}
            self._motions = [made[movement] for movement in self._movements]
        return self._motions

    def rounded(self, c: float) -> float:
        """Return the c that a solve uses for this one, unless it must be exact."""
        return c if self._lanes else rounded(c, self._settings)

    def multiply(self, x: Sequence[Floats], out: Sequence[Floats]) -> None:
        """Set out = K x for each species."""
        if self._lanes:
            self._lanes.multiply(x, out)
            return
        for shared in self._matrices:
            shared.operator.multiply(*([a[m] for m in shared.members] for a in (x, out)))

    def solve(
        self,
        tau: float,
        h: Floats,
        b: Sequence[Floats],
        out: Sequence[Floats],
        u: Sequence[Floats] | None,
        exact: bool,
    ) -> None:
        """Solve (M + τhK) out = M b − hK u for each species. KSP takes over where lanes fail.

        With densities `u`, `out` may be `b`.
        """
        if self._lanes:
            if self._lanes.solve(tau, h, b, out, u):
                return
            self._update_matrices()
        if u is not None:
            self.multiply(u, list(products := np.empty((len(b), self._space.vertices))))
            products *= h[:, None] / self._space.vertex_weights
            b = list(b - products / (self.affinities.at_vertices if self.affinities else 1))
        for shared in self._matrices:
            rights, solutions = ([a[m] for m in shared.members] for a in (b, out))
            shared.operator.solve(
                tau * h[shared.members], rights, solutions, exact or self._in_lanes
            )

    def _tightened(self) -> SolveSettings:
        usual = self._usual
        if not self.affinities or self.affinities.contrast <= _MILD_CONTRAST:
            return usual
        halvings = np.ceil(np.log2(self.affinities.contrast / _MILD_CONTRAST) / 2)
        tighter = float(usual.tolerance / 2**halvings)
        return replace(usual, tolerance=max(tighter, min(1e-10, usual.tolerance)))

    def _update_lanes(self, day: float) -> None:
        fresh = self._lanes is None or not self._sum.lasting
        given = len(self._given), self._settings, self._work
        lanes = self._lanes = self._lanes or LaneOperator(self._space, *given)
        if fresh:
            PETSc.garbage_cleanup(self._space.comm)  # in parallel, PETSc frees only when told to
            parts, self._assembled = self._assembled or self._sum.parts(day), None
            lanes.load(parts, self._transposed)
            if self._sum.lasting:
                lanes.settle()
        lanes.weigh(self._sum.weights(day))

    def _update_matrices(self) -> None:
        wanted: list[tuple[list[int], TransportAtTime]] = []
        for index, motion in enumerate(self.motions()):
            members = next((ms for ms, m in wanted if m.same_matrix(motion, self._space)), None)
            if members is None:
                wanted.append((members := [], motion))
            members.append(index)
        self._matrices = [self._matrix_of(members, motion) for members, motion in wanted]

    def _matrix_of(self, members: list[int], motion: TransportAtTime) -> _SharedMatrix:
        for shared in self._matrices:
            if shared.members == members and shared.motion.same_matrix(motion, self._space):
                return shared
        PETSc.garbage_cleanup(self._space.comm)
        pencil = self._assembler.pencil(motion, transposed=self._transposed)
        operator = KrylovOperator(self._space, pencil, self._settings, self._work)
        return _SharedMatrix(members, motion, operator)
